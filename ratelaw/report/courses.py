"""Pictures over time: trajectories, bands, and data with their fit."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ratelaw.compiler import ir
from ratelaw.errors import RatelawError
from ratelaw.report.canvas import (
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
from ratelaw.runtime.estimate.front import Ensemble
from ratelaw.runtime.problem import Problem

_CURVE_POINTS = 80
_SHARP_BEND = 0.01  # a second difference, as a share of the curve's range
_SUBDIVISIONS = 16  # of the steps beside a sharp bend, which makes them narrower than a pixel
_MOST_COLOURS = 10
_COURSES_IN_PANEL, _POINTS_IN_PANEL = 4, 12
_BAND_MEMBERS = 100
_RTOL, _ATOL = 1e-8, 1e-10


def trajectories(table: pd.DataFrame) -> Picture:
    """A panel for each column after the first. A steady state is a dashed line."""
    times = table.iloc[:, 0].to_numpy()
    order = [k for k in np.argsort(times) if math.isfinite(times[k])]
    figure, made = panels(table.shape[1] - 1)
    titles = labels(table.columns, 40)
    for column, axes in enumerate(made, 1):
        values = table.iloc[:, column].to_numpy()
        axes.plot(times[order], values[order], ".-" if len(order) < 30 else "-", color=GOOD)
        for steady in values[np.isinf(times)][:1]:
            legend(axes, [axes.axhline(steady, color=GUIDE, linestyle="--")], ["steady state"])
        axes.set(title=titles[column], xlabel="time")
    return figure


def bands(table: pd.DataFrame) -> Picture:
    """From the columns experiment, name, time, value, lower and upper."""
    groups = table.groupby(["experiment", "name"], sort=False)
    figure, made = panels(len(groups))
    several = table["experiment"].nunique() > 1
    for axes, ((experiment, name), rows) in zip(made, groups, strict=False):
        rows = rows.sort_values("time")
        axes.fill_between(rows["time"], rows["lower"], rows["upper"], color=PALE)
        axes.plot(rows["time"], rows["value"], color=GOOD, linewidth=0.9)
        title = f"{label(name)}\n{label(experiment)}" if several else label(name)
        if not np.isfinite(rows[["time", "lower", "upper"]].to_numpy()).all():
            title += "\n(infinite or unknown parts are not drawn)"
        axes.set(title=title, xlabel="time")
    return figure


def _even_grid(problem: ir.Problem) -> pd.DataFrame:
    """Columns `series` and `time`: all along each time course."""
    starts = {experiment.name: experiment.start for experiment in problem.experiments}
    ends, experiments = dict(starts), {}  # by experiment; by series
    for number, m in zip(problem.series(), problem.measurements, strict=True):
        if math.isfinite(m.time):
            ends[m.experiment] = max(ends[m.experiment], m.time)
            experiments[number] = m.experiment
    rows = [
        (number, time)
        for number, name in experiments.items()
        for time in np.linspace(starts[name], ends[name], _CURVE_POINTS)
    ]
    return pd.DataFrame(rows, columns=["series", "time"])


def _grid_at_bends(curves: pd.DataFrame) -> pd.DataFrame:
    """More times where even curves bend sharply. A jump would otherwise be a slope that begins too early."""
    rows = []
    for number, curve in curves.groupby("series"):
        times, values = curve["time"].to_numpy(), curve["simulation"].to_numpy()
        noise = 100 * (_ATOL + _RTOL * np.abs(values).max())
        bends = np.flatnonzero(np.abs(np.diff(values, 2)) > _SHARP_BEND * np.ptp(values) + noise)
        for step in np.union1d(bends, bends + 1):
            rows += [(number, t) for t in np.linspace(times[step], times[step + 1], _SUBDIVISIONS + 1)[1:-1]]
    return pd.DataFrame(rows, columns=["series", "time"])


def _measured_on(problem: ir.Problem, grid: pd.DataFrame) -> Problem:
    samples = dict(zip(problem.series(), problem.measurements, strict=True))
    # Between the data the likelihood may be undefined, as with the logarithm of an initial 0.
    plain = replace(
        problem,
        measurements=tuple(replace(samples[n], time=t, value=0.0) for n, t in grid.itertuples(index=False)),
        observables=tuple(
            replace(o, noise=None, transformation=ir.Scale.LINEAR) for o in problem.observables
        ),
        unknowns=tuple(replace(unknown, prior=None) for unknown in problem.unknowns),
    )
    return Problem(plain)


def _curves(problem: ir.Problem, simulated: Callable[[Problem, pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
    """`simulated` adds `simulation` to a grid, from the problem that is measured on it."""
    grid = _even_grid(problem)
    curves = grid.iloc[:0]
    with suppress(RatelawError):  # then straight lines join the model's values at the data
        curves = simulated(_measured_on(problem, grid), grid)
        if len(finer := _grid_at_bends(curves)):
            curves = pd.concat([curves, simulated(_measured_on(problem, finer), finer)])
    return curves


def _data_panels(data: pd.DataFrame, curves: pd.DataFrame) -> Picture:
    """Both have the model in `simulation`, and may have a band about it in `lower` and `upper`."""
    chunks = []
    data = data.assign(label=labels(data["experiment"], 20))
    times = data["time"].where(np.isfinite(data["time"]))
    is_course = times.notna() & (
        times.groupby([data["observable"], data["experiment"]]).transform("nunique") > 1
    )
    for name, rows in data.groupby("observable", sort=False):
        own = is_course[rows.index]
        for part, keys, most, draw in (
            (rows[own], ["experiment"], _COURSES_IN_PANEL, _courses),
            (rows[~own], ["experiment", "time"], _POINTS_IN_PANEL, _points),
        ):
            places = part.groupby(keys, sort=False).ngroup()
            chunks += [(name, chunk, draw) for _, chunk in part.groupby(places // most)]
    several = data["experiment"].nunique() > 1
    figure, made = panels(len(chunks), (3.1, 3.0 if several else 2.4))
    by_series = dict(list(curves.groupby("series")))
    names = labels((name for name, _, _ in chunks), 28)
    for axes, (_, rows, draw), name in zip(made, chunks, names, strict=False):
        axes.set_ylabel(name)
        draw(axes, rows, by_series, several)
    return figure


def _courses(axes: Axes, data: pd.DataFrame, curves: dict[int, pd.DataFrame], named: bool) -> None:
    marks = {}
    for k, (experiment, rows) in enumerate(data.groupby("experiment", sort=False)):
        (marks[experiment],) = axes.plot(
            rows["time"], rows["measurement"], "os^D"[k], color=f"C{k}", alpha=0.8
        )
        for number, measured in rows.groupby("series"):
            curve = pd.concat([curves.get(number), measured]).sort_values("time")
            curve = curve[curve["time"] <= rows["time"].max()]
            axes.plot(curve["time"], curve["simulation"], color=f"C{k}")
            if "lower" in curve:
                axes.fill_between(
                    curve["time"], curve["lower"], curve["upper"], color=f"C{k}", alpha=0.25, lw=0
                )
    axes.set_xlabel("time")
    if named:
        legend_above(axes, marks.values(), marks)


def _points(axes: Axes, data: pd.DataFrame, _: object, named: bool) -> None:
    """Experiments with one time each, as in a dose response, side by side."""
    groups = data.groupby(["label", "time"], sort=False)
    places = groups.ngroup()
    if "lower" in data:
        axes.vlines(places, data["lower"], data["upper"], color=PALE, linewidth=7)
    marks = axes.plot(places, data["measurement"], "o", color=GOOD, alpha=0.8)
    marks += axes.plot(places, data["simulation"], "k_", markersize=11)
    timed = data["time"].nunique() > 1 or not named
    names = [name * named + f" t={time:g}" * timed for (name, time), _ in groups]
    axes.set_xticks(range(len(names)), names, rotation=50, ha="right", rotation_mode="anchor", fontsize=6)
    axes.set_xlim(-0.7, len(names) - 0.3)
    if not timed:
        axes.set_title(f"at time {data['time'].iloc[0]:g}")
    legend(axes, marks, ["data", "model"])


def _compared(problem: Problem, parameters: pd.Series) -> pd.DataFrame:
    return problem.evaluate(parameters, _RTOL, _ATOL).simulations.assign(series=problem.ir.series())


def data_and_fit(problem: Problem, parameters: pd.Series) -> Picture:
    def simulated(source: Problem, grid: pd.DataFrame) -> pd.DataFrame:
        return grid.assign(simulation=source.evaluate(parameters, _RTOL, _ATOL).simulations["simulation"])

    return _data_panels(_compared(problem, parameters), _curves(problem.ir, simulated))


def ensemble_bands(problem: Problem, ensemble: Ensemble) -> Picture:
    """The median and the central 95 % of members that are evenly spaced through the table."""
    chosen = ensemble.parameters.iloc[:: math.ceil(len(ensemble.parameters) / _BAND_MEMBERS)]

    def spread(source: Problem, table: pd.DataFrame) -> pd.DataFrame:
        objective = source.objective(_RTOL, _ATOL, priors=False)
        members = chosen[list(objective.ids)].to_numpy()
        runs = [objective.simulations(objective.to_search(member)) for member in members]
        lower, middle, upper = np.quantile(runs, [0.025, 0.5, 0.975], axis=0)
        return table.assign(lower=lower, simulation=middle, upper=upper)

    return _data_panels(spread(problem, _compared(problem, chosen.iloc[0])), _curves(problem.ir, spread))


def _by_colour(data: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By experiment or else by observable, if there are several and the colours suffice."""
    for column in ("experiment", "observable"):
        if 1 < data[column].nunique() <= _MOST_COLOURS:
            return dict(list(data.groupby(column, sort=False)))
    return {"": data}


