"""The default: local searches from fresh starts and from changes to the best minima so far."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ratelaw.runtime.estimate.cost import INFEASIBLE
from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.methods.base import Method
from ratelaw.runtime.estimate.methods.multistart import polish
from ratelaw.runtime.estimate.result import CONVINCING_HITS, Status
from ratelaw.runtime.estimate.tasks import Outcome
from ratelaw.runtime.objective.likelihood import Vector

FIRST_STARTS = 6
EXPLORERS = 4  # searches under way in `explore`
FRESH_SHARE = 0.5
WHOLE_BOX = 0.25  # the share of draws that are not kept to the middle
BY_DECADES = 0.3  # the share of draws that spread unknowns on a linear scale over decades
SCREENED = 10  # points drawn for a fresh start, of which the best is used
POOL = 30  # distinct minima that are kept
PROMISING = 30  # resolutions above the best value within which a new minimum is refined


@dataclass(eq=False)
class _Minimum:
    x: Vector
    value: float
    stiffness: Vector  # the diagonal of the curvature; empty if it is not known
    failures: int = 0  # searches from changes to it that found nothing better


@dataclass(frozen=True)
class _Plan:
    parent: _Minimum | None = None
    refining: bool = False


@dataclass(frozen=True)
class Auto(Method):
    local: str | None = None
    patience: int | None = None  # searches without improvement; by default it grows with the unknowns

    ends_itself = True

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> Status:
        patience = self.patience or min(100 + 20 * len(search.space.free), 1000)
        return _Hopping(search, rng, self.local).run(patience if evaluations is None else math.inf)


def explore(search: Search, rng: Generator, evaluations: float) -> None:
    """`auto` as a step of another method. Searches under way at its end may use as many again."""
    hopping = _Hopping(search, rng, None, cap=evaluations // EXPLORERS)
    end = search.evaluations + evaluations
    while search.evaluations < end:
        hopping.advance(EXPLORERS)
    while search.waiting:
        search.take()


class _Hopping:
    def __init__(self, search: Search, rng: Generator, solver: str | None, cap: float = math.inf) -> None:
        self._search, self._space, self._rng, self._solver = search, search.space, rng, solver
        self._descend = partial(search.begin, solver=solver, cap=cap)
        self._resolution = search.cost.resolution
        self._pool: list[_Minimum] = []  # best first
        self._plans: deque[_Plan] = deque()
        self._to_refine: deque[_Minimum] = deque()
        self._rough = search.cost.rough_objective is not None
        self._begun = self._improved_at = self._independent_hits = self._failed = 0
        self._record = math.inf
        self._moves: list[Callable[[_Minimum], Vector]] = [
            self._kick,
            self._redraw,
            self._revive,
            self._cross,
            self._shrink,
        ]

    def run(self, patience: float) -> Status:
        search, space = self._search, self._space
        if not np.isnan(space.start).all():
            start = space.with_start(self._draw(1))
            search.evaluate(start)
            self._descend(start)
            self._plans.append(_Plan())
        while not self._has_converged(patience):
            # Few searches run at once at first, when each result changes the most.
            self.advance(max(1, search.width // 4) + len(search.minima) // 8)
        if not search.cost.objective:
            while search.waiting:
                search.take()
            polish(search, self._solver)
        return Status.CONVERGED

    def advance(self, width: int) -> None:
        """Keep so many searches under way, and learn from the oldest."""
        search = self._search
        while search.waiting < width and search.has_room(self._solver):
            self._begin()
        self._learn(self._plans.popleft(), search.take())

    def _has_converged(self, patience: float) -> bool:
        if patience == math.inf or self._to_refine or any(plan.refining for plan in self._plans):
            return False
        if self._search.merit <= self._search.cost.least + 0.1 * self._resolution(0.0):
            return True
        idle = len(self._search.minima) - self._improved_at
        convinced = self._independent_hits >= CONVINCING_HITS and idle >= patience / 3
        return convinced or idle >= max(patience, self._improved_at)

    def _begin(self) -> None:
        if self._to_refine:
            parent = self._to_refine.popleft()
            self._descend(parent.x, rival=self._record + self._resolution(self._record))
            self._plans.append(_Plan(parent, refining=True))
            return
        self._begun += 1
        manner: dict[str, Any] = {"rough": self._rough, "settle": self._begun % 2 == 1}
        if self._begun <= FIRST_STARTS or not self._pool or self._rng.random() < FRESH_SHARE:
            rival = self._pool[min(4, len(self._pool) - 1)].value if self._pool else math.inf
            self._descend(self._draw(SCREENED), rival=rival, **manner)
            self._plans.append(_Plan())
            return
        parent = self._choose()
        move = self._moves[self._rng.integers(len(self._moves))]
        start = np.clip(move(parent), self._space.lower, self._space.upper)
        self._descend(start, rival=parent.value, **manner)
        self._plans.append(_Plan(parent))

    def _choose(self) -> _Minimum:
        """Good minima are preferred, but less so the more often changing them has failed."""
        offset = 10 + self._space.size
        odds = list(accumulate(k**-1.5 / (offset + known.failures) for k, known in enumerate(self._pool, 1)))
        return self._pool[bisect_left(odds, self._rng.random() * odds[-1])]

    def _draw(self, count: int) -> Vector:
        """Bounds are mostly set generously on both sides, so some draws keep to the middle of the box."""
        rng, space = self._rng, self._space
        spread = 1.0 if rng.random() < WHOLE_BOX else rng.uniform(0.1, 0.7)
        unit = (
            0.5 + (1 - spread) * rng.uniform(-0.25, 0.25) + spread * (rng.random((count, space.size)) - 0.5)
        )
        return space.at(space.by_decades(unit) if rng.random() < BY_DECADES else unit)

    def _kick(self, parent: _Minimum) -> Vector:
        size = 10 ** self._rng.uniform(-1.7, -0.6)
        return self._space.reflect(
            parent.x + size * self._space.width * self._rng.standard_normal(len(parent.x))
        )

    def _redraw(self, parent: _Minimum) -> Vector:
        free, x = self._space.free, parent.x.copy()
        count = max(1, round((0.5 * len(free)) ** self._rng.random()))
        chosen = self._rng.permutation(free)[:count]
        x[chosen] = self._draw(1)[0, chosen]
        return x

    def _idle(self, parent: _Minimum) -> NDArray[np.bool_]:
        """The unknowns that are at a bound or have no effect."""
        unit = self._space.unit(parent.x)
        idle = (unit < 0.02) | (unit > 0.98)
        if parent.stiffness.size:
            idle |= parent.stiffness * self._space.width**2 < 1e3 * self._resolution(parent.value)
        return idle

    def _typical(self, parent: _Minimum) -> Vector:
        """The values of the unknowns on a logarithmic scale that the data pin down."""
        return parent.x[~(self._idle(parent) | self._space.linear)]

    def _revive(self, parent: _Minimum) -> Vector:
        """Redraw idle unknowns, since no gradient will bring them back: anywhere, or like the others."""
        rng, size, values = self._rng, self._space.size, self._draw(1)[0]
        if (typical := self._typical(parent)).size and rng.random() < 0.5:
            values = np.where(
                self._space.linear, values, rng.choice(typical, size) + rng.normal(0, 0.5, size)
            )
        chosen = self._idle(parent) & (rng.random(size) < rng.uniform(0.3, 1.3))
        return np.where(chosen, values, parent.x) if chosen[self._space.free].any() else self._kick(parent)

    def _shrink(self, parent: _Minimum) -> Vector:
        """Pull the magnitudes together: false minima often switch a step off by an extreme constant."""
        if not (typical := self._typical(parent)).size:
            return self._kick(parent)
        middle = np.sort(typical)[len(typical) // 2]
        shrunk = (
            middle + self._rng.uniform(0, 0.8) * (parent.x - middle) + self._rng.normal(0, 0.1, len(parent.x))
        )
        return np.where(self._space.linear, parent.x, shrunk)

    def _cross(self, parent: _Minimum) -> Vector:
        other = self._pool[self._rng.integers(min(10, len(self._pool)))]
        if other is parent:
            return self._redraw(parent)
        shares = self._rng.random(len(parent.x))
        return parent.x + (shares if self._rng.random() < 0.5 else shares < 0.4) * (other.x - parent.x)

    def _learn(self, plan: _Plan, outcome: Outcome) -> None:
        search, parent, value = self._search, plan.parent, outcome.merit
        resolution = self._resolution(value)
        gained = parent is None or value < parent.value - resolution
        if plan.refining and parent:
            search.minima = [
                (min(old, value) if old == parent.value else old, own) for old, own in search.minima
            ]
        else:
            search.minima.append((value, parent is None))
            if parent and not gained:
                parent.failures += 1
            # A model may need more steps everywhere than a rough simulation is allowed.
            self._failed += value == math.inf
            if self._failed >= 20 and self._failed > 0.9 * len(search.minima):
                self._rough = False
        if not value < INFEASIBLE:
            return
        found = _Minimum(outcome.x, value, outcome.details)
        is_new = self._keep(found, parent if gained else None)
        if plan.refining:
            unfinished = gained
        else:
            unfinished = outcome is search.best or (is_new and value <= search.merit + PROMISING * resolution)
        if unfinished and search.cost.objective:
            self._to_refine.append(found)
        if value < self._record - resolution:
            self._record, self._improved_at, self._independent_hits = value, len(search.minima), 0
        self._independent_hits += parent is None and value <= self._record + resolution

    def _keep(self, found: _Minimum, replaced: _Minimum | None) -> bool:
        """Whether its value is a new one."""
        resolution = self._resolution(found.value)
        twin = next((known for known in self._pool if abs(known.value - found.value) <= resolution), None)
        if twin:
            # Moving to the newcomer lets the search drift along valleys and plateaus.
            twin.x, twin.stiffness, twin.value = found.x, found.stiffness, min(twin.value, found.value)
        others = [known for known in self._pool if known is not replaced and known is not twin]
        self._pool = sorted([*others, twin or found], key=lambda known: known.value)[:POOL]
        return twin is None
