"""Computer experiments: designs in coded variables, and the evaluations of the real model."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import hadamard

from ratelaw.runtime.collaborate.dataset import Dataset
from ratelaw.runtime.collaborate.knowledge import Goal
from ratelaw.runtime.collaborate.polynomials import Box, Vector
from ratelaw.runtime.collaborate.settings import Clock

FULL_FACTORIAL = 4  # up to this many variables; above, a fraction of resolution IV


class OutOfTimeError(Exception):
    """Ends the work on one box or one local search. It never reaches the user."""


@contextmanager
def until_stopped(clock: Clock) -> Iterator[None]:
    """Around a search in the caller's thread, which the time limit and Ctrl-C both end quietly."""
    try:
        yield
    except OutOfTimeError:
        pass
    except KeyboardInterrupt:
        clock.interrupt()


def factorial(n: int) -> Vector:
    """Corners. The fraction is a Hadamard matrix with its mirror image."""
    if n <= FULL_FACTORIAL:
        return np.array(list(product((-1.0, 1.0), repeat=n)))
    half = hadamard(2 ** math.ceil(math.log2(n)), dtype=float)[:, :n]
    return np.vstack([half, -half])


def space_filling(n: int, count: int, random: np.random.Generator) -> Vector:
    """A Latin hypercube, denser towards the faces, where polynomials err most."""
    strata = random.permuted(np.tile(np.arange(count), (n, 1)), axis=1).T
    return np.cos(math.pi * (strata + random.random((count, n))) / max(count, 1))


def design_points(design: str, n: int) -> Vector:
    """The fixed points of a design. Space-filling points are added to any design that has too few."""
    fixed = {"factorial": [factorial(n)], "composite": [factorial(n), np.eye(n), -np.eye(n)]}
    return np.unique(np.vstack([np.zeros((1, n)), *fixed.get(design, [])]), axis=0)


@dataclass(frozen=True, eq=False)
class Sample:
    x: Vector
    values: Vector  # NaN where undefined
    jacobian: Vector


@dataclass(frozen=True, eq=False)
class Point:
    """A sample that a finer integration has confirmed. Its score allows for the errors."""

    x: Vector
    values: Vector
    errors: Vector
    score: float


class Sampler:
    """Evaluates the responses of a goal for one task, and keeps account."""

    def __init__(self, dataset: Dataset, goal: Goal, clock: Clock, known: Iterable[Sample] = ()) -> None:
        self.dataset, self.goal, self.clock = dataset, goal, clock
        self._kept = {sample.x.tobytes(): sample for sample in known}
        self.evaluations = 0
        self.undefined: dict[int, str] = {}  # by row, with the first reason met

    @property
    def samples(self) -> list[Sample]:
        return list(self._kept.values())

    def keep_within(self, box: Box) -> None:
        self._kept = {key: sample for key, sample in self._kept.items() if box.holds(sample.x)}

    def __call__(self, x: Vector, keep: bool = True) -> Sample:
        """The first evaluation is made even if the time is up, so that there is always a point."""
        if sample := self._kept.get(x.tobytes()):
            return sample
        if self.evaluations and not self.clock.left:
            raise OutOfTimeError
        self.evaluations += 1
        found = self.dataset.evaluate(x, self.goal.rows)
        for row in self.goal.rows[np.isnan(found.values[self.goal.rows])].tolist():
            self.undefined.setdefault(row, found.reasons[row] or "its value is not finite")
        sample = Sample(x, found.values, found.jacobian)
        if keep:
            self._kept[x.tobytes()] = sample
        return sample

    def score(self, sample: Sample) -> float:
        return float(self.goal.score(self.goal.margins(sample.values)))

    def confirmed(self, sample: Sample) -> Point:
        fine = sample.values
        if not self.dataset.is_exact[self.goal.rows].all():
            self.evaluations += 1
            fine = self.dataset.evaluate(sample.x, self.goal.rows, fine=True).values
        errors = self.dataset.errors(sample.x, sample.values, fine)
        return Point(sample.x, fine, errors, self.goal.assured(fine, errors))
