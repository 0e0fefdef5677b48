"""The range of a feature over all parameter values that explain the data: Seiler et al. (2006)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from numbers import Real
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
    weakest,
)
from ratelaw.runtime.collaborate.branching import (
    SEARCH_SHARE,
    BranchAndBound,
    Stopping,
    check_memory,
    explore,
)
from ratelaw.runtime.collaborate.claims import Certificate, Certified, Target
from ratelaw.runtime.collaborate.consistency import TOLERANCE, bound_measure
from ratelaw.runtime.collaborate.dataset import Dataset, as_ir, searched
from ratelaw.runtime.collaborate.knowledge import Aim, Goal
from ratelaw.runtime.collaborate.settings import MAX_TIME, Clock, Settings, Status
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import paragraphs, text_table
from ratelaw.runtime.scalars import check_positive
from ratelaw.runtime.workers import WorkerChoice, Workers, open_workers

WIDTH_TOLERANCE = 0.005  # of the inner interval's width, if no tolerance is given
VALUE_TOLERANCE = 1e-5  # or of its ends, if that is more
FEASIBILITY_SHARE = 0.5  # of the time, at most, to learn whether the data are consistent
ATOL_FACTOR = 100  # on `atol`, for the least gap that is asked for by default
SHOWN_LIMITS = 4

ENDS = ("lowest", "highest")


@dataclass(frozen=True)
class Prediction(Certified):
    """The feature takes no value outside `outer`, and reaches both ends of `inner`."""

    name: str
    outer: tuple[float, float] | None  # None if the data are inconsistent
    inner: tuple[float, float] | None  # None if no point was found that explains them and defines it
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
        limits = []
        for end, rows in self.limits.groupby("end", sort=False):
            names = ", ".join(f"`{name}`" for name in rows["name"].unique()[:SHOWN_LIMITS])
            limits.append(f"The {end} value is limited most by {names}.")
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
    basis = RESTS_ON[weakest(p.rests_on for p in predictions)]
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
    if any(p.verdict == "undecided" for p in predictions):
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
    search scale. The options are the fields of `Settings`; see docs/collaboration.md.
    """
    check_positive("tolerance", tolerance, optional=True)
    clock, model = Clock.of(max_time), as_ir(problem)
    targets = _targets(problem, feature, time, experiment)
    features = [named_feature(model, t.name, t.time, t.experiment) for t in targets]
    dataset = Dataset(model, Settings.of(options), features)
    with open_workers(workers) as pool:
        goal, sign = Goal.of(dataset.knowledge, Aim.RELATIVE), Stopping(TOLERANCE, sign_only=True)
        feasibility = bound_measure(dataset, goal, sign, clock.share(FEASIBILITY_SHARE), pool, progress)
        ranges: list[list[Answer]] = []
        refutation = [feasibility] if feasibility.verdict == "inconsistent" else []
        while not refutation and (left := len(features) - len(ranges)):
            row = len(dataset.knowledge.responses) - left
            ends = _bound_ends(dataset, row, feasibility, tolerance, clock.share(1 / left), pool, progress)
            ranges.append(ends)
            if _is_empty(ends):
                refutation = [feasibility, *ends]

    if refutation:
        found = [_no_prediction(dataset, f.name, refutation, targets) for f in features]
    else:
        found = [
            _prediction(dataset, f, feasibility, ends, targets)
            for f, ends in zip(features, ranges, strict=True)
        ]
    if isinstance(feature, str):
        return found[0]
    answers = refutation or [feasibility, *chain(*ranges)]
    return Predictions(tuple(found), _certificate=Certificate.of(dataset, answers, targets))


def _targets(
    problem: Problem, feature: str | Sequence[str] | None, time: float | None, experiment: str | None
) -> list[Target]:
    if feature is None:
        feature = [f.name for f in problem.ir.predictions] or unknown_names(problem)
    names = [feature] if isinstance(feature, str) else feature
    if not (isinstance(names, Sequence) and names and all(isinstance(name, str) for name in names)):
        raise InputError(f"name a feature to predict, or give a list of names, not {feature!r}")
    if time is not None and not isinstance(time, Real):
        raise InputError(f"`time` has to be a number, not {time!r}")
    noise = {u.name for u in problem.ir.unknowns if u.lower < u.upper}.difference(unknown_names(problem))
    if asked := noise.intersection(names):
        raise InputError(f"`{min(asked)}` belongs to the noise, which is held at its nominal value")
    return [Target(name, None if time is None else float(time), experiment) for name in dict.fromkeys(names)]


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
    """The lowest and the highest value. Each of them, and `feasibility`, learns of the others' points."""
    ends = [Answer(Goal.of(dataset.knowledge, aim, row)) for aim in (Aim.LOWEST, Aim.HIGHEST)]
    check_memory(dataset, ends[0].goal)
    start = feasibility.best.x if feasibility.best else dataset.starts[0]
    for answer in ends:
        explore(dataset, answer, [start], math.inf, clock.share(SEARCH_SHARE / 2))
    for answer, other, end, share in zip(ends, ends[::-1], ENDS, (0.5, 1.0), strict=True):
        stopping = Stopping(tolerance) if tolerance else _default_stopping(answer, other, dataset.settings)
        name = f"{end} {dataset.knowledge.responses[row].name}"
        BranchAndBound(dataset, answer, stopping, clock.share(share)).run(workers, name, progress)
    for point in [answer.best for answer in ends]:
        for answer in (feasibility, *ends):
            answer.admit(point)
    if feasibility.verdict == "consistent" and _is_empty(ends):
        for answer in ends:
            answer.withdraw()
    return ends


