"""Finite differences, for models with `delay`, which have no exact sensitivities."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from ratelaw.compiler import ir
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.workspace import typical_change

Function = Callable[[Vector], Vector]


def by_search_values(function: Function, x: Vector, unknowns: Sequence[ir.Unknown], rtol: float) -> Vector:
    """The derivatives of a function of the search vector, from points within the bounds."""
    sizes = [
        max(abs(value), typical_change(unknown)) if unknown.scale is ir.Scale.LINEAR else 1.0
        for unknown, value in zip(unknowns, x.tolist(), strict=True)
    ]
    bounds = [(u.scale.apply(u.lower), u.scale.apply(u.upper)) for u in unknowns]
    return _differences(function, x, sizes, bounds, rtol)


def by_natural_values(function: Function, x: Vector, unknowns: Sequence[ir.Unknown], rtol: float) -> Vector:
    """Likewise for values of any size, without bounds. A 0 may be a delay or an amount: it only rises."""
    sizes = [abs(value) or typical_change(u) for u, value in zip(unknowns, x.tolist(), strict=True)]
    return _differences(function, x, sizes, [(-np.inf if value else 0.0, np.inf) for value in x], rtol)


def _differences(
    function: Function, x: Vector, sizes: Sequence[float], bounds: Sequence[tuple[float, float]], rtol: float
) -> Vector:
    """Of second order, along a new last axis: central, or one-sided at a bound.

    A step of ∛rtol times the size balances the error of the formula against that of the integration.
    """
    warnings.warn("this model uses `delay`, so its derivatives are finite differences", stacklevel=1)
    columns = []
    for k, (size, (lower, upper)) in enumerate(zip(sizes, bounds, strict=True)):
        step = np.zeros(len(x))
        step[k] = size * max(rtol, 1e-12) ** (1 / 3)
        if lower <= x[k] - step[k] and x[k] + step[k] <= upper:
            change = function(x + step) - function(x - step)
        else:
            step *= -1 if x[k] + step[k] > upper else 1
            here = function(x)
            change = 4 * (function(x + step) - here) - (function(x + 2 * step) - here)
        columns.append(change / (2 * step[k]))
    return np.stack(columns, axis=-1) if columns else np.empty((*function(x).shape, 0))
