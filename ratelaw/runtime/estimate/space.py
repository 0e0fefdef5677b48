"""The region that a search may visit, on the search scale, and how to draw points from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from ratelaw.compiler import ir
from ratelaw.errors import Diagnostic, InputError, Span
from ratelaw.runtime.objective.likelihood import Vector

DECADES = 6  # that a logarithmic draw spans on a linear scale


@dataclass(frozen=True)
class Space:
    names: tuple[str, ...]
    lower: Vector
    upper: Vector
    low: Vector  # the finite box from which points are drawn: the bounds, where they are finite
    high: Vector
    linear: NDArray[np.bool_]  # not on a logarithmic scale
    start: Vector  # NaN where there is none

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def width(self) -> Vector:
        return self.high - self.low

    @cached_property
    def free(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.width > 0)

    def at(self, unit: Vector) -> Vector:
        """The points at these coordinates in the unit cube."""
        return np.minimum(self.low + unit * self.width, self.high)

    def unit(self, points: Vector) -> Vector:
        return (points - self.low) / np.where(self.width > 0, self.width, 1.0)

    def uniform(self, rng: Generator, count: int) -> Vector:
        return self.at(rng.random((count, self.size)))

    def by_decades(self, unit: Vector) -> Vector:
        """Uniform draws, changed so that on a linear scale each decade above the lower bound is as likely."""
        return np.where(self.linear, 10 ** (DECADES * (unit - 1)), unit)

    def with_start(self, points: Vector) -> Vector:
        """The points, with the starting values, as far as there are any, in the first."""
        points[0] = np.where(np.isnan(self.start), points[0], self.start)
        return points

    def reflect(self, points: Vector) -> Vector:
        """Mirror at the bounds. A mirror image that overshoots lands on the bound that was violated."""
        below, above = points < self.low, points > self.high
        mirrored = np.where(below, 2 * self.low - points, np.where(above, 2 * self.high - points, points))
        outside = (mirrored < self.low) | (mirrored > self.high)
        return np.where(outside, np.where(below, self.low, self.high), mirrored)


def _space(
    names: Sequence[str],
    spans: Sequence[Span | None],
    bounds: Vector,
    linear: NDArray[np.bool_],
    start: Vector,
) -> Space:
    lower, upper = bounds
    start = np.clip(np.where(np.isfinite(start), start, np.nan), lower, upper)
    reach = np.where(linear, 10 * np.maximum(np.abs(start), 1.0), 3.0)
    low = np.where(np.isfinite(lower), lower, start - reach)
    high = np.where(np.isfinite(upper), upper, start + reach)
    for k, name in enumerate(names):
        if not lower[k] <= upper[k]:
            raise InputError(Diagnostic(f"the bounds of `{name}` leave it no value", spans[k]))
        if not math.isfinite(float(high[k]) - float(low[k])):
            hint = "give it finite bounds, or a starting value to search around"
            raise InputError(
                Diagnostic(f"cannot draw values for `{name}`, which is unbounded", spans[k], hint)
            )
    if not (high > low).any():
        hint = "an unknown needs an interval of some width, as in `parameter k in [0.01, 10]`"
        hint += "; an SBML model gets its unknowns in a .kin file that imports it"
        raise InputError(Diagnostic("there is nothing to estimate", hint=hint))
    return Space(tuple(names), lower, upper, low, high, linear, start)


def problem_space(problem: ir.Problem, start: Vector) -> Space:
    unknowns = [unknown.within_prior() for unknown in problem.unknowns]
    bounds = [(u.scale.apply(u.lower), u.scale.apply(u.upper)) for u in unknowns]
    return _space(
        [unknown.name for unknown in unknowns],
        [unknown.span for unknown in unknowns],
        np.array(bounds, dtype=float).reshape(-1, 2).T.copy(),
        np.array([unknown.scale is ir.Scale.LINEAR for unknown in unknowns], dtype=bool),
        start,
    )


def function_space(lower: ArrayLike | None, upper: ArrayLike | None, start: ArrayLike | None) -> Space:
    if lower is None or upper is None:
        raise InputError("a function needs `lower` and `upper` bounds")
    try:
        given = [np.atleast_1d(np.asarray(v, dtype=float)) for v in (lower, upper)]
        given.append(np.asarray(math.nan if start is None else start, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"the bounds and the start must be numbers: {error}") from None
    shapes = {np.shape(v) for v in (lower, upper, start) if v is not None and np.ndim(v)}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        raise InputError(f"the bounds and the start must be vectors of one length, not {sorted(shapes)}")
    table = np.array(np.broadcast_arrays(*given))
    names = [f"x{k}" for k in range(table.shape[1])]
    space = _space(names, [None] * len(names), table[:2], np.ones(len(names), dtype=bool), table[2])
    if (outside := np.flatnonzero((table[2] < space.lower) | (table[2] > space.upper))).size:
        raise InputError(f"the start of `{names[outside[0]]}` is outside its bounds")
    return space
