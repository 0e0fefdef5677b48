"""A plane section of the feasible set, from the real model."""

from itertools import combinations

import numpy as np
from matplotlib.colors import ListedColormap

from ratelaw.report.canvas import BAD, PALE, Picture, label, panels, scale_to
from ratelaw.runtime.collaborate.consistency import Consistency
from ratelaw.runtime.collaborate.dataset import Dataset
from ratelaw.runtime.collaborate.knowledge import Role
from ratelaw.runtime.collaborate.settings import Settings
from ratelaw.runtime.problem import Problem

_MOST_UNKNOWNS, _MOST_PAIRED = 15, 3
_CELLS = 48  # along each side
_MOST_ZOOMS = 4


def is_affordable(result: Consistency) -> bool:
    """A section takes thousands of simulations."""
    return result.point is not None and 2 <= len(result.point) <= _MOST_UNKNOWNS


def section(result: Consistency, problem: Problem) -> Picture:
    """For each pair of the first few unknowns, with all others as at the best point."""
    assert result.point is not None
    # The width only lets the dataset be built; the bounds are those that the result was found with.
    dataset = Dataset(problem.ir, Settings(width=1.0, rtol=1e-6))
    known = dataset.knowledge
    lower, upper = np.array([(response.lower, response.upper) for response in known.responses]).T
    is_unit = [response.role is Role.UNIT for response in known.responses]
    lower[is_unit], upper[is_unit] = result.units["lower"], result.units["upper"]
    best = np.array([s.apply(result.point[name]) for name, s in zip(known.ids, known.scales, strict=True)])

    def explains(pair: list[int], *place: float) -> bool:
        x = best.copy()
        x[pair] = place
        values = dataset.evaluate(x, np.arange(len(lower)), fine=True).values
        return bool(((lower <= values) & (values <= upper)).all())

    pairs = list(map(list, combinations(range(min(len(best), _MOST_PAIRED)), 2)))
    figure, made = panels(len(pairs))
    for axes, pair in zip(made, pairs, strict=True):
        low, high = known.box.lower[pair], known.box.upper[pair]
        for _ in range(_MOST_ZOOMS):
            edges = np.linspace(low, high, _CELLS + 1)
            centres, margin = (edges[1:] + edges[:-1]) / 2, 3 * (high - low) / _CELLS
            inside = np.array([[explains(pair, x, y) for x in centres[:, 0]] for y in centres[:, 1]])
            rows, columns = np.nonzero(inside)
            found = np.vstack([best[pair], np.column_stack([centres[columns, 0], centres[rows, 1]])])
            low, high = (
                np.maximum(low, found.min(axis=0) - margin),
                np.minimum(high, found.max(axis=0) + margin),
            )
            if (high - low > (edges[-1] - edges[0]) / 2).all():
                break
        xs, ys = ([known.scales[k].undo(edge) for edge in edges[:, side]] for side, k in enumerate(pair))
        axes.pcolormesh(xs, ys, inside, cmap=ListedColormap(["white", PALE]), vmin=0, vmax=1)
        names = [known.ids[k] for k in pair]
        axes.plot(*result.point[names], "*", color=BAD, markersize=10, clip_on=False)
        axes.set(xlabel=label(names[0]), ylabel=label(names[1]))
        scale_to(axes, "x", xs)
        scale_to(axes, "y", ys)
    return figure
