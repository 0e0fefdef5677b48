"""Pictures of statements about all parameter values: bounds, boxes and what limits them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ratelaw.report.canvas import (
    BAD,
    GOOD,
    GUIDE,
    PALE,
    Picture,
    label,
    labels,
    legend,
    legend_above,
    named_rows,
    panels,
    scale_to,
)
from ratelaw.runtime.collaborate.consistency import Consistency
from ratelaw.runtime.collaborate.prediction import Prediction

_MOST_LIMITS = 30
_RULED_OUT = "#eeeeee"


def _by_end(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The rows of a prediction belong to its lowest or to its highest value."""
    if "end" not in table:
        return [("", table)]
    return [(f"the {end} value", rows) for end, rows in table.groupby("end", sort=False)]


def closing(history: pd.DataFrame, name: str) -> Picture:
    parts = _by_end(history)
    figure, made = panels(len(parts), (4.6, 3.2))
    for axes, (title, rows) in zip(made, parts, strict=True):
        marks = []
        for end, colour in (("upper", BAD), ("lower", GOOD)):
            marks += axes.step(rows["evaluations"], rows[end], ".-", where="post", color=colour)
        axes.set(title=title, xlabel="evaluations", ylabel=label(name))
        axes.set_xlim(left=0)
        if not title:  # a consistency measure, whose sign is the verdict
            axes.axhline(0, color=GUIDE, linewidth=0.8)
        legend(axes, marks, ["upper bound", "lower bound"])
    return figure


def _draw_boxes(axes: Axes, boxes: pd.DataFrame, is_open: np.ndarray, points: pd.DataFrame) -> list[object]:
    """Projected on the two unknowns that were cut most. Open boxes lie on top, so none is hidden."""
    names = [column.removesuffix(" lower") for column in boxes.columns if column.endswith(" lower")]
    names = sorted(sorted(names, key=lambda name: -boxes[f"{name} lower"].nunique())[:2], key=names.index)
    edges = [boxes[[f"{name} lower", f"{name} upper"]].to_numpy(float) for name in names]
    x, y = edges[0], edges[1] if len(names) > 1 else np.tile([0.0, 1.0], (len(boxes), 1))
    corners = np.stack([x[:, [0, 1, 1, 0]], y[:, [0, 0, 1, 1]]], axis=-1)
    for chosen, colour in ((~is_open, _RULED_OUT), (is_open, PALE)):
        axes.add_collection(
            PolyCollection(list(corners[chosen]), facecolors=colour, edgecolors=GUIDE, linewidths=0.4)
        )
    scale_to(axes, "x", x)
    scale_to(axes, "y", y)
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()), xlabel=label(names[0]))
    if len(names) > 1:
        axes.set_ylabel(label(names[1]))
    else:
        axes.set_yticks([])
    points = points.reindex(columns=names)
    heights = points[names[1]] if len(names) > 1 else [0.5] * len(points)
    marks = axes.plot(points[names[0]], heights, "*", color=BAD, markersize=10, clip_on=False)
    return [Patch(facecolor=colour, edgecolor=GUIDE) for colour in (PALE, _RULED_OUT)] + list(marks)


def consistency_boxes(result: Consistency) -> Picture:
    figure, (axes,) = panels(1, (5.4, 4.4))
    bound = result.boxes["bound"].to_numpy(float)
    is_open = bound <= 0 if result.measure == "vector" else bound >= 0
    points = pd.DataFrame() if result.point is None else result.point.to_frame().T
    marks = _draw_boxes(axes, result.boxes, is_open, points)
    legend_above(axes, marks, ["may hold feasible points", "ruled out", "best point"])
    return figure


def prediction_boxes(result: Prediction) -> Picture:
    parts = _by_end(result.boxes)
    figure, made = panels(len(parts), (4.8, 4.2))
    for axes, (title, rows) in zip(made, parts, strict=True):
        marks = _draw_boxes(axes, rows, ~_is_empty(rows), result.points.T)
        axes.set_title(title, pad=18)
    legend_above(made[0], marks, ["may hold feasible points", "ruled out", "ends of the inner interval"])
    return figure


