"""What a maximisation yields, and the parts of it that results show."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
import pandas as pd

from ratelaw.runtime.collaborate.knowledge import Aim, Goal, Knowledge, aim_sign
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
    leaves: list[tuple[Box, float]] = field(default_factory=list)
    deciding: tuple[Box, Suggestion] | None = None
    history: list[tuple[float, int, int, float, float]] = field(default_factory=list)
    boxes: int = 0
    evaluations: int = 0
    undefined: dict[int, str] = field(default_factory=dict)
    solver_failures: int = 0
    refuted: int = 0

    @property
    def attained(self) -> float:
        return self.best.score if self.best else -math.inf

    @property
    def interval(self) -> tuple[float, float]:
        return as_interval(self.goal.aim, self.attained, self.bound)

    def record(self, seconds: float, name: str, progress: Progress | None) -> None:
        self.history.append((seconds, self.evaluations, self.boxes, *self.interval))
        if progress:
            progress(name, *self.interval)

    def history_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.history, columns=["seconds", "evaluations", "boxes", "lower", "upper"])

    def boxes_frame(self, knowledge: Knowledge) -> pd.DataFrame:
        """The final boxes, in natural units, each with its outer bound."""
        columns = {"bound": [aim_sign(self.goal.aim) * bound for _, bound in self.leaves]}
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
            for side in np.flatnonzero(suggestion.prices):
                response = knowledge.responses[goal.rows[side]]
                if math.isfinite(response.lower) or math.isfinite(response.upper):
                    effect = suggestion.prices[side] * (goal.spans[side] or 1.0)
                    end = "lower" if goal.signs[side] > 0 else "upper"
                    rows.append((response.name, response.role.name.lower(), end, effect))
            # Only faces that the box shares with the prior are knowledge; the others are cuts.
            shared = np.array([box.lower == prior.lower, box.upper == prior.upper])
            effects = suggestion.face_prices * shared * prior.radius / box.radius
            rows += [
                (knowledge.ids[k], "parameter", ("lower", "upper")[e], effects[e, k])
                for e, k in np.argwhere(shared)
            ]
        frame = pd.DataFrame(rows, columns=["name", "kind", "bound", "effect"])
        frame = frame[frame["effect"] > max(SMALLEST_SHARE * frame["effect"].max(), 0.0)]
        return frame.sort_values("effect", ascending=False, ignore_index=True)


def as_interval(aim: Aim, attained: float, bound: float) -> tuple[float, float]:
    """From scores to the lower and upper bound of the quantity asked for."""
    return (attained, bound) if aim_sign(aim) > 0 else (0.0 - bound, 0.0 - attained)


def verdict(attained: float, bound: float) -> str:
    return "consistent" if attained >= 0 else "inconsistent" if bound < 0 else "undecided"


def rests_on(trees: list[list[Branch]]) -> str:
    """`samples` if any proof uses a surrogate whose error is an estimate, and otherwise `algebra`."""
    return "samples" if any(b.proof and b.proof.surrogates for tree in trees for b in tree) else "algebra"


RESTS_ON = {
    "algebra": "checked algebra alone",
    "samples": "surrogates, whose errors are estimated from samples and are not proved",
    "point": "parameter values at which the real model was evaluated",
}


def interval_text(lower: float, upper: float, outwards: bool = True, digits: int = 6) -> str:
    """Rounded so that what is printed is still true: outwards for an outer interval, else inwards."""
    if math.isfinite(upper - lower) and upper > lower:
        digits = max(digits, 3 + math.ceil(math.log10(max(abs(lower), abs(upper)) / (upper - lower))))
    modes = (ROUND_FLOOR, ROUND_CEILING) if outwards else (ROUND_CEILING, ROUND_FLOOR)
    digits = 17 if lower == upper and not outwards else min(digits, 17)
    ends = (
        Context(digits, mode).create_decimal(repr(float(v)))
        for v, mode in zip((lower, upper), modes, strict=True)
    )
    return "[{}, {}]".format(*(f"{float(end):.{digits}g}" for end in ends))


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
