"""What a maximisation yields, and the parts of it that results show."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
import pandas as pd

from ratelaw.runtime.collaborate.knowledge import Aim, Goal, Knowledge
from ratelaw.runtime.collaborate.polynomials import Box
from ratelaw.runtime.collaborate.proofs import Proof
from ratelaw.runtime.collaborate.relaxation import Suggestion
from ratelaw.runtime.collaborate.sampling import Point
from ratelaw.runtime.collaborate.settings import Status
from ratelaw.runtime.results import listed

#: Called with the name of what is being bounded and its two bounds, whenever they may have moved.
Progress = Callable[[str, float, float], None]

SMALLEST_SHARE = 1e-3  # of the largest effect; lesser limits are not listed


@dataclass(frozen=True, eq=False)
class Branch:
    """A box in a tree that is listed depth first: cut along an axis, with its halves next, or a leaf."""

    axis: int | None = None
    proof: Proof | None = None


@dataclass
class Answer:
    """Scores: the best point has `attained`, and none has more than `bound`."""

    goal: Goal
    status: Status = Status.OUT_OF_TIME
    best: Point | None = None
    bound: float = math.inf
    tree: list[Branch] = field(default_factory=lambda: [Branch()])
    leaves: list[tuple[Box, float]] = field(default_factory=list)  # the final boxes, with their bounds
    deciding: tuple[Box, Suggestion] | None = None  # the box whose proof gives `bound`
    history: list[tuple[float, int, int, float, float]] = field(default_factory=list)
    boxes: int = 0
    evaluations: int = 0
    undefined: dict[int, str] = field(default_factory=dict)  # by row, with a reason
    solver_failures: int = 0
    refuted: int = 0  # boxes whose surrogates later samples contradicted

    @property
    def attained(self) -> float:
        return self.best.score if self.best else -math.inf

    @property
    def interval(self) -> tuple[float, float]:
        return as_interval(self.goal.aim, self.attained, self.bound)

    @property
    def verdict(self) -> str:
        return verdict(self.attained, self.bound)

    def admit(self, point: Point | None) -> None:
        """Take account of a point that was found for another goal, with the values that this one needs."""
        if point and (score := self.goal.assured(point.values, point.errors)) > self.attained:
            self.best = replace(point, score=score)
        if self.attained > self.bound:
            self.withdraw()

    def withdraw(self) -> None:
        """Give up the outer bound, which the real model has shown to be wrong."""
        self.status, self.bound = Status.CONTRADICTED, self.goal.ceiling
        self.tree, self.deciding = [Branch()], None
        self.leaves = [(box, self.bound) for box, _ in self.leaves]

    def record(self, seconds: float, name: str, progress: Progress | None) -> None:
        self.history.append((seconds, self.evaluations, self.boxes, *self.interval))
        if progress:
            progress(name, *self.interval)

    def history_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.history, columns=["seconds", "evaluations", "boxes", "lower", "upper"])

    def boxes_frame(self, knowledge: Knowledge) -> pd.DataFrame:
        """The final boxes, in natural units, each with its outer bound."""
        columns = {"bound": [self.goal.aim.sign * bound for _, bound in self.leaves]}
        for k, (name, scale) in enumerate(zip(knowledge.ids, knowledge.scales, strict=True)):
            columns[f"{name} lower"] = [scale.undo(float(box.lower[k])) for box, _ in self.leaves]
            columns[f"{name} upper"] = [scale.undo(float(box.upper[k])) for box, _ in self.leaves]
        return pd.DataFrame(columns)

    def limits(self, knowledge: Knowledge) -> pd.DataFrame:
        """How fast the outer bound gives way as each bound moves outwards, per half of its interval.

        Feeley, Seiler, Packard and Frenklach (2004) scale the multipliers by the widths in this way.
        """
        rows, goal, prior = [], self.goal, knowledge.box
        if self.deciding:
            box, suggestion = self.deciding
            for side in np.flatnonzero(suggestion.prices).tolist():
                response = knowledge.responses[goal.rows[side]]
                if math.isfinite(response.lower) or math.isfinite(response.upper):
                    effect = suggestion.prices[side] * goal.scales[side]
                    rows.append((response.name, response.role.name.lower(), goal.end_of(side), effect))
            # Only faces that the box shares with the prior are knowledge; the others are cuts.
            shared = np.array([box.lower == prior.lower, box.upper == prior.upper])
            effects = suggestion.face_prices * shared * prior.radius / box.radius
            rows += [
                (knowledge.ids[k], "parameter", ("lower", "upper")[end], effects[end, k])
                for end, k in np.argwhere(shared)
            ]
        frame = pd.DataFrame(rows, columns=["name", "kind", "bound", "effect"])
        frame = frame[frame["effect"] > max(SMALLEST_SHARE * frame["effect"].max(), 0.0)]
        return frame.sort_values("effect", ascending=False, ignore_index=True)


def as_interval(aim: Aim, attained: float, bound: float) -> tuple[float, float]:
    """From scores to the lower and upper bound of the quantity asked for."""
    # Subtracted from 0, since negation would give -0.0.
    return (attained, bound) if aim.sign > 0 else (0.0 - bound, 0.0 - attained)


def verdict(attained: float, bound: float) -> str:
    return "consistent" if attained >= 0 else "inconsistent" if bound < 0 else "undecided"


def rests_on(tree: Iterable[Branch]) -> str:
    """`samples` if any proof uses a surrogate whose error is an estimate, and otherwise `algebra`."""
    return "samples" if any(branch.proof and branch.proof.surrogates for branch in tree) else "algebra"


def weakest(bases: Iterable[str]) -> str:
    """What several outer bounds rest on together."""
    return "samples" if "samples" in set(bases) else "algebra"


RESTS_ON = {
    "algebra": "checked algebra alone",
    "samples": "surrogates, whose errors are estimated from samples and are not proved",
    "point": "parameter values at which the real model was evaluated",
}


_DIGITS, _ALL_DIGITS = 6, 17
_DIGITS_OF_WIDTH = 3  # a narrow interval gets more digits, so that this many of its width show


def interval_text(lower: float, upper: float, outwards: bool = True) -> str:
    """Rounded so that what is printed is still true: outwards for an outer interval, else inwards."""
    if lower == upper and not outwards:
        return f"[{float(lower)!r}, {float(upper)!r}]"
    digits = _DIGITS
    if math.isfinite(upper - lower) and upper > lower:
        shared = math.ceil(math.log10(max(abs(lower), abs(upper)) / (upper - lower)))
        digits = min(max(digits, shared + _DIGITS_OF_WIDTH), _ALL_DIGITS)

    def rounded(value: float, up: bool) -> str:
        context = Context(digits, ROUND_CEILING if up else ROUND_FLOOR)
        return f"{float(context.create_decimal(repr(float(value)))):.{digits}g}"

    return f"[{rounded(lower, up=not outwards)}, {rounded(upper, up=outwards)}]"


def notes(knowledge: Knowledge, answers: list[Answer]) -> tuple[str, ...]:
    found = []
    undefined = {row: reason for answer in answers for row, reason in answer.undefined.items()}
    if undefined:
        names = listed((f"`{knowledge.responses[row].name}`" for row in sorted(undefined)), 4)
        found.append(
            f"Undefined at some parameter values: {names} ({undefined[min(undefined)]}). "
            "A feature rules nothing out in a box where that was seen."
        )
    if failures := sum(answer.solver_failures for answer in answers):
        found.append(f"The SDP solvers failed {failures} time(s); the boxes concerned keep wider bounds.")
    if refuted := sum(answer.refuted for answer in answers):
        found.append(
            f"Later samples contradicted the surrogates of {refuted} box(es); those bounds are withdrawn."
        )
    return tuple(found)
