"""The range of a feature over all parameter values that explain the data: Seiler et al. (2006)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

import pandas as pd

from ratelaw.compiler import ir
from ratelaw.compiler.passes.dataset import named_feature
from ratelaw.errors import InputError
from ratelaw.runtime.collaborate.answers import (
    RESTS_ON,
    Answer,
    Progress,
    interval_text,
    notes,
    rests_on,
    verdict,
)
from ratelaw.runtime.collaborate.branching import SEARCH_SHARE, BranchAndBound, Stopping, check_fits, explore
from ratelaw.runtime.collaborate.claims import Certificate, Certified, Target
from ratelaw.runtime.collaborate.consistency import TOLERANCE, bound_measure
from ratelaw.runtime.collaborate.dataset import Dataset, as_ir, searched
from ratelaw.runtime.collaborate.knowledge import Aim, Goal
from ratelaw.runtime.collaborate.settings import MAX_TIME, Clock, Settings, Status, check_positive
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import paragraphs, text_table
from ratelaw.runtime.workers import WorkerChoice, Workers, open_workers

WIDTH_TOLERANCE = 0.005  # of the inner interval's width, if no tolerance is given
VALUE_TOLERANCE = 1e-5  # or of its ends, if that is more
FEASIBILITY_SHARE = 0.5  # of the time, at most, to learn whether the data are consistent

ENDS = ("lowest", "highest")


@dataclass(frozen=True)
class Prediction(Certified):
    """The feature takes no value outside `outer`, and reaches both ends of `inner`."""

    name: str
    outer: tuple[float, float] | None  # None if the data are inconsistent
    inner: tuple[float, float] | None  # None if no parameter values were found that explain them
    verdict: str  # on the data: consistent, inconsistent or undecided
    rests_on: str  # of `outer`, or of the verdict that there is none: algebra or samples
    status: Status
    points: pd.DataFrame  # the parameter values at the ends of `inner`
    limits: pd.DataFrame  # as in `Consistency`; these three have a column `end`
    history: pd.DataFrame
    boxes: pd.DataFrame
    evaluations: int
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        outer, inner = (ends or (math.nan, math.nan) for ends in (self.outer, self.inner))
        columns = ["outer_low", "inner_low", "inner_high", "outer_high"]
        return pd.DataFrame([[outer[0], *inner, outer[1]]], pd.Index([self.name], name="name"), columns)

    def __str__(self) -> str:
        limits = [
            f"The {end} value is limited most by "
            + ", ".join(f"`{n}`" for n in rows["name"].unique()[:4])
            + "."
            for end, rows in self.limits.groupby("end", sort=False)
        ]
        return _summary([self], limits)


@dataclass(frozen=True)
class Predictions(Certified):
    """Several features on the same data. Index it by name."""

    predictions: tuple[Prediction, ...]

    def __getitem__(self, name: str) -> Prediction:
        return {prediction.name: prediction for prediction in self.predictions}[name]

    def to_frame(self) -> pd.DataFrame:
        return pd.concat([prediction.to_frame() for prediction in self.predictions])

    def __str__(self) -> str:
        return _summary(self.predictions, [])


def _summary(predictions: Sequence[Prediction], remarks: list[str]) -> str:
    basis = RESTS_ON["samples" if any(p.rests_on == "samples" for p in predictions) else "algebra"]
    remarks = [*remarks, *dict.fromkeys(note for p in predictions for note in p.notes)]
    if any(p.outer is None for p in predictions):
        return paragraphs(
            [f"inconsistent: {Status.NO_FEASIBLE_POINT.value}.", f"This rests on {basis}.", *remarks]
        )
    rows = [
        (p.name, p.outer and interval_text(*p.outer), p.inner and interval_text(*p.inner, outwards=False))
        for p in predictions
    ]
    lines = [f"The outer bounds rest on {basis}; the inner ones on {RESTS_ON['point']}."]
    if not any(p.inner for p in predictions):
        lines.append("No parameter values were found that explain the data, and there may be none.")
    lines += [f"Stopped: {status.value}." for status in dict.fromkeys(p.status for p in predictions)]
    return f"{text_table(['feature', 'outer', 'inner'], rows)}\n\n{paragraphs(lines + remarks)}"


@overload
def predict(problem: Problem, feature: str, tolerance: float | None = None, **options: Any) -> Prediction: ...
@overload
def predict(
    problem: Problem, feature: Sequence[str] | None = None, tolerance: float | None = None, **options: Any
) -> Predictions: ...
def predict(
    problem: Problem,
    feature: str | Sequence[str] | None = None,
    tolerance: float | None = None,
    *,
    time: float | None = None,
    experiment: str | None = None,
    max_time: float | None = MAX_TIME,
    workers: WorkerChoice = None,
    progress: Progress | None = None,
    **options: Any,
) -> Prediction | Predictions:
    """Bound a `predict` or `measure` line, an unknown, or any observable or state at a `time`.

    A list gives `Predictions`, and so does None: all `predict` lines, or all unknowns if there are none.
    At each end the outer and inner bounds are brought within `tolerance`, which for an unknown is on its
    search scale. The options are those of `consistency`.
    """
    check_positive("tolerance", tolerance)
    check_positive("max_time", max_time)
    clock, model = Clock(max_time), as_ir(problem)
    if feature is None:
        feature = [f.name for f in model.predictions] or unknown_names(problem)
    names = [feature] if isinstance(feature, str) else feature
    if not (isinstance(names, Sequence) and names and all(isinstance(name, str) for name in names)):
        raise InputError(f"name a feature to predict, or give a list of names, not {feature!r}")
    targets = [
        Target(name, None if time is None else float(time), experiment) for name in dict.fromkeys(names)
    ]
    features = [named_feature(model, t.name, t.time, t.experiment) for t in targets]
    if noise := {t.name for t in targets} & {u.name for u in model.unknowns if u.lower < u.upper} - {
        *unknown_names(problem)
    }:
        raise InputError(f"`{min(noise)}` belongs to the noise, which is held at its nominal value")
    dataset = Dataset(model, Settings.of(options), features)

    found, answers = [], []
    with open_workers(workers) as pool:
        goal, sign = Goal.of(dataset.knowledge, Aim.RELATIVE), Stopping(TOLERANCE, sign_only=True)
        feasibility = bound_measure(dataset, goal, sign, clock.share(FEASIBILITY_SHARE), pool, progress)
        for k, target in enumerate(features):
            ends, left = [], len(features) - k
            if feasibility.bound >= 0:
                row = len(dataset.knowledge.responses) - left
                ends = _bound_ends(
                    dataset, row, feasibility, tolerance, clock.share(1 / left), pool, progress
                )
            found.append(_prediction(dataset, target, feasibility, ends, targets))
            answers += ends
    if isinstance(feature, str):
        return found[0]
    return Predictions(tuple(found), _certificate=Certificate.of(dataset, [feasibility, *answers], targets))


def unknown_names(problem: Problem) -> list[str]:
    """Those that data collaboration searches over."""
    return [unknown.name for unknown in searched(problem.ir).unknowns]


def _bound_ends(
    dataset: Dataset,
    row: int,
    feasibility: Answer,
    tolerance: float | None,
    clock: Clock,
    workers: Workers,
    progress: Progress | None,
) -> list[Answer]:
    ends = [Answer(Goal.of(dataset.knowledge, aim, row)) for aim in (Aim.LOWEST, Aim.HIGHEST)]
    check_fits(dataset, ends[0].goal)
    start = feasibility.best.x if feasibility.best else dataset.starts[0]
    for answer in ends:
        explore(dataset, answer, [start], math.inf, clock.share(SEARCH_SHARE / 2))
    for answer, other, end, share in zip(ends, ends[::-1], ENDS, (0.5, 1.0), strict=True):
        if tolerance is None:
            known = [score for score in (-other.attained, answer.attained) if math.isfinite(score)] or [0.0]
            least = VALUE_TOLERANCE * max(map(abs, known)) + 100 * dataset.settings.atol
            stopping = Stopping(least, WIDTH_TOLERANCE, known[0])
        else:
            stopping = Stopping(tolerance)
        name = f"{end} {dataset.knowledge.responses[row].name}"
        BranchAndBound(dataset, answer, stopping, clock.share(share)).run(workers, name, progress)
    return ends


def _prediction(
    dataset: Dataset, target: ir.Feature, feasibility: Answer, ends: list[Answer], targets: list[Target]
) -> Prediction:
    knowledge, place = dataset.knowledge, dataset.place_of(target)
    answers, outcome = [feasibility, *ends], verdict(feasibility.attained, feasibility.bound)

    def natural(low: float, high: float) -> tuple[float, float]:
        if place is None:
            return low + 0.0, high
        unknown = dataset.unknowns[place]
        return max(unknown.scale.undo(low), unknown.lower), min(unknown.scale.undo(high), unknown.upper)

    def joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
        labelled = [frame.assign(end=end) for frame, end in zip(frames, ENDS, strict=False) if len(frame)]
        return pd.concat(labelled, ignore_index=True) if labelled else pd.DataFrame({"end": []})

    outer = inner = None
    status, remarks = Status.NO_FEASIBLE_POINT, notes(knowledge, answers)
    points = {end: knowledge.natural(a.best.x) for end, a in zip(ENDS, ends, strict=False) if a.best}
    if ends:
        lowest, highest = ends
        status = next((a.status for a in ends if a.status is not Status.CONVERGED), Status.CONVERGED)
        if points:
            outcome = "consistent"
            low, high = -lowest.attained, highest.attained
            inner = natural(*sorted((low if lowest.best else high, high if highest.best else low)))
        reached = [a.best.values[a.goal.target] for a in ends if a.best]
        enclosed = all(-lowest.bound <= value <= highest.bound for value in reached)
        if enclosed and -lowest.bound <= highest.bound and min(lowest.bound, highest.bound) > -math.inf:
            outer = natural(-lowest.bound, highest.bound)
        elif outcome == "consistent":
            outer = natural(-math.inf, math.inf)
            remarks += ("A feasible point contradicts the surrogates, so the outer bounds are withdrawn.",)
            ends = []
        else:
            outcome, status = "inconsistent", Status.NO_FEASIBLE_POINT
    return Prediction(
        name=target.name,
        outer=outer,
        inner=inner,
        verdict=outcome,
        rests_on=rests_on([answer.tree for answer in ends or answers]),
        status=status,
        points=pd.DataFrame(points, pd.Index(knowledge.ids, name="parameter")),
        limits=joined([answer.limits(knowledge) for answer in ends]),
        history=joined([answer.history_frame() for answer in ends]),
        boxes=joined([answer.boxes_frame(knowledge) for answer in ends]),
        evaluations=sum(answer.evaluations for answer in answers),
        notes=(*dataset.notes, *remarks),
        _certificate=Certificate.of(dataset, [feasibility, *ends], targets),
    )
