"""Local fits that keep to a problem's constraints, and that can hold a prediction at a value."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ratelaw.errors import SimulationError
from ratelaw.runtime.estimate.constrained import minimize_constrained
from ratelaw.runtime.estimate.local import LocalMinimum, minimize_locally
from ratelaw.runtime.features import Features
from ratelaw.runtime.identify.anchor import Anchor
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import Objective

#: A smaller gain in log-likelihood moves the end of an interval by under 0.3 % of its distance.
GAIN_WORTH_NOTING = 0.01

_ROUNDS = 14  # of the multiplier method
_SOFTNESS = 0.1  # the first width of the penalty on a prediction, as a share of its error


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
    bounds: tuple[Vector, Vector] | None = None,
    rival: float = math.inf,
    max_evaluations: int = 1000,
) -> Refit:
    """Descend until less than `gain` in log-likelihood is left, one of which is `unit` in the objective.

    Without constraints, it gives up if it is not on its way below `rival`.
    """
    (lower, upper), indices = np.array(bounds or (objective.lower, objective.upper)), list(fixed)
    lower[indices] = upper[indices] = start[indices]
    descend: Callable[..., LocalMinimum] = partial(minimize_locally, objective)
    if anchor.constraints is not None:
        descend = partial(minimize_constrained, objective, anchor.constraints)
        max_evaluations *= _ROUNDS
    descend = partial(
        descend, lower=lower, upper=upper, absolute=gain * unit, relative=0.0, max_evaluations=max_evaluations
    )
    if hold is None:
        found = descend(start, rival=rival)
        # Sensitivities change the integrator's steps, and all values that are compared must share theirs.
        value = objective(found.x) if found.value < math.inf else math.inf
        return Refit(found.x, value, found.converged, anchor.satisfied(found.x))

    # Powell's multiplier method: a penalty whose centre moves until the prediction is where it should be.
    x, centre, width, before = start, hold.value, _SOFTNESS * hold.width, math.inf
    for _ in range(_ROUNDS):
        found = descend(x, derivatives=partial(_penalised, objective, hold.feature, centre, unit / width**2))
        x = found.x
        if found.value == math.inf:
            return Refit(x, math.inf, False)
        miss = float(hold.feature(x, False).values[0]) - hold.value
        if abs(miss) <= hold.tolerance:
            break
        stiffer = 0.3 if abs(miss) > before / 4 else 1.0
        centre, width, before = (
            hold.value + (centre - miss - hold.value) * stiffer**2,
            width * stiffer,
            abs(miss),
        )
    return Refit(x, objective(x), found.converged, held=abs(miss) <= hold.tolerance)


def _penalised(
    objective: Objective, feature: Features, centre: float, weight: float, x: Vector
) -> tuple[float, Vector, Vector]:
    (value, gradient, curvature), found = objective.value_gradient_curvature(x), feature(x)
    excess, slope = float(found.values[0]) - centre, found.jacobian[0]
    if not math.isfinite(excess + slope.sum()):
        return math.inf, gradient, curvature
    return (
        value + weight * excess**2 / 2,
        gradient + weight * excess * slope,
        curvature + weight * np.outer(slope, slope),
    )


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