def _default_stopping(answer: Answer, other: Answer, settings: Settings) -> Stopping:
    """A share of the way from the other end, or of the size of the values if they hardly differ."""
    known = [score for score in (-other.attained, answer.attained) if math.isfinite(score)] or [0.0]
    least = VALUE_TOLERANCE * max(map(abs, known)) + ATOL_FACTOR * settings.atol
    return Stopping(least, relative=WIDTH_TOLERANCE, origin=known[0])


def _is_empty(ends: list[Answer]) -> bool:
    """Whether the outer bounds leave the feature no value, which shows that the data are inconsistent."""
    lowest, highest = ends
    return -lowest.bound > highest.bound or -math.inf in (lowest.bound, highest.bound)


def _inner(lowest: Answer, highest: Answer) -> tuple[float, float] | None:
    """Each end is moved inwards by its error. If they then cross, all that is known is one value."""
    if not (lowest.best and highest.best):
        return None
    low, high = 0.0 - lowest.attained, highest.attained
    return (low, high) if low <= high else (low / 2 + high / 2,) * 2


def _by_end(frames: list[pd.DataFrame]) -> pd.DataFrame:
    labelled = [frame.assign(end=end) for frame, end in zip(frames, ENDS, strict=False) if len(frame)]
    return pd.concat(labelled, ignore_index=True) if labelled else pd.DataFrame({"end": []})


def _prediction(
    dataset: Dataset, feature: ir.Feature, feasibility: Answer, ends: list[Answer], targets: list[Target]
) -> Prediction:
    knowledge, place, answers = dataset.knowledge, dataset.place_of(feature), [feasibility, *ends]
    lowest, highest = ends

    def natural(low: float, high: float) -> tuple[float, float]:
        if place is None:
            return low, high
        unknown = dataset.unknowns[place]
        return max(unknown.scale.undo(low), unknown.lower), min(unknown.scale.undo(high), unknown.upper)

    inner = _inner(lowest, highest)
    points = {end: knowledge.natural(a.best.x) for end, a in zip(ENDS, ends, strict=True) if a.best}
    return Prediction(
        name=feature.name,
        outer=natural(0.0 - lowest.bound, highest.bound),
        inner=natural(*inner) if inner else None,
        verdict=feasibility.verdict,
        rests_on=weakest(rests_on(answer.tree) for answer in ends),
        status=highest.status if lowest.status is Status.CONVERGED else lowest.status,
        points=pd.DataFrame(points, pd.Index(knowledge.ids, name="parameter")),
        limits=_by_end([answer.limits(knowledge) for answer in ends]),
        history=_by_end([answer.history_frame() for answer in ends]),
        boxes=_by_end([answer.boxes_frame(knowledge) for answer in ends]),
        evaluations=sum(answer.evaluations for answer in answers),
        notes=(*dataset.notes, *notes(knowledge, answers)),
        _certificate=Certificate.of(dataset, answers, targets),
    )


def _no_prediction(
    dataset: Dataset, name: str, refutation: list[Answer], targets: list[Target]
) -> Prediction:
    return Prediction(
        name=name,
        outer=None,
        inner=None,
        verdict="inconsistent",
        rests_on=weakest(rests_on(answer.tree) for answer in refutation),
        status=Status.NO_FEASIBLE_POINT,
        points=pd.DataFrame({}, pd.Index(dataset.knowledge.ids, name="parameter")),
        limits=_by_end([]),
        history=_by_end([]),
        boxes=_by_end([]),
        evaluations=sum(answer.evaluations for answer in refutation),
        notes=(*dataset.notes, *notes(dataset.knowledge, refutation)),
        _certificate=Certificate.of(dataset, refutation, targets),
    )
