"""Whether any parameter values explain all the data: the consistency measure of Feeley et al. (2006)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratelaw.errors import Diagnostic, InputError
from ratelaw.runtime.collaborate.answers import RESTS_ON, Answer, Progress, interval_text, notes, rests_on
from ratelaw.runtime.collaborate.branching import (
    SEARCH_SHARE,
    BranchAndBound,
    Stopping,
    check_memory,
    explore,
)
from ratelaw.runtime.collaborate.claims import Certificate, Certified
from ratelaw.runtime.collaborate.dataset import Dataset, as_ir
from ratelaw.runtime.collaborate.knowledge import Aim, Goal, Role
from ratelaw.runtime.collaborate.settings import MAX_TIME, Clock, Question, Settings, Status
from ratelaw.runtime.collaborate.trust_region import trust_region
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import frame_text, paragraphs
from ratelaw.runtime.workers import WorkerChoice, open_workers

TOLERANCE = 0.005  # of the narrowest half-width, which is 1 for the relative measure
MAIN_SHARE = 0.9  # of the time; the rest is for the widening
SHOWN = 8  # rows of a table in the summary


@dataclass(frozen=True)
class Consistency(Certified):
    """`lower <= measure <= upper`. For consistent data the vector measure is 0, the others 0 or more."""

    measure: str
    lower: float
    upper: float
    verdict: str  # consistent, inconsistent or undecided
    rests_on: str  # of the verdict: point, algebra or samples; empty if undecided
    bound_rests_on: str  # of the outer bound: algebra or samples
    status: Status
    point: pd.Series | None  # the best parameter values found, in natural units
    units: pd.DataFrame  # their values and bounds, and the model at `point`
    limits: pd.DataFrame  # the bounds that hold the outer bound down, by their multipliers
    widening: pd.DataFrame  # the least change of bounds found that makes the data consistent
    history: pd.DataFrame
    boxes: pd.DataFrame
    evaluations: int  # of the model, each for all units and with gradients
    seconds: float
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return self.units

    def __str__(self) -> str:
        basis = [f"The verdict rests on {RESTS_ON[self.rests_on]}."] if self.rests_on else []
        if self.rests_on != self.bound_rests_on:
            basis.append(f"The outer bound rests on {RESTS_ON[self.bound_rests_on]}.")
        effort = f"{self.evaluations} evaluations, {self.seconds:.1f} s"
        parts = [
            f"{self.verdict}: the {self.measure} measure lies in {interval_text(self.lower, self.upper)}",
            paragraphs([*basis, f"Stopped after {effort}: {self.status.value}.", *self.notes]),
        ]
        point = None if self.point is None else self.point.rename_axis("parameter").to_frame("value")
        for title, table in (
            ("What limits the measure", self.limits),
            ("A widening that restores consistency", self.widening),
            ("The best point", point),
        ):
            if table is not None and len(table):
                more = f"\n... and {len(table) - SHOWN} more" if len(table) > SHOWN else ""
                parts.append(f"{title}:\n{frame_text(table.head(SHOWN))}{more}")
        return "\n\n".join(parts)


def consistency(
    problem: Problem,
    measure: str = Question.measure,
    tolerance: float | None = None,
    *,
    method: str = Question.method,
    sign_only: bool = False,
    max_time: float | None = MAX_TIME,
    workers: WorkerChoice = None,
    progress: Progress | None = None,
    **options: Any,
) -> Consistency:
    """Bound the measure until the gap is within `tolerance`, the sign is known, or the time is up.

    The relative measure is the largest γ for which some parameter values keep every unit within
    `lower + γ (value - lower)` and `upper - γ (upper - value)`; the absolute one has `lower + γ` and
    `upper - γ`. The vector measure is the least sum of amounts by which bounds have to widen.
    The options are the fields of `Settings`; see docs/collaboration.md.
    """
    question = Question(measure, tolerance, method, sign_only)
    return measured(problem, question, Settings.of(options), Clock.of(max_time), workers, progress)


def measured(
    problem: Problem,
    question: Question,
    settings: Settings,
    clock: Clock,
    workers: WorkerChoice,
    progress: Progress | None,
) -> Consistency:
    dataset = Dataset(as_ir(problem), settings)
    knowledge = dataset.knowledge
    if not any(response.role is Role.UNIT for response in knowledge.responses):
        hint = "add `measure` lines or a table of data"
        raise InputError(Diagnostic("there are no data to be consistent with", hint=hint))
    goal = Goal.of(knowledge, Aim[question.measure.upper()])
    tolerance = question.tolerance or _default_tolerance(goal)
    stopping = Stopping(tolerance, sign_matters=True, sign_only=question.sign_only)
    if question.method == "trust-region":
        answer = Answer(goal)
        trust_region(dataset, answer, tolerance, stopping.enough, clock.share(MAIN_SHARE), progress)
    else:
        answer = bound_measure(dataset, goal, stopping, clock.share(MAIN_SHARE), workers, progress)
    widening = _widening(dataset, answer, clock)

    basis = rests_on(answer.tree)
    return Consistency(
        question.measure,
        *answer.interval,
        verdict=answer.verdict,
        rests_on={"consistent": "point", "inconsistent": basis}.get(answer.verdict, ""),
        bound_rests_on=basis,
        status=answer.status,
        point=knowledge.natural(answer.best.x) if answer.best else None,
        units=_units(dataset, answer),
        limits=answer.limits(knowledge),
        widening=widening,
        history=answer.history_frame(),
        boxes=answer.boxes_frame(knowledge),
        evaluations=answer.evaluations,
        seconds=clock.elapsed,
        notes=(*dataset.notes, *notes(knowledge, [answer])),
        _certificate=Certificate.of(dataset, [answer]),
    )


def _default_tolerance(goal: Goal) -> float:
    widths = goal.spans[goal.soft] / goal.weights[goal.soft]
    return TOLERANCE * float(min(widths[widths > 0], default=1.0))


def bound_measure(
    dataset: Dataset,
    goal: Goal,
    stopping: Stopping,
    clock: Clock,
    workers: WorkerChoice,
    progress: Progress | None,
) -> Answer:
    check_memory(dataset, goal)
    answer, early = Answer(goal), clock.share(SEARCH_SHARE)
    with open_workers(workers) as pool:
        explore(dataset, answer, dataset.starts, stopping.enough, early)
        BranchAndBound(dataset, answer, stopping, clock).run(pool, "measure", progress)
    return answer


def _units(dataset: Dataset, answer: Answer) -> pd.DataFrame:
    rows = [
        (r.name, r.value, r.lower, r.upper, answer.best.values[k] if answer.best else math.nan)
        for k, r in enumerate(dataset.knowledge.responses)
        if r.role is Role.UNIT
    ]
    return pd.DataFrame(rows, columns=["unit", "value", "lower", "upper", "model"])


def _widening(dataset: Dataset, answer: Answer, clock: Clock) -> pd.DataFrame:
    """From a local minimum of the sum of the widenings, each counted as the measure counts it.

    The answer is told of that point, which may be better than its own and may even explain the data.
    """
    rows = []
    if answer.best and answer.best.score < 0:
        aim = Aim.RELATIVE_VECTOR if answer.goal.aim is Aim.RELATIVE else Aim.VECTOR
        goal = Goal.of(dataset.knowledge, aim)
        least = Answer(goal)
        explore(dataset, least, [answer.best.x], math.inf, clock)
        answer.evaluations += least.evaluations
        answer.admit(least.best)
        point = least.best or answer.best
        shortfalls = point.errors[goal.rows] - goal.margins(point.values)
        for side in np.argsort(-shortfalls / goal.scales):
            if (amount := shortfalls[side]) > 0:
                name, old = dataset.knowledge.responses[goal.rows[side]].name, goal.offsets[side]
                rows.append((name, goal.end_of(side), old, old - goal.signs[side] * amount, amount))
    return pd.DataFrame(rows, columns=["unit", "bound", "from", "to", "by"])
