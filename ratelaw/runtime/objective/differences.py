"""Finite differences, for models with `delay`, which have no exact sensitivities."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ratelaw.compiler import ir
from ratelaw.errors import SimulationError
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.workspace import typical_change

Function = Callable[[Vector], Vector]

_MOST_BEND = 1e-2  # the second difference, as a share of the first, beyond which a step is too long
_ABOVE_NOISE = 1e3  # tolerances by which a second difference must stand out from integration error


def by_search_values(function: Function, x: Vector, unknowns: Sequence[ir.Unknown], rtol: float) -> Vector:
    """The derivatives of a function of the search vector, from points within the bounds."""
    linear = np.array([unknown.scale is ir.Scale.LINEAR for unknown in unknowns], dtype=bool)
    sizes = np.where(linear, np.maximum(np.abs(x), list(map(typical_change, unknowns))), 1.0)
    least_sizes = np.where(linear & (x != 0), np.abs(x), sizes)
    bounds = [(u.scale.apply(u.lower), u.scale.apply(u.upper)) for u in unknowns]
    return _differences(function, x, sizes, least_sizes, bounds, rtol)


def by_natural_values(function: Function, x: Vector, unknowns: Sequence[ir.Unknown], rtol: float) -> Vector:
    """Likewise for values of any size, without bounds. A 0 may be a delay or an amount: it only rises."""
    sizes = np.where(x != 0, np.abs(x), list(map(typical_change, unknowns)))
    bounds = [(-np.inf if value else 0.0, np.inf) for value in x]
    return _differences(function, x, sizes, sizes, bounds, rtol)


def _differences(
    function: Function,
    x: Vector,
    sizes: Vector,
    least_sizes: Vector,
    bounds: Sequence[tuple[float, float]],
    rtol: float,
) -> Vector:
    """Of second order, along a new last axis: central, or one-sided at a bound.

    A step of ∛rtol times the size balances the error of the formula against that of the integration.
    """
    warnings.warn("this model uses `delay`, so its derivatives are finite differences", stacklevel=1)
    here, share = function(x), max(rtol, 1e-12) ** (1 / 3)

    def column(k: int) -> Vector:
        step, shortest = share * sizes[k], share * least_sizes[k]
        # A value far below its typical size may be on its way to 0, or may matter at its own small size.
        while step > shortest:
            with suppress(SimulationError):
                slope, is_straight = _difference(function, x, here, k, step, bounds[k], rtol)
                if is_straight:
                    return slope
            step /= 10
        return _difference(function, x, here, k, shortest, bounds[k], rtol)[0]

    return np.stack(list(map(column, range(len(x)))), axis=-1) if len(x) else np.empty((*here.shape, 0))


def _difference(
    function: Function, x: Vector, here: Vector, k: int, step: float, bounds: tuple[float, float], rtol: float
) -> tuple[Vector, bool]:
    """The derivative by x[k], and whether the function is nearly straight within the step."""
    move = np.zeros(len(x))
    move[k] = step = step if x[k] + step <= bounds[1] else -step
    ahead = function(x + move)
    if bounds[0] <= x[k] - step <= bounds[1]:
        behind = function(x - move)
        first, second = (ahead - behind) / 2, (ahead - here) - (here - behind)
    else:
        second = (function(x + 2 * move) - ahead) - (ahead - here)
        first = (ahead - here) - second / 2
    moved = np.isfinite(here) & (ahead != here)
    bend, change, size = (np.linalg.norm(part[moved]) for part in (second, first, here))
    return first / step, bool(bend <= _MOST_BEND * change + _ABOVE_NOISE * rtol * size)
