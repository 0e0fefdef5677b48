"""Pictures of searches: convergence, waterfalls and Pareto fronts."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ratelaw.report.canvas import (
    BAD,
    GOOD,
    GUIDE,
    PALE,
    STYLE,
    Picture,
    label,
    legend,
    legend_above,
    named_rows,
    panels,
    scale_to,
)
from ratelaw.runtime.estimate.benchmark import Benchmark
from ratelaw.runtime.estimate.front import Ensemble
from ratelaw.runtime.estimate.result import Fit

_MOST_PAIRED = 5  # objectives; more are drawn as parallel coordinates
_MOST_LINES = 200


def _small_gap(best: float) -> float:
    """Gaps to the best value are drawn on a linear scale below this, and on a logarithmic one above.

    0.01 is a negligible change of a log-likelihood, but a sum of squares can be in any unit.
    """
    return 0.01 * 10 ** math.floor(math.log10(abs(best))) if 1e-100 < abs(best) < 1 else 0.01


def _gap_axis(axes: Axes, gaps: np.ndarray, best: float, name: str) -> None:
    small = _small_gap(best)
    axes.set_yscale("symlog", linthresh=small)
    axes.set(ylabel=name, ylim=(-small / 2, 2 * gaps[np.isfinite(gaps)].max(initial=small)))
    axes.locator_params(axis="y", numticks=10)


def _whole_decades(axes: Axes) -> None:
    """Within a decade or so, matplotlib labels minor ticks until they overlap."""
    axes.set_xscale("log")
    axes.autoscale_view()
    low, high = np.log10(axes.get_xlim())
    axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.tick_params(axis="x", which="minor", labelbottom=False)


def convergence(fit: Fit) -> Picture:
    figure, (axes,) = panels(1)
    gaps = np.append(fit.history["value"] - fit.value, 0.0)
    axes.step([*fit.history["evaluations"], fit.evaluations], gaps, ".-", where="post", color=GOOD)
    axes.set(title=f"{label(fit.kind, 60)}: {fit.value:.9g}", xlabel="evaluations")
    _whole_decades(axes)
    axes.set_xlim(left=max(axes.get_xlim()[0], 0.8))  # there is no decade below one evaluation
    _gap_axis(axes, gaps, fit.value, "best so far − best value")
    return figure


def waterfall(fit: Fit) -> Picture:
    figure, (axes,) = panels(1)
    gaps = np.sort(fit.minima) - fit.value
    ranks = np.arange(1, len(gaps) + 1)
    marks = axes.plot(ranks[: fit.hits], gaps[: fit.hits], ".", color=BAD)
    marks += axes.plot(ranks[fit.hits :], gaps[fit.hits :], ".", color=GOOD)
    axes.set_xlabel("local searches, the best first")
    _gap_axis(axes, gaps, fit.value, "final value − best value")
    legend(axes, marks, [f"{fit.hits} at the best value", f"{len(gaps) - fit.hits} elsewhere"])
    return figure


def pareto(ensemble: Ensemble) -> Picture:
    table, front = ensemble.objectives, ensemble.ranks == 0
    if not 2 <= table.shape[1] <= _MOST_PAIRED:
        return _parallel(ensemble)
    pairs = list(combinations(table.columns, 2))
    figure, made = panels(len(pairs))
    for axes, (x, y) in zip(made, pairs, strict=True):
        marks = axes.plot(table[x][~front], table[y][~front], ".", color=PALE, markersize=3)
        marks += axes.plot(table[x][front], table[y][front], ".", color=GOOD, markersize=3)
        axes.set(xlabel=label(x), ylabel=label(y))
        scale_to(axes, "x", table[x])
        scale_to(axes, "y", table[y])
    legend(made[0], marks, ["dominated", "on the front"])
    return figure


def _parallel(ensemble: Ensemble) -> Picture:
    table = ensemble.objectives
    excess = table - table.min()
    members = excess[ensemble.ranks == 0]
    members = members.iloc[:: 1 + len(members) // _MOST_LINES].to_numpy()
    best = excess.loc[table.sum(axis=1).idxmin()].to_numpy()
    small = _small_gap(table.min().abs().median())
    figure, columns = named_rows(list(table.columns), "objective − its least value")
    for axes, part in columns:
        heights = np.arange(len(best[part]))
        axes.plot(members[:, part].T, heights, color=GOOD, alpha=0.15, linewidth=0.6)
        (least_sum,) = axes.plot(best[part], heights, ".-", color=BAD)
        axes.set_xscale("symlog", linthresh=small)
        axes.set_xlim(0, 2 * members.max(initial=small))
        axes.locator_params(axis="x", numticks=5)
    legend_above(columns[0][0], [Line2D([], [], color=PALE), least_sum], ["on the front", "least sum"])
    return figure


def times_to_target(benchmark: Benchmark) -> Picture:
    table = benchmark.to_frame()
    names = [f"{r.problem} {r.method} {r.successes}/{r.runs}" for r in table.itertuples()]
    figure, columns = named_rows(names, "median seconds to the target (no mark: not reached)", longest=45)
    for axes, part in columns:
        seconds = table["seconds"].to_numpy(float)
        axes.plot(seconds[part], range(len(seconds[part])), "o", color=GOOD)
        scale_to(axes, "x", seconds)
    return figure


@rc_context(STYLE)
def benchmark_convergence(
    fits: Mapping[tuple[str, str, int], Fit], targets: Mapping[str, float], margin: float
) -> Picture:
    """A panel for each problem and a line for each fit: its gap to the best known value over time."""
    names = list(dict.fromkeys(name for name, _, _ in fits))
    methods = list(dict.fromkeys(method for _, method, _ in fits))
    figure, made = panels(len(names), (3.6, 2.8))
    for axes, name in zip(made, names, strict=False):
        own, lines = {key: found for key, found in fits.items() if key[0] == name}, {}
        best = targets.get(name, min(found.value for found in own.values()))
        axes.set(title=label(name), xlabel="seconds", ylabel="gap to best known")
        axes.set_yscale("symlog", linthresh=margin or 1e-6)
        axes.axhline(margin, color=GUIDE, linestyle=":")
        for (_, method, _), found in own.items():
            seconds = [*found.history["seconds"].cummax(), found.seconds]
            gaps = [*(found.history["value"] - best), found.value - best]
            colour = f"C{methods.index(method)}"
            (lines[method],) = axes.step(seconds, gaps, ".-", where="post", color=colour, alpha=0.7)
        _whole_decades(axes)
        legend(axes, lines.values(), lines)
    return figure