def _is_empty(boxes: pd.DataFrame) -> np.ndarray:
    """Over no feasible point the highest value is -inf, and the lowest inf."""
    return (boxes["bound"] == np.where(boxes["end"] == "lowest", np.inf, -np.inf)).to_numpy()


def limits(table: pd.DataFrame) -> Picture:
    rows = table.sort_values("effect", ascending=False).head(_MOST_LIMITS)
    ends = [f" ({end})" for end in rows["end"]] if "end" in rows else [""] * len(rows)
    figure, ((axes, _),) = named_rows(
        list(rows["name"]), "effect on the outer bound (orange: a parameter's bound)"
    )
    bars = axes.barh(range(len(rows)), rows["effect"], color=np.where(rows["kind"] == "parameter", BAD, GOOD))
    axes.bar_label(
        bars, [f" {bound}{end}" for bound, end in zip(rows["bound"], ends, strict=True)], fontsize=7
    )
    axes.margins(x=0.25)
    return figure


def units(table: pd.DataFrame) -> Picture:
    """The model at the best point, with each unit's bounds at -1 and 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        model, lower, upper = table[["model", "lower", "upper"]].to_numpy(float).T
        places = (2 * model - lower - upper) / (upper - lower)
    figure, columns = named_rows(list(table["unit"]), "model at the best point (bounds at ±1)")
    for axes, part in columns:
        axes.axvspan(-1, 1, color=PALE, alpha=0.5)
        colours = np.where((lower <= model) & (model <= upper), GOOD, BAD)[part]
        axes.scatter(places[part], range(len(colours)), c=colours, zorder=3)
    return figure


def _bar(axes: Axes, height: float, ends: Sequence[float], colour: str, width: float) -> Line2D:
    """An infinite end is an arrow at the edge of the axes, whose limits must be set."""
    drawn = np.clip(ends, *axes.get_xlim())
    for end, place, marker in zip(ends, drawn, "<>", strict=True):
        shape = marker if np.isinf(end) else "|"
        axes.plot(place, height, shape, color=colour, markersize=width + 4, markeredgewidth=2, clip_on=False)
    return axes.plot(drawn, [height] * 2, color=colour, linewidth=width, solid_capstyle="butt")[0]


def _frame(axes: Axes, values: np.ndarray) -> None:
    """Set the horizontal limits to hold the finite values."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    margin = 0.1 * (high - low or abs(high) or 1.0)
    axes.set_xlim(low - margin, high + margin)


def prediction_intervals(table: pd.DataFrame) -> Picture:
    figure, made = panels(len(table), (4.2, 1.3), 3)
    for axes, (_, row), name in zip(made, table.iterrows(), labels(table.index, 40), strict=False):
        _frame(axes, row.to_numpy(float))
        marks = [
            _bar(axes, 0, [row[f"{kind}_low"], row[f"{kind}_high"]], colour, width)
            for kind, colour, width in (("outer", PALE, 14), ("inner", GOOD, 4))
        ]
        axes.set(title=f"{name}: no value" if row.isna().all() else name, yticks=[], ylim=(-1, 2.5))
        axes.spines["left"].set_visible(False)
    made[0].legend(marks, ["outer", "inner"], ncols=2, loc="upper center", borderpad=0)
    return figure


def ranges(names: Sequence[object], table: pd.DataFrame, quantity: str) -> Picture:
    """From the columns lower and upper. Zero is marked, unless they are positive and span decades."""
    ends = table[["lower", "upper"]].to_numpy(float)
    figure, columns = named_rows(names, quantity)
    for axes, part in columns:
        scale_to(axes, "x", ends)
        if axes.get_xscale() == "log":
            finite = ends[np.isfinite(ends)]
            axes.set_xlim(finite.min() / 2, finite.max() * 2)
        else:
            _frame(axes, np.append(ends, 0.0))
            axes.axvline(0, color=GUIDE, linewidth=0.8)
        for height, pair in enumerate(ends[part]):
            _bar(axes, height, pair, GOOD, 4)
    return figure
