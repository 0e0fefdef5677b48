"""Scatter search (SSm): Rodriguez-Fernandez, Egea and Banga (2006).

The method works in the unit cube, so that distances do not depend on the units of the unknowns.
"""

from dataclasses import dataclass
from itertools import combinations, count

import numpy as np
from numpy.random import Generator

from ratelaw.errors import InputError
from ratelaw.runtime.estimate.cost import INFEASIBLE
from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.methods.base import Method
from ratelaw.runtime.estimate.space import Space
from ratelaw.runtime.objective.likelihood import Vector

SUBRANGES = 4
CLOSEST = 1e-3  # points that are nearer than this in every coordinate are the same
RELAX_AFTER = 2  # iterations in which no point passed the filters
RELAXATION = 0.2
LONGEST_STALL = 20  # iterations without a better best, after which the reference set is regenerated


@dataclass(frozen=True)
class ScatterSearch(Method):
    size: int = 10  # of the reference set
    diverse: int | None = None  # the number of diverse vectors; ten times the size by default
    logarithmic: bool = True  # spread unknowns on a linear scale over decades above their lower bound
    by_quality: bool = True  # False forms the reference set by distance alone, without evaluations
    aggressive: bool = False  # regenerate all but the best member, not the worse half
    flatness: float = 1e-4  # values within this share of each other lie in one flat zone
    local_search: bool = True
    local: str | None = None
    merit_filter: bool = True
    distance_filter: bool = True

    def check(self, space: Space) -> None:
        if self.size < 4 or (self.diverse or self.size) < self.size:
            raise InputError("the reference set needs a `size` of at least 4, and as many `diverse` vectors")

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> None:
        _Scatter(self, search, rng).run()


class Diversifier:
    """Draws each coordinate from a sub-range with probability inverse to how often that has been used."""

    def __init__(self, size: int, rng: Generator) -> None:
        self.frequencies, self._rng = np.zeros((size, SUBRANGES)), rng

    def draw(self, number: int) -> Vector:
        size, points = len(self.frequencies), []
        for _ in range(number):
            if (drawn := int(self.frequencies[0].sum())) < SUBRANGES:
                chosen = np.full(size, drawn)
            else:
                odds = np.cumsum(1 / self.frequencies, axis=1)
                chosen = (self._rng.random((size, 1)) * odds[:, -1:] > odds).sum(axis=1)
            self.frequencies[np.arange(size), chosen] += 1
            points.append((chosen + self._rng.random(size)) / SUBRANGES)
        return np.array(points)


def farthest_first(members: Vector, candidates: Vector, number: int) -> list[int]:
    """The candidates that in turn have the greatest least distance from the members and each other."""
    nearest = np.linalg.norm(candidates[:, None] - members, axis=2).min(axis=1)
    chosen = []
    for _ in range(number):
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return chosen


def new_directions(members: Vector, candidates: Vector, number: int) -> list[int]:
    """The candidates whose directions from the first member are in turn most orthogonal to the others'.

    The paper's scalar products are taken between unit vectors and without their sign: otherwise the
    opposite of a known direction would win.
    """

    def directions(points: Vector) -> Vector:
        offsets = points - members[0]
        return offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-300)

    new, chosen = directions(candidates), []
    overlap = np.abs(new @ directions(members).T).max(axis=1)
    for _ in range(number):
        chosen.append(int(overlap.argmin()))
        overlap = np.maximum(overlap, np.abs(new @ new[chosen[-1]]))
        overlap[chosen[-1]] = np.inf
    return chosen


def offspring(better: Vector, worse: Vector, elite: int, rng: Generator) -> Vector:
    """Four, three or two points of types 1 to 3, as two, one or none of the pair are in the better half."""
    kinds = ([2, int(rng.choice([1, 3]))], [1, 2, 3], [1, 2, 2, 3])[elite]
    reach = rng.random((len(kinds), len(better))) * (worse - better) / 2
    return np.array([(better - d, better + d, worse + d)[k - 1] for k, d in zip(kinds, reach, strict=True)])


@dataclass(frozen=True)
class _Member:
    point: Vector
    merit: float
    serial: int


