"""Pictures of what the data determine: intervals, correlations, profiles and designs."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps

from ratelaw.report.canvas import (
    BAD,
    GOOD,
    GUIDE,
    Picture,
    label,
    labels,
    legend,
    named_rows,
    panels,
    scale_to,
)
from ratelaw.runtime.identify.bootstrap import Bootstrap
from ratelaw.runtime.identify.design import Design
from ratelaw.runtime.identify.diagnostics import SIGNIFICANT, Diagnostics
from ratelaw.runtime.identify.profiles import Profiles

_WIDEST = 200.0  # the half-width that fits on the page, in % of the value
_MOST_NUMBERED, _MOST_NAMED = 10, 250  # rows of a correlation matrix
_MOST_DESIGNS = 12
_REMARK: dict[str, Any] = {"va": "center", "color": GUIDE, "fontsize": 7}


def intervals(values: pd.Series, ends: pd.DataFrame, level: float) -> Picture:
    """Relative to the values, so that unknowns of any size share an axis."""
    percent = 100 * ends[["lower", "upper"]].reindex(values.index).astype(float).sub(values, axis=0)
    percent = percent.div(values.abs(), axis=0).to_numpy()
    edge = min(_WIDEST, 1.1 * np.abs(percent[~np.isnan(percent)]).max(initial=0) or 100.0)
    figure, columns = named_rows(list(values.index), f"{100 * level:g} % interval, in % of the value")
    for axes, part in columns:
        heights, is_zero = np.arange(len(percent[part])), values.to_numpy()[part] == 0
        drawn = np.where(is_zero[:, None], np.nan, np.clip(percent[part], -edge, edge))
        colours = np.where((np.abs(percent[part]) < 100).all(axis=1), GOOD, BAD)
        left, right = np.nan_to_num(drawn).T
        axes.hlines(heights, left, right, colors=colours.tolist(), linewidth=2.5)
        for end, arrow, alignment in zip(drawn.T, "<>", ("right", "left"), strict=True):
            beyond = np.abs(end) >= edge
            axes.plot(end[beyond], heights[beyond], arrow, color=BAD)
            # An interval may be too short to see without a mark at its ends.
            axes.scatter(end[~beyond], heights[~beyond], 30, colours[~beyond].tolist(), marker="|", zorder=3)
            for height in heights[np.isnan(end) & ~is_zero]:
                axes.text(0, height, " not known ", ha=alignment, **_REMARK)
        for height in heights[is_zero]:
            axes.text(0, height, " the value is 0", **_REMARK)
        axes.axvline(0, color=GUIDE, linewidth=0.8)
        axes.set_xlim(-1.05 * edge, 1.05 * edge)
    return figure


def correlation(matrix: pd.DataFrame) -> Picture:
    count = len(matrix)
    side = max(4.2, 2 + 0.1 * min(count, _MOST_NAMED))
    figure, (axes,) = panels(1, (side + 0.8, side))
    colours = colormaps["RdBu_r"].with_extremes(bad="#bbbbbb")
    image = axes.imshow(matrix.to_numpy(float), colours, vmin=-1, vmax=1, interpolation="nearest")
    step = math.ceil(count / _MOST_NAMED)
    names, size = labels(matrix.index, 24)[::step], 8 if count < 20 else 6
    axes.set_xticks(range(0, count, step), names, rotation=90, fontsize=size)
    axes.set_yticks(range(0, count, step), names, fontsize=size)
    if count <= _MOST_NUMBERED:
        for (row, column), value in np.ndenumerate(matrix.to_numpy(float)):
            text, colour = "" if np.isnan(value) else f"{value:.2f}", "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=7)
    figure.colorbar(
        image, ax=axes, fraction=0.2 / side, pad=0.1 / side, label="correlation (grey: undetermined)"
    )
    return figure


def profiles(result: Profiles) -> Picture:
    figure, made = panels(len(result.estimates), (2.4, 2.0), 5)
    names = result.estimates.index
    for axes, name, title in zip(made, names, labels(names, 28), strict=False):
        curve = result.curves[result.curves["name"] == name].sort_values("value")
        ends = result.intervals.loc[name].to_numpy(float)
        axes.plot(curve["value"], curve["rise"], ".-", color=GOOD if np.isfinite(ends).all() else BAD)
        axes.axhline(result.threshold, color=GUIDE, linestyle="--", linewidth=0.8)
        for end in ends[np.isfinite(ends)]:
            axes.axvline(end, color=GUIDE, linestyle=":", linewidth=0.8)
        axes.set(title=f"{title}\n{result.verdicts[name]}", ylim=(-0.1, 1.6 * result.threshold))
        scale_to(axes, "x", curve["value"])
    made[0].set_ylabel("rise of −log likelihood")
    return figure


def samples(result: Bootstrap) -> Picture:
    figure, made = panels(result.samples.shape[1], (2.4, 1.8), 5)
    titles = labels(result.samples.columns, 28)
    for axes, (name, values), title in zip(made, result.samples.items(), titles, strict=False):
        # A distribution function needs no bins, which a constant or far-flung sample would defeat.
        axes.step(np.sort(values), np.arange(1, len(values) + 1) / len(values), where="post", color=GOOD)
        axes.axvline(result.estimates[name], color=GUIDE, linewidth=0.8)
        axes.set_title(title)
        scale_to(axes, "x", values)
    made[0].set_ylabel("share of refits below")
    return figure


def gains(result: Design) -> Picture:
    """The candidates are in order, so the first pairs of experiment and observable are the best."""
    groups = result.candidates.groupby(["experiment", "observable"], sort=False)
    figure, made = panels(min(len(groups), _MOST_DESIGNS))
    several = result.candidates["experiment"].nunique() > 1
    for axes, ((experiment, observable), rows) in zip(made, groups, strict=False):
        ordered, steady = rows.sort_values("time"), rows["gain"][np.isinf(rows["time"])]
        axes.plot(ordered["time"], ordered["gain"], ".-", color=GOOD, markersize=2)
        axes.plot(rows["time"].iloc[0], rows["gain"].iloc[0], "o", color=BAD)
        if len(steady):
            legend(axes, [axes.axhline(steady.iloc[0], color=GUIDE, linestyle="--")], ["steady state"])
        title = f"{label(observable)}\n{label(experiment)}" if several else label(observable)
        axes.set(title=title, xlabel="time", ylabel="gain")
    return figure


def checks(result: Diagnostics) -> Picture:
    names = ["chi-square", "shape", "changes of sign", "largest residual"]
    figure, ((axes, _),) = named_rows(
        names, "p-value (a check fails left of the line; no mark: it does not apply)"
    )
    values = np.maximum([result.chi2_p, result.shape_p, result.runs_p, result.outlier_p], 1e-6)
    axes.plot(values, range(len(names)), "o", color=GOOD, clip_on=False)
    axes.axvline(SIGNIFICANT, color=BAD, linewidth=0.8)
    axes.set(xscale="log", xlim=(1e-6, 1))
    return figure
