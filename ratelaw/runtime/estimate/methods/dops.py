"""Dynamic optimisation with particle swarms: Sagar, LeCover, Shoemaker and Varner (2018)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ratelaw.errors import InputError
from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.methods.base import Method
from ratelaw.runtime.estimate.methods.dds import greedy_steps
from ratelaw.runtime.estimate.space import Space
from ratelaw.runtime.objective.likelihood import Vector

FIRST_INERTIA, LAST_INERTIA = 0.9, 0.4
ATTRACTION = 1.5
STAGNANT = 0.01  # an iteration that gains less than this share has stagnated
RETURN_GAIN = 0.1  # msDOPS returns to the swarm when DDS has gained this share


def _has_gained(before: float, after: float, share: float) -> bool:
    return after < before and (before == np.inf or before - after >= share * abs(before))


@dataclass(frozen=True)
class Dops(Method):
    """Sub-swarms of particles until they stagnate, then DDS from their best point."""

    particles: int = 40
    swarms: int = 5
    regroup: int = 10  # iterations between regroupings
    stagnation: int = 5  # stagnant iterations in a row that end the swarm phase
    step: float = 0.2  # of DDS
    # The paper's eq. 3 multiplies the position by the inertia, which pulls every particle to the origin.
    # False measures the position from the best point of the sub-swarm, so that the origin does not matter.
    published: bool = True

    returns: ClassVar[bool] = False

    def check(self, space: Space) -> None:
        if self.swarms > self.particles:
            raise InputError(f"{self.particles} particles cannot form {self.swarms} swarms")

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> None:
        assert evaluations
        end = search.evaluations + evaluations
        swarm = _Swarm(self, search, rng)
        while search.evaluations < end:
            swarm.fly(end, evaluations)
            start, before = swarm.best()
            for x, merit in greedy_steps(search, rng, start, before, end - search.evaluations, self.step):
                if self.returns and _has_gained(before, merit, RETURN_GAIN):
                    swarm.replace_best(x, merit)
                    break


@dataclass(frozen=True)
class MultiswitchDops(Dops):
    """msDOPS: back to the swarm whenever DDS has gained enough."""

    returns = True


class _Swarm:
    def __init__(self, options: Dops, search: Search, rng: Generator) -> None:
        self._options, self._search, self._rng = options, search, rng
        self._positions = search.space.with_start(search.space.uniform(rng, options.particles))
        #: The best point of each particle, and its merit.
        self._bests, self._merits = self._positions.copy(), search.evaluate(self._positions).copy()
        self._groupings = 0

    def best(self) -> tuple[Vector, float]:
        return self._bests[self._merits.argmin()].copy(), self._merits.min()

    def replace_best(self, x: Vector, merit: float) -> None:
        leader = self._merits.argmin()
        self._positions[leader] = self._bests[leader] = x
        self._merits[leader] = merit

    def fly(self, end: int, total: int) -> None:
        """Until it stagnates, or the `total` evaluations that last until `end` are used."""
        options, search = self._options, self._search
        iteration = stagnant = 0
        while stagnant < options.stagnation and search.evaluations < end:
            if iteration % options.regroup == 0:
                order = self._rng.permutation(options.particles)
                self._groupings += 1
            iteration += 1
            left, before = (end - search.evaluations) / max(total - 1, 1), self._merits.min()
            self._move(order, LAST_INERTIA + (FIRST_INERTIA - LAST_INERTIA) * left)
            # Until the sub-swarms have been mixed, one lucky particle may lead while the others still gain.
            is_mixed = self._groupings > 1
            stagnant = (
                stagnant + 1 if is_mixed and not _has_gained(before, self._merits.min(), STAGNANT) else 0
            )

    def _move(self, order: NDArray[np.int64], inertia: float) -> None:
        """Eq. 3. The particles are dealt to the sub-swarms in this order.

        One particle of each moves at a time, and follows what those before it have found. If all move at
        once, the swarm often stagnates early in many dimensions.
        """
        positions, bests, merits, count = self._positions, self._bests, self._merits, self._options.swarms
        swarms = [order[k::count] for k in range(count)]
        for first in range(0, len(order), count):
            moving = order[first : first + count]
            leaders = bests[[swarm[merits[swarm].argmin()] for swarm in swarms[: len(moving)]]]
            here, origin = positions[moving], 0.0 if self._options.published else leaders
            own, social = ATTRACTION * self._rng.random((2, *here.shape))
            pull = own * (bests[moving] - here) + social * (leaders - here)
            positions[moving] = self._search.space.reflect(origin + inertia * (here - origin) + pull)
            found = self._search.evaluate(positions[moving])
            better = moving[found < merits[moving]]
            bests[better], merits[moving] = positions[better], np.minimum(found, merits[moving])
