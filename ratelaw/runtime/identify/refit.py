"""Local fits that keep to a problem's constraints, and that can hold a prediction at a value."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ratelaw.errors import SimulationError
from ratelaw.runtime.estimate.local import minimize_locally
from ratelaw.runtime.features import Features
from ratelaw.runtime.identify.anchor import Anchor
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import Objective

#: A smaller gain in log-likelihood moves the end of an interval by under 0.3 % of its distance.
GAIN_WORTH_NOTING = 0.01

_ROUNDS = 14  # of the augmented Lagrangian
_SOFTNESS = 0.1  # the first width of a penalty, as a share of the error of what it holds
_MET = 1e-3  # of that width


@dataclass(frozen=True)
class Hold:
    """A prediction that is to come within `tolerance` of `value`. `width` is about its standard error."""

    feature: Features
    value: float
    width: float
    tolerance: float


@dataclass(frozen=True)
class Refit:
    x: Vector
    value: float  # of the objective; inf if it cannot be evaluated or the constraints cannot be met
    converged: bool
    feasible: bool = True
    held: bool = True


def refit(
    anchor: Anchor,
    objective: Objective,
    start: Vector,
    gain: float,
    unit: float,
    *,
    fixed: Iterable[int] = (),
    hold: Hold | None = None,
    rival: float = math.inf,
    max_evaluations: int = 1000,
) -> Refit:
    """Descend until less than `gain` in log-likelihood is left, one of which is `unit` in the objective.

    Without constraints, it gives up if it is not on its way below `rival`.
    """
    descend = partial(
        minimize_locally,
        objective,
        fixed=list(fixed),
        absolute=gain * unit,
        relative=0.0,
        max_evaluations=max_evaluations,
    )
    if anchor.constraints is None and hold is None:
        found = descend(start, rival=rival)
        return Refit(found.x, found.value, found.converged)

    penalty, x, before = _Penalty(anchor, objective, hold, unit), start, np.inf
    for _ in range(_ROUNDS):
        found = descend(x, derivatives=penalty)
        x = found.x
        if found.value == math.inf:
            return Refit(x, math.inf, False)
        misses = penalty.advance(x, before)
        if (misses <= 1).all():
            break
        before = misses
    feasible = bool((penalty.margins(x)[0] >= -penalty.tolerances)[penalty.one_sided].all())
    held = hold is None or bool(misses[-1] <= 1)
    return Refit(x, objective(x) if feasible else math.inf, found.converged, feasible, held)


class _Penalty:
    """The objective plus ((margin - shift) / width)² / 2 for each condition (Powell's multiplier method)."""

    def __init__(self, anchor: Anchor, objective: Objective, hold: Hold | None, unit: float) -> None:
        self._objective, self._unit = objective, unit
        self._parts, widths = [], np.empty(0)
        if anchor.constraints is not None:
            gradients = anchor.constraints(anchor.x).jacobian / anchor.chain
            widths = _SOFTNESS * np.minimum(anchor.errors(gradients), np.abs(gradients) @ anchor.size)
            widths[~(widths > 0)] = _SOFTNESS
            self._parts.append((anchor.constraints, 0.0))
        self.tolerances, count = _MET * widths, len(widths)
        if hold is not None:
            widths = np.append(widths, _SOFTNESS * hold.width)
            self.tolerances = np.append(self.tolerances, hold.tolerance)
            self._parts.append((hold.feature, hold.value))
        self._widths, self._shifts = widths, np.zeros(len(widths))
        self.one_sided = np.arange(len(widths)) < count

    def margins(self, x: Vector, gradients: bool = False) -> tuple[Vector, Vector]:
        found = [(features(x, gradients), target) for features, target in self._parts]
        return np.concatenate([f.values - t for f, t in found]), np.vstack([f.jacobian for f, _ in found])

    def __call__(self, x: Vector) -> tuple[float, Vector, Vector]:
        value, gradient, curvature = self._objective.value_gradient_curvature(x)
        margins, jacobian = self.margins(x, True)
        active = ~(self.one_sided & (margins > self._shifts))
        excess = ((margins - self._shifts) / self._widths)[active]
        slopes = (jacobian / self._widths[:, None])[active]
        if not (np.isfinite(excess).all() and np.isfinite(slopes).all()):
            return math.inf, gradient, curvature
        unit = self._unit
        return (
            value + unit * float(excess @ excess) / 2,
            gradient + unit * excess @ slopes,
            curvature + unit * slopes.T @ slopes,
        )

    def advance(self, x: Vector, before: Vector | float) -> Vector:
        """Update the shifts, and stiffen what hardly improved. Returns the misses in tolerances."""
        margins = self.margins(x)[0]
        misses = np.where(self.one_sided, np.minimum(margins, self._shifts), margins)
        self._shifts = self._shifts - misses
        misses = np.abs(misses) / self.tolerances
        stiffer = np.where((misses > 1) & (misses > before / 4), 0.3, 1.0)
        self._widths, self._shifts = self._widths * stiffer, self._shifts * stiffer**2
        return misses


def polish(anchor: Anchor, objective: Objective, start: Vector) -> Anchor:
    """The anchor at the optimum that is nearest to `start`."""
    value = objective(start)
    if value == math.inf:
        raise SimulationError(objective.explain(start) or "the objective is not finite at these values")
    for _ in range(2):  # the unit of a sum of squares shrinks with it
        found = refit(anchor, objective, start, 1e-7, anchor.unit(value))
        if found.value < value:
            start, value = found.x, found.value
    moved = Anchor(anchor.problem, anchor.values(start), *anchor.tolerances)
    moved.require_noise()
    return moved


def better_note(gain: float) -> list[str]:
    if gain <= GAIN_WORTH_NOTING:
        return []
    return [
        f"The given values are not an optimum: a point that is better by {gain:.3g} in log-likelihood was "
        "found. The results refer to that one, which is saved as `parameters`."
    ]
