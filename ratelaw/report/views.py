"""Which pictures each result has."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from matplotlib import rc_context

from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.report import bounds, courses, feasible, searches, uncertainty
from ratelaw.report.canvas import STYLE, Picture
from ratelaw.runtime.collaborate.certificates import Verification
from ratelaw.runtime.collaborate.consistency import Consistency
from ratelaw.runtime.collaborate.discrimination import Ranking
from ratelaw.runtime.collaborate.prediction import Prediction, Predictions
from ratelaw.runtime.estimate.appraisal import AppraisedFit
from ratelaw.runtime.estimate.benchmark import Benchmark
from ratelaw.runtime.estimate.front import Ensemble
from ratelaw.runtime.estimate.result import Fit
from ratelaw.runtime.identify.bootstrap import Bootstrap
from ratelaw.runtime.identify.design import Design
from ratelaw.runtime.identify.diagnostics import Diagnostics
from ratelaw.runtime.identify.fisher import Identifiability
from ratelaw.runtime.identify.profiles import Profiles
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import Result, listed
from ratelaw.runtime.summary import Summary
from ratelaw.runtime.trajectories import TimeCourse

CAPTIONS = {
    "trajectories": "Time courses.",
    "fit": "Data (points) and the model (lines or dashes).",
    "residuals": "Data against the model, and residuals over time, each on its observable's scale.",
    "experiments": "Residuals by experiment.",
    "convergence": "The best value so far.",
    "waterfall": "Where the local searches ended. A long first step means that many found the best value.",
    "intervals": "Relative to the values. Orange ones reach 100 % or lack an end; arrows pass the edge.",
    "correlation": "Correlations of the estimates.",
    "profiles": "Profile likelihoods. An interval ends (dotted) where the threshold (dashed) is crossed.",
    "bands": "Pointwise intervals of the trajectories.",
    "samples": "The distribution of the refits, with the estimate as a line.",
    "gains": "What one more measurement would gain, for the best pairs of observable and experiment.",
    "checks": "Checks of the residuals.",
    "pareto": "The objectives of the members.",
    "spread": "Data, with the median and central 95 % of up to 100 members: not a confidence band.",
    "times": "Times to the target, and the runs that reached it.",
    "bounds": "The two bounds as they close.",
    "boxes": "The final boxes, projected on the unknowns that were cut most.",
    "feasible": "Where the data are explained, on a grid through the best point; thin parts may be lost.",
    "limits": "The bounds on data and parameters that limit the result most.",
    "units": "Each unit at the best point.",
    "prediction": "The feature cannot leave the outer interval, and reaches both ends of the inner one.",
    "ranges": "Lower and upper bounds.",
}
_NEED_PROBLEM = ("fit", "residuals", "experiments", "spread", "feasible")


@dataclass(frozen=True)
class View:
    name: str
    _draw: Callable[[], Picture]

    def draw(self) -> Picture:
        with rc_context(STYLE):
            return self._draw()


def _view(name: str, function: Callable[..., Picture], *arguments: Any) -> View:
    return View(name, partial(function, *arguments))


def views(result: Result, problem: Problem | None) -> Iterator[View]:
    """The main one first. Those that show data need the problem."""
    match result:
        case TimeCourse() if result.table.shape[1] > 1:
            yield _view("trajectories", courses.trajectories, result.table)
        case Fit():
            yield from _of_fit(result, problem)
        case Ensemble():
            yield _view("pareto", searches.pareto, result)
            if problem:
                yield _view("spread", courses.ensemble_bands, problem, result)
        case Identifiability():
            yield _view("correlation", uncertainty.correlation, result.correlation)
            yield _view("intervals", uncertainty.intervals, result.parameters, result.intervals, result.level)
        case Profiles():
            yield _view("profiles", uncertainty.profiles, result)
            yield _view("intervals", uncertainty.intervals, result.estimates, result.intervals, result.level)
        case Bootstrap():
            if result.bands is not None:
                yield _view("bands", courses.bands, result.bands)
            yield _view("intervals", uncertainty.intervals, result.estimates, result.intervals, result.level)
            if len(result.samples):
                yield _view("samples", uncertainty.samples, result)
        case Design():
            yield _view("gains", uncertainty.gains, result)
        case Diagnostics():
            yield _view("checks", uncertainty.checks, result)
        case Benchmark() if len(result.runs):
            yield _view("times", searches.times_to_target, result)
        case Consistency():
            yield from _of_bounds(result, f"{result.measure} measure", bounds.consistency_boxes)
            if problem and result.verdict == "consistent" and feasible.is_affordable(result):
                yield _view("feasible", feasible.section, result, problem)
            if result.point is not None and len(result.units):
                yield _view("units", bounds.units, result.units)
        case Prediction():
            yield _view("prediction", bounds.prediction_intervals, result.to_frame())
            yield from _of_bounds(result, result.name, bounds.prediction_boxes)
        case Predictions():
            yield _view("prediction", bounds.prediction_intervals, result.to_frame())
        case Ranking():
            table = result.to_frame()
            measure = f"{result[0].consistency.measure} measure"
            yield _view("ranges", bounds.ranges, list(table["model"]), table, measure)
        case Verification() if result.valid:
            table = result.statements
            yield _view("ranges", bounds.ranges, list(table["quantity"]), table, "certified bounds")
        case Summary() if len(result.unknowns):
            yield _view("ranges", bounds.ranges, list(result.unknowns.index), result.unknowns, "bounds")


def _of_fit(fit: Fit, problem: Problem | None) -> Iterator[View]:
    if problem:
        yield _view("fit", courses.data_and_fit, problem, fit.parameters)
        yield _view("residuals", courses.residuals, problem, fit.parameters)
        if len(problem.ir.experiments) > 1:
            yield _view("experiments", courses.residuals_by_experiment, problem, fit.parameters)
    yield _view("convergence", searches.convergence, fit)
    if len(fit.minima) > 1:
        yield _view("waterfall", searches.waterfall, fit)
    if isinstance(fit, AppraisedFit) and fit.identifiability:
        yield from views(fit.identifiability, None)


def _of_bounds(result: Consistency | Prediction, name: str, boxes: Callable[..., Picture]) -> Iterator[View]:
    if len(result.history):
        yield _view("bounds", bounds.closing, result.history, name)
    if len(result.boxes) and any(column.endswith(" lower") for column in result.boxes):
        yield _view("boxes", boxes, result)
    if len(result.limits):
        yield _view("limits", bounds.limits, result.limits)


def plot(result: Result, name: str | None, problem: Problem | None) -> Picture:
    if not (isinstance(name, str | None) and isinstance(problem, Problem | None)):
        raise InputError("`plot` takes the name of a view, and then a problem from `ratelaw.load`")
    known = {view.name: view for view in views(result, problem)}
    if not known:
        raise InputError("this result has nothing to draw")
    if name is not None and name not in known:
        message = f"this result has no view `{name}`; it has {listed(f'`{each}`' for each in known)}"
        needs_data = problem is None and name in _NEED_PROBLEM
        raise InputError(
            Diagnostic(message, hint="pass `problem`" if needs_data else suggestion(name, known))
        )
    return known[name or next(iter(known))].draw()
