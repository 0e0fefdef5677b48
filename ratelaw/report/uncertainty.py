"""Pictures of what the data determine: intervals, correlations, profiles and designs."""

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
from ratelaw.runtime.identify.diagnostics import Diagnostics
from ratelaw.runtime.identify.profiles import Profiles

_WIDEST = 2.0  # relative half-width that fits on the page
_MOST_NUMBERED, _MOST_NAMED = 10, 250  # rows of a correlation matrix
_MOST_DESIGNS = 12


def intervals(values: pd.Series, ends: pd.DataFrame, level: float) -> Picture:
    """Relative to the values, so that unknowns of any size share an axis."""
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.abs(values.to_numpy(float))
        low, high = (
            (ends[end] - values).reindex(values.index).to_numpy(float) / size for end in ("lower", "upper")
        )
    reach = np.abs([low, high])
    edge = min(_WIDEST, 1.1 * reach[~np.isnan(reach)].max(initial=0) or 1.0)
    figure, columns = named_rows(list(values.index), f"{100 * level:g} % interval, in % of the value")
    for axes, part in columns:
        heights, unknown = np.arange(len(low[part])), np.isnan(low[part] + high[part])
        left, right = (100 * np.clip(np.nan_to_num(end[part]), -edge, edge) for end in (low, high))
        colours = np.where((reach[:, part] < 1).all(axis=0), GOOD, BAD)
        axes.hlines(heights, left, right, colors=colours.tolist(), linewidth=2.5)
        for end, marker in ((left, "<"), (right, ">")):
            beyond = np.abs(end) >= 100 * edge
            axes.plot(end[beyond], heights[beyond], marker, color=BAD)
        for height in heights[unknown]:
            axes.text(0, height, " an end is not known", va="center", color=GUIDE, fontsize=7)
        axes.axvline(0, color=GUIDE, linewidth=0.8)
        axes.set_xlim(-105 * edge, 105 * edge)
    return figure


def correlation(matrix: pd.DataFrame) -> Picture:
    count = len(matrix)
    side = max(4.2, 2 + 0.1 * min(count, _MOST_NAMED))
    figure, (axes,) = panels(1, (side + 0.8, side))
    colours = colormaps["RdBu_r"].with_extremes(bad="#bbbbbb")
    image = axes.imshow(matrix.to_numpy(float), colours, vmin=-1, vmax=1, interpolation="nearest")
    step = -(-count // _MOST_NAMED)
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
    for axes, name in zip(made, result.estimates.index, strict=False):
        curve = result.curves[result.curves["name"] == name].sort_values("value")
        ends = result.intervals.loc[name].to_numpy(float)
        axes.plot(curve["value"], curve["rise"], ".-", color=GOOD if np.isfinite(ends).all() else BAD)
        axes.axhline(result.threshold, color=GUIDE, linestyle="--", linewidth=0.8)
        for end in ends[np.isfinite(ends)]:
            axes.axvline(end, color=GUIDE, linestyle=":", linewidth=0.8)
        axes.set(title=f"{label(name, 28)}\n{result.verdicts[name]}", ylim=(-0.1, 1.6 * result.threshold))
        scale_to(axes, "x", curve["value"])
    made[0].set_ylabel("rise of −log likelihood")
    return figure


def samples(result: Bootstrap) -> Picture:
    figure, made = panels(result.samples.shape[1], (2.4, 1.8), 5)
    for axes, (name, values) in zip(made, result.samples.items(), strict=False):
        # A distribution function needs no bins, which a constant or far-flung sample would defeat.
        axes.step(np.sort(values), np.arange(1, len(values) + 1) / len(values), where="post", color=GOOD)
        axes.axvline(result.estimates[name], color=GUIDE, linewidth=0.8)
        axes.set_title(label(name, 28))
        scale_to(axes, "x", values)
    made[0].set_ylabel("share of refits below")
    return figure


def gains(result: Design) -> Picture:
    """The candidates are in order, so the first pairs of experiment and observable are the best."""
    groups = result.candidates.groupby(["experiment", "observable"], sort=False)
    figure, made = panels(min(len(groups), _MOST_DESIGNS))
    for axes, ((experiment, observable), rows) in zip(made, groups, strict=False):
        ordered, steady = rows.sort_values("time"), rows["gain"][np.isinf(rows["time"])]
        axes.plot(ordered["time"], ordered["gain"], ".-", color=GOOD, markersize=2)
        axes.plot(rows["time"].iloc[0], rows["gain"].iloc[0], "o", color=BAD)
        if len(steady):
            legend(axes, [axes.axhline(steady.iloc[0], color=GUIDE, linestyle="--")], ["steady state"])
        axes.set(title=f"{label(observable)}\n{label(experiment)}", xlabel="time", ylabel="gain")
    return figure


def checks(result: Diagnostics) -> Picture:
    names = ["chi-square", "shape", "changes of sign", "largest residual"]
    figure, ((axes, _),) = named_rows(
        names, "p-value (a check fails left of the line; no mark: it does not apply)"
    )
    values = np.maximum([result.chi2_p, result.shape_p, result.runs_p, result.outlier_p], 1e-6)
    axes.plot(values, range(len(names)), "o", color=GOOD, clip_on=False)
    axes.axvline(0.01, color=BAD, linewidth=0.8)
    axes.set(xscale="log", xlim=(1e-6, 1))
    return figure
