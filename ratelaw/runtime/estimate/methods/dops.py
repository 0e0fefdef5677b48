"""Dynamic optimisation with particle swarms: Sagar, LeCover, Shoemaker and Varner (2018)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from ratelaw.errors import InputError
from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.methods.base import Method
from ratelaw.runtime.estimate.methods.dds import greedy_steps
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

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> None:
        assert evaluations
        if self.swarms > self.particles:
            raise InputError(f"{self.particles} particles cannot form {self.swarms} swarms")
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
                groups = np.array_split(rng.permutation(self.particles), self.swarms)
            iteration += 1
            leaders = np.empty_like(positions)
            for group in groups:
                leaders[group] = bests[group[merits[group].argmin()]]
            left = (end - search.evaluations) / max(total - 1, 1)
            inertia = LAST_INERTIA + (FIRST_INERTIA - LAST_INERTIA) * left
            own, social = ATTRACTION * rng.random((2, *positions.shape))
            origin = 0.0 if self.published else leaders
            positions[:] = search.space.reflect(
                origin
                + inertia * (positions - origin)
                + own * (bests - positions)
                + social * (leaders - positions)
            )
            before, found = merits.min(), search.evaluate(positions)
            better = found < merits
            bests[better], merits[better] = positions[better], found[better]
            stagnant = 0 if _has_gained(before, merits.min(), STAGNANT) else stagnant + 1


@dataclass(frozen=True)
class MultiswitchDops(Dops):
    """msDOPS: back to the swarm whenever DDS has gained enough."""

    returns = True
