"""Dynamic optimisation with particle swarms: Sagar, LeCover, Shoemaker and Varner (2018)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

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
        positions = search.space.with_start(search.space.uniform(rng, self.particles))
        bests, merits = positions.copy(), search.evaluate(positions).copy()
        while search.evaluations < end:
            self._swarm(search, rng, positions, bests, merits, end, evaluations)
            leader = merits.argmin()
            before = merits[leader]
            for x, merit in greedy_steps(
                search, rng, bests[leader].copy(), before, end - search.evaluations, self.step
            ):
                if self.returns and _has_gained(before, merit, RETURN_GAIN):
                    positions[leader] = bests[leader] = x
                    merits[leader] = merit
                    break

    def _swarm(
        self,
        search: Search,
        rng: Generator,
        positions: Vector,
        bests: Vector,
        merits: Vector,
        end: int,
        total: int,
    ) -> None:
        iteration = stagnant = 0
        while stagnant < self.stagnation and search.evaluations < end:
            if iteration % self.regroup == 0:
                order = rng.permutation(self.particles)
                swarms = [order[k :: self.swarms] for k in range(self.swarms)]
            iteration += 1
            left = (end - search.evaluations) / max(total - 1, 1)
            inertia, before = LAST_INERTIA + (FIRST_INERTIA - LAST_INERTIA) * left, merits.copy()
            # One particle of each swarm moves at a time, and follows what those before it have found.
            # If all move at once, the swarm often stagnates early in many dimensions.
            for first in range(0, self.particles, self.swarms):
                moving = order[first : first + self.swarms]
                leaders = bests[[swarm[merits[swarm].argmin()] for swarm in swarms[: len(moving)]]]
                here, origin = positions[moving], 0.0 if self.published else leaders
                own, social = ATTRACTION * rng.random((2, *here.shape))
                pull = own * (bests[moving] - here) + social * (leaders - here)
                positions[moving] = search.space.reflect(origin + inertia * (here - origin) + pull)
                found = search.evaluate(positions[moving])
                better = moving[found < merits[moving]]
                bests[better], merits[moving] = positions[better], np.minimum(found, merits[moving])
            gained = any(_has_gained(before[swarm].min(), merits[swarm].min(), STAGNANT) for swarm in swarms)
            stagnant = 0 if gained else stagnant + 1


@dataclass(frozen=True)
class MultiswitchDops(Dops):
    """msDOPS: back to the swarm whenever DDS has gained enough."""

    returns = True
