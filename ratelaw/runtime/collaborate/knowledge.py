"""What is known, and what is asked about it. Neither needs the model, so a certificate can hold both."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratelaw.compiler import ir
from ratelaw.errors import Diagnostic, InputError
from ratelaw.runtime.collaborate.polynomials import EPSILON, Box, Indices, Polynomial, Vector


class Role(Enum):
    UNIT = "a measurement with bounds"
    CONSTRAINT = "prior knowledge"
    TARGET = "a feature to predict"


@dataclass(frozen=True, eq=False)
class Response:
    """A function of the search vector, with the bounds that it has to keep."""

    name: str
    role: Role
    value: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    exact: Polynomial | None = None  # the function itself, if it is a polynomial
    model: str | None = None  # replicates share this name; None for a function of its own

    def has_bounds_of(self, other: "Response") -> bool:
        """Up to the accuracy of noise that depends on a simulation."""
        mine, theirs = (self.value, self.lower, self.upper), (other.value, other.lower, other.upper)
        width = self.upper - self.lower
        return bool(np.allclose(mine, theirs, rtol=1e-14, atol=1e-6 * width if width < math.inf else 0.0))


@dataclass(frozen=True, eq=False)
class Knowledge:
    ids: tuple[str, ...]
    scales: tuple[ir.Scale, ...]
    box: Box  # on the search scale
    responses: tuple[Response, ...]

    def natural(self, x: Vector) -> pd.Series:
        return pd.Series([s.undo(v) for s, v in zip(self.scales, x.tolist(), strict=True)], self.ids, float)


class Aim(Enum):
    RELATIVE = "the largest fraction by which every bound can shrink towards its value"
    ABSOLUTE = "the largest amount by which every bound can shrink"
    VECTOR = "the least sum of the amounts by which bounds have to widen"
    RELATIVE_VECTOR = "the least sum of the fractions by which bounds have to widen"
    HIGHEST = "the highest value over the feasible set"
    LOWEST = "the lowest value over the feasible set"

    @property
    def sign(self) -> float:
        """What a score has to be multiplied by to be the quantity asked for."""
        return -1.0 if self in (Aim.LOWEST, Aim.VECTOR, Aim.RELATIVE_VECTOR) else 1.0


class _Side(NamedTuple):
    row: int
    sign: float
    offset: float
    weight: float = 0.0
    span: float = 0.0


def _sides(row: int, response: Response, aim: Aim) -> list[_Side]:
    """One for each finite bound, the lower first. Only those of units can have a weight or a span."""
    ends = ((1.0, response.lower), (-1.0, response.upper))
    sides = [_Side(row, sign, bound) for sign, bound in ends if math.isfinite(bound)]
    if response.role is not Role.UNIT:
        return sides
    width, is_absolute = response.upper - response.lower, aim in (Aim.ABSOLUTE, Aim.VECTOR)
    if not width and not is_absolute:
        hint = "give it an uncertainty; the absolute measure can say how far the model stays from it"
        raise InputError(Diagnostic(f"the bounds of `{response.name}` have zero width", hint=hint))
    for k, side in enumerate(sides):
        distance = abs(side.offset - response.value)
        weight = distance if aim in (Aim.RELATIVE, Aim.RELATIVE_VECTOR) else float(is_absolute)
        sides[k] = side._replace(weight=weight, span=distance or (width if width < math.inf else 0.0))
    return sides


@dataclass(frozen=True, eq=False)
class Goal:
    """Every question as one maximisation, over the margins `g = sign * (response - offset)` of its sides.

    Sides of weight 0 are hard: g >= 0. Of the others, the score is the least `g / weight`, or if `summed`
    the sum of those that are negative. A lowest value and a vector measure are minus their score.
    """

    aim: Aim
    target: int | None  # the row whose highest or lowest value is sought
    rows: Indices  # among the responses
    models: Indices  # equal for sides that bound the same function
    signs: Vector
    offsets: Vector
    weights: Vector
    spans: Vector  # from each unit's value to this bound, or to the other if that is 0; else 0

    @classmethod
    def of(cls, knowledge: Knowledge, aim: Aim, target: int | None = None) -> "Goal":
        """The order of the sides is part of a certificate's format."""
        sides = [] if target is None else [_Side(target, aim.sign, offset=0.0, weight=1.0)]
        for row, response in enumerate(knowledge.responses):
            sides += _sides(row, response, aim)
        columns = np.array(sides, dtype=float).reshape(-1, len(_Side._fields)).T
        rows = columns[0].astype(np.int64)
        first_rows: dict[str | int, int] = {}
        models = [first_rows.setdefault(r.model or row, row) for row, r in enumerate(knowledge.responses)]
        return cls(aim, target, rows, np.array(models, np.int64)[rows], *columns[1:])

    @property
    def summed(self) -> bool:
        return self.aim in (Aim.VECTOR, Aim.RELATIVE_VECTOR)

    @cached_property
    def soft(self) -> Indices:
        return np.flatnonzero(self.weights > 0)

    @cached_property
    def hard(self) -> Indices:
        return np.flatnonzero(self.weights == 0)

    @property
    def scales(self) -> Vector:
        """What makes the margins of units comparable: their spans, or 1 where there is none."""
        return np.where(self.spans > 0, self.spans, 1.0)

    @cached_property
    def ceiling(self) -> float:
        """The score that no model can exceed, since one value has to fit all the bounds on it."""
        if self.summed:
            return 0.0
        least = math.inf
        for model in np.unique(self.models[self.soft]):
            below, above = (np.flatnonzero((self.models == model) & (self.signs == sign)) for sign in (1, -1))
            gaps = self.offsets[above] - self.offsets[below, None]
            weights = self.weights[above] + self.weights[below, None]
            least = min(least, float((gaps[weights > 0] / weights[weights > 0]).min(initial=math.inf)))
        # With no units at all, the relative measure is 1 wherever the constraints hold.
        is_capped = self.aim is Aim.RELATIVE and (least < math.inf or not self.soft.size)
        return min(least + 4 * EPSILON * abs(least), 1.0 if is_capped else math.inf)

    def end_of(self, side: int) -> str:
        return "lower" if self.signs[side] > 0 else "upper"

    def margins(self, values: Vector) -> Vector:
        return self.signs * (values[..., self.rows] - self.offsets)

    def soft_score(self, margins: Vector) -> Vector:
        """As if there were no hard sides."""
        scores = margins[..., self.soft] / self.weights[self.soft]
        return (
            np.minimum(scores, 0).sum(axis=-1) if self.summed else scores.min(axis=-1, initial=self.ceiling)
        )

    def score(self, margins: Vector) -> Vector:
        """-inf where a hard side fails or a response is undefined."""
        allowed = (margins[..., self.hard] >= 0).all(axis=-1) & ~np.isnan(margins).any(axis=-1)
        return np.where(allowed, self.soft_score(margins), -math.inf)

    def rank(self, margins: Vector) -> tuple[float, float]:
        """Orders points by score; until the hard sides hold, coming nearer to them counts as progress."""
        shortfall = -math.inf if np.isnan(margins).any() else np.minimum(margins[self.hard], 0).sum()
        return float(self.score(margins)), float(shortfall)

    def assured(self, values: Vector, errors: Vector) -> float:
        """The score at a point, if each response may be off by its error."""
        return float(self.score(self.margins(values) - errors[self.rows]))