class _Scatter:
    def __init__(self, options: ScatterSearch, search: Search, rng: Generator) -> None:
        self._options, self._search, self._space, self._rng = options, search, search.space, rng
        self._diversifier, self._serials = Diversifier(search.space.size, rng), count()
        self._members: list[_Member] = []  # best first
        self._combined: set[frozenset[int]] = set()
        self._basins: list[tuple[Vector, float]] = []  # local minima, and how far their starts were
        self._threshold, self._refusals = np.inf, 0

    def run(self) -> None:
        self._form()
        stalled = 0
        while True:
            best = self._members[0].merit
            children = self._combine()
            if self._options.local_search:
                children += self._improve(children)
            changed = [self._update(child) for child in sorted(children, key=lambda child: child.merit)]
            stalled = stalled + 1 if self._is_level(self._members[0].merit, best) else 0
            flat = self._is_level(self._members[0].merit, self._members[-1].merit)
            if flat or not any(changed) or stalled >= LONGEST_STALL:
                self._regenerate(1 if flat or self._options.aggressive else self._options.size // 2)
                stalled = 0

    def _is_level(self, a: float, b: float) -> bool:
        return a == b or abs(a - b) <= self._options.flatness * min(abs(a), abs(b))

    def _diverse(self) -> Vector:
        points = self._diversifier.draw(self._options.diverse or 10 * self._options.size)
        if self._options.logarithmic:  # half stay uniform, for unknowns that are not rate constants
            points[::2] = self._space.by_decades(points[::2])
        return points * (self._space.width > 0)

    def _evaluated(self, points: Vector) -> list[_Member]:
        merits = self._search.evaluate(self._space.at(points)).tolist()
        return [_Member(*pair, next(self._serials)) for pair in zip(points, merits, strict=True)]

    def _set(self, members: list[_Member]) -> None:
        self._members = sorted(members, key=lambda member: member.merit)

    def _points(self) -> Vector:
        return np.array([member.point for member in self._members])

    def _form(self) -> None:
        space, size, points = self._space, self._options.size, self._diverse()
        given = not np.isnan(space.start).all()
        points[:1] = space.unit(space.with_start(space.at(points[:1])))
        if self._options.by_quality:
            self._set(self._evaluated(points))
            ranked, points = self._members, self._points()
            far = farthest_first(points[: size // 2], points, size - size // 2)
            self._set(ranked[: size // 2] + [ranked[k] for k in far])
        else:
            first = np.vstack([np.outer([0.0, 0.5, 1.0], space.width > 0), points[: int(given)]])
            far = farthest_first(first, points, size - len(first))
            self._set(self._evaluated(np.vstack([first, points[far]])))

    def _combine(self) -> list[_Member]:
        half, points = self._options.size // 2, []
        pairs = {
            frozenset((a.serial, b.serial)): (i, j)
            for (i, a), (j, b) in combinations(enumerate(self._members), 2)
        }
        for pair, (i, j) in pairs.items():
            if pair not in self._combined:
                points.append(
                    offspring(
                        self._members[i].point, self._members[j].point, (i < half) + (j < half), self._rng
                    )
                )
        self._combined = set(pairs)
        return self._evaluated(np.clip(np.vstack(points), 0.0, 1.0)) if points else []

    def _passes(self, child: _Member) -> bool:
        options = self._options
        if options.merit_filter and not child.merit < self._threshold:
            return False
        return not options.distance_filter or all(
            np.linalg.norm(child.point - minimum) > radius for minimum, radius in self._basins
        )

    def _improve(self, children: list[_Member]) -> list[_Member]:
        """A local search from the best child that passes the filters, which relax if none does."""
        usable = sorted((c for c in children if c.merit < INFEASIBLE), key=lambda child: child.merit)
        start = next(filter(self._passes, usable), None)
        if start is None:
            self._refusals += 1
            if self._refusals >= RELAX_AFTER and usable:
                self._threshold = max(self._threshold, usable[int(RELAXATION * len(usable))].merit)
                self._basins = [(minimum, (1 - RELAXATION) * radius) for minimum, radius in self._basins]
            return []
        self._threshold, self._refusals = start.merit, 0
        found = self._search.descend(
            self._space.at(start.point), self._options.local, rival=self._search.merit
        )
        self._search.minima.append((found.merit, False))
        point = self._space.unit(found.x)
        self._basins.append((point, float(np.linalg.norm(point - start.point))))
        return [_Member(point, found.merit, next(self._serials))] if found.merit < start.merit else []

    def _update(self, child: _Member) -> bool:
        members = self._members
        if not child.merit < members[-1].merit:
            return False
        distances = np.abs(self._points() - child.point).max(axis=1)
        crowded = distances.min() < CLOSEST
        level = [k for k, member in enumerate(members) if self._is_level(child.merit, member.merit)]
        if (crowded or level) and not child.merit < members[0].merit:
            return False
        leaving = int(distances.argmin()) if crowded else level[0] if level else len(members) - 1
        self._set([*members[:leaving], *members[leaving + 1 :], child])
        return True

    def _regenerate(self, kept: int) -> None:
        points = self._diverse()
        chosen = new_directions(self._points()[:kept], points, self._options.size - kept)
        self._set(self._members[:kept] + self._evaluated(points[chosen]))
