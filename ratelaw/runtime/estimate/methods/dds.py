"""Dynamically dimensioned search (Tolson and Shoemaker), as Sagar et al. (2018) use it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from numpy.random import Generator

from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.methods.base import Method
from ratelaw.runtime.objective.likelihood import Vector


def greedy_steps(
    search: Search, rng: Generator, x: Vector, merit: float, evaluations: int, step: float
) -> Iterator[tuple[Vector, float]]:
    """The best point after each step. Step i of m moves each unknown with probability 1 - ln(i) / ln(m)."""
    space, free = search.space, search.space.free
    for i in range(1, evaluations + 1):
        moved = free[rng.random(len(free)) < 1 - math.log(i) / math.log(max(evaluations, 2))]
        if not moved.size:
            moved = free[rng.integers(len(free), size=1)]
        trial = x.copy()
        trial[moved] += step * space.width[moved] * rng.standard_normal(len(moved))
        trial = space.reflect(trial)
        if (found := search.evaluate(trial[None])[0]) <= merit:
            x, merit = trial, found
        yield x, merit


@dataclass(frozen=True)
class Dds(Method):
    step: float = 0.2  # the standard deviation of a move, as a share of the range

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> None:
        assert evaluations
        points = search.space.with_start(search.space.uniform(rng, max(5, evaluations // 200)))
        merits = search.evaluate(points)
        best = merits.argmin()
        for _ in greedy_steps(search, rng, points[best], merits[best], evaluations - len(points), self.step):
            pass