def residuals(problem: Problem, parameters: pd.Series) -> Picture:
    data = _compared(problem, parameters)
    groups = _by_colour(data)
    figure, (agreement, by_time) = panels(2, (4.2, 3.3 + 0.1 * len(groups)))  # with room for the legend
    marks = {}
    for k, (name, rows) in enumerate(groups.items()):
        agreement.plot(rows["simulation"], rows["measurement"], ".", color=f"C{k}", alpha=0.7)
        (marks[name],) = by_time.plot(rows["time"], rows["residual"], ".", color=f"C{k}", alpha=0.7)
    if len(marks) > 1:
        legend_above(by_time, marks.values(), marks)
    values = data[["simulation", "measurement"]].to_numpy()
    diagonal = [values.min(), values.max()]
    agreement.plot(diagonal, diagonal, color=GUIDE, linewidth=0.8)
    agreement.set(xlabel="model", ylabel="data")
    for which in "xy":
        scale_to(agreement, which, values)
    by_time.axhline(0, color=GUIDE, linewidth=0.8)
    steady = int(np.isinf(data["time"]).sum())
    by_time.set(
        xlabel="time" + f" (without {steady} steady states)" * bool(steady), ylabel=_residual_name(data)
    )
    return figure


def residuals_by_experiment(problem: Problem, parameters: pd.Series) -> Picture:
    data = _compared(problem, parameters)
    places, names = pd.factorize(data["experiment"])
    figure, columns = named_rows(list(names), _residual_name(data))
    for axes, part in columns:
        own = (part.start <= places) & (places < part.stop)
        axes.plot(data["residual"][own], places[own] - part.start, ".", color=GOOD, alpha=0.6)
        axes.axvline(0, color=GUIDE, linewidth=0.8)
    return figure


def _residual_name(data: pd.DataFrame) -> str:
    return "(model − data) / noise" if data["noise"].notna().all() else "model − data"
