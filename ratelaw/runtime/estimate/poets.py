"""Pareto optimal ensemble techniques: Bassen, Vilkhovoy, Minot, Butcher and Varner (2017).

The chains anneal in step and share one archive, so the workers evaluate one neighbour of each at a time.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.random import Generator

from ratelaw.errors import InputError
from ratelaw.runtime.estimate.archive import Archive
from ratelaw.runtime.estimate.cost import INFEASIBLE
from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.methods.auto import explore
from ratelaw.runtime.estimate.result import Status
from ratelaw.runtime.objective.likelihood import Vector

FIRST_TEMPERATURE, LAST_TEMPERATURE, COOLING = 1.0, 1e-4, 0.9
STEPS = 10  # at each temperature, if the budget allows
PENALTY = 100.0
STEP = 0.05  # of the range
RELATIVE_SHARE = 0.3  # of the steps, which are measured by the distance from the lower bound instead
ANNEALING_SHARE, REFINING_SHARE = 0.3, 0.15  # of the budget, at most, in each round
EXPLORING_SHARE, LEAST_EXPLORING = 0.15, 100  # of the budget, once; and the fewest evaluations worth it

Neighbour = Callable[[Vector, Generator], Vector]
Acceptance = Callable[[int, float], float]
Cooling = Callable[[float], float]


@dataclass(frozen=True)
class Rules:
    chains: int
    max_rank: int
    refine: bool
    integers: tuple[Any, ...]  # positions of unknowns; until they are checked, names too
    neighbour: Neighbour | None = None
    acceptance: Acceptance | None = None
    cooling: Cooling | None = None


class Poets:
    def __init__(self, rules: Rules, seed: int, budget: int) -> None:
        self._rules, self._rng, self._budget = rules, np.random.default_rng(seed), budget
        self._integers = list(rules.integers)
        self.archive = Archive(0, rules.max_rank)

    def run(self, search: Search) -> Status:
        self._search, self._space, rng, chains = search, search.space, self._rng, self._rules.chains
        # As in the paper, each chain starts in another slice of the range.
        slices = rng.permuted(np.tile(np.arange(chains), (self._space.size, 1)), axis=1).T
        self._states = self._rounded(
            self._space.with_start(self._space.at((slices + rng.random(slices.shape)) / chains))
        )
        if self._rules.neighbour:  # only the user knows which other points are valid
            self._states[:] = np.where(np.isnan(self._space.start), self._states, self._space.start)
        self._enter(self._states[: self._budget])
        for turn in count():
            self._anneal()
            if self._rules.refine and self.archive.objectives.shape[1]:
                if turn == 0:
                    self._find_least_sum()
                self._refine(turn)
            self._spread()
        raise AssertionError("only a budget ends the search")

    def _rounded(self, points: Vector) -> Vector:
        k = self._integers
        points[..., k] = np.clip(
            np.rint(points[..., k]), np.ceil(self._space.low[k]), np.floor(self._space.high[k])
        )
        return points

    def _rows(self, points: Vector) -> Vector:
        rows = self._search.rows(points[: max(1, int(min(len(points), self._search.remaining)))])
        if not self.archive.objectives.shape[1] and rows[:, 0].min() < math.inf:
            self.archive = Archive(rows.shape[1] - 2, self._rules.max_rank)
        return rows

    def _enter(self, points: Vector) -> None:
        for point, row in zip(points, self._rows(points), strict=False):
            if row[0] < INFEASIBLE:
                self.archive.add(point.copy(), row[2:])

    def _neighbours(self) -> Vector:
        rng, space, states = self._rng, self._space, self._states
        if self._rules.neighbour:
            points = [np.asarray(self._rules.neighbour(x.copy(), rng), dtype=float) for x in states]
            if any(point.shape != (space.size,) or np.isnan(point).any() for point in points):
                raise InputError(f"the neighbour function must return {space.size} numbers")
            return self._rounded(np.clip(points, space.lower, space.upper))
        # Steps of several sizes both cross the range and follow a narrow front.
        sizes = STEP * 10 ** rng.uniform(-1.3, 0.3, (len(states), 1))
        # Constants in a range such as [0, 1] may lie decades below its top, so some steps are relative.
        relative = space.linear & (rng.random((len(states), 1)) < RELATIVE_SHARE) & (states > space.low)
        steps = (
            sizes * np.where(relative, states - space.low, space.width) * rng.standard_normal(states.shape)
        )
        jumps = steps[:, self._integers]
        forced = rng.random(jumps.shape) < 1 / (1 + len(self._integers))
        steps[:, self._integers] = np.where(forced, np.sign(jumps) * np.ceil(np.abs(jumps)), jumps)
        return self._rounded(space.reflect(states + steps))

    def _temperatures(self) -> Iterator[float]:
        temperature = FIRST_TEMPERATURE
        while temperature > LAST_TEMPERATURE:
            yield temperature
            temperature = self._rules.cooling(temperature) if self._rules.cooling else COOLING * temperature

    def _anneal(self) -> None:
        search, accept = self._search, self._rules.acceptance
        share = ANNEALING_SHARE * self._budget
        levels = math.log(LAST_TEMPERATURE / FIRST_TEMPERATURE, COOLING)
        steps, end = max(1, min(STEPS, int(share / levels / self._rules.chains))), search.evaluations + share
        for temperature in self._temperatures():
            for _ in range(steps):
                points = self._neighbours()
                for chain, (point, row) in enumerate(zip(points, self._rows(points), strict=False)):
                    if row[0] == math.inf and len(self.archive):
                        continue
                    rank = self.archive.rank(row[2:] + PENALTY * row[1]) if len(self.archive) else 0
                    if self._rng.random() < (
                        accept(rank, temperature) if accept else math.exp(-rank / temperature)
                    ):
                        self._states[chain] = point
                        # A chain may pass through infeasible points, but they never become members.
                        if row[0] < INFEASIBLE:
                            self.archive.add(point.copy(), row[2:])
            if search.evaluations >= end:
                return

    def _find_least_sum(self) -> None:
        """Chains and their refinement keep to the valleys that they began in, so `auto` looks for others."""
        search = self._search
        allowed = min(EXPLORING_SHARE * self._budget, search.remaining / 3)
        if search.cost.objective and not self._integers and allowed >= LEAST_EXPLORING:
            explore(search, self._rng, allowed)
            assert search.best
            self._enter(search.best.x[None])

    def _goals(self, turn: int) -> list[tuple[Vector, Vector]]:
        """Weights and starts: the paper's plain sum, each objective nearly alone, and random mixtures."""
        archive, rng = self.archive, self._rng
        size = archive.objectives.shape[1]
        goals = [(np.ones(size), x) for x in rng.permutation(self._states)[:3]]
        if len(archive):
            spans = np.ptp(archive.objectives[archive.ranks == 0], axis=0)
            scales = np.where(spans > 0, spans, 1.0)
            mixtures = (
                rng.permutation(np.eye(size)) + 1e-4 if turn % 2 == 0 else rng.dirichlet(np.ones(size), size)
            )
            weights = [np.ones(size), *(w / w.max() for w in mixtures / scales)]
            best = [(w, archive.point(int((archive.objectives @ w).argmin()))) for w in weights]
            goals = [*best[:1], *goals[:1], *best[1:], *goals[1:]]
        return goals

    def _refine(self, turn: int) -> None:
        search, goals = self._search, self._goals(turn)
        allowed = min(REFINING_SHARE * self._budget, search.remaining - len(goals))
        goals = goals[: max(1, int(allowed // 40))]
        if allowed < 10 or set(self._space.free) <= set(self._integers):
            return
        for weights, start in goals:
            search.begin(start, cap=allowed // len(goals), weights=tuple(weights), fixed=self._rules.integers)
        self._enter(np.array([search.take().x for _ in goals]))

    def _spread(self) -> None:
        """Start the chains again from members of the front that lie far apart."""
        front = self._rng.permutation(np.flatnonzero(self.archive.ranks == 0))
        if len(front):
            values = self.archive.objectives[front]
            spans = np.ptp(values, axis=0)
            values = values / np.where(spans > 0, spans, 1.0)
            nearest, chosen = np.full(len(front), np.inf), 0
            for chain in range(self._rules.chains):
                self._states[chain] = self.archive.point(front[chosen])
                nearest = np.minimum(nearest, np.linalg.norm(values - values[chosen], axis=1))
                chosen = int(nearest.argmax())
