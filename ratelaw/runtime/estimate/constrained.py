"""Inequality constraints `g(x) >= 0`, and the trust-region solver under them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ratelaw.compiler.passes.statics import static_problem
from ratelaw.errors import SimulationError
from ratelaw.runtime.estimate.local import Derivatives, LocalMinimum, minimize_locally
from ratelaw.runtime.estimate.trust_state import Ending
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import Objective
from ratelaw.runtime.problem import Problem

ROUNDS = 25
EVALUATIONS_PER_ROUND = 150
CLOSE = 1e-7  # to the boundary, on the search scale


class Constraints:
    """Those of a problem, as functions of the search vector."""

    def __init__(self, problem: Problem) -> None:
        formulas = [constraint.expression for constraint in problem.ir.constraints]
        self._count = len(formulas)
        self._objective = Problem(static_problem(problem.ir, formulas)).objective(priors=False)

    def __call__(self, x: Vector) -> Vector:
        """NaN where they cannot be evaluated."""
        try:
            return self._objective.simulations(x)
        except SimulationError:
            return np.full(self._count, math.nan)

    def linearise(self, x: Vector) -> tuple[Vector, Vector]:
        try:
            found = self._objective.linearise(x)
        except SimulationError:
            return self(x), np.zeros((self._count, len(x)))
        return found.simulations, found.jacobian

    def restore(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        """A feasible point near x, by Newton's method, or the last attempt at one."""
        for attempt in range(50):
            levels, slopes = self.linearise(x)
            if not (levels < 0).any():
                break
            # Aiming a little inside keeps rounding from leaving the point just outside.
            inside = 1e-15 * 2.0 ** min(attempt, 25) * (np.abs(slopes) @ (np.abs(x) + 1e-3))
            near = levels < inside
            pull = slopes[levels < 0].sum(axis=0)
            free = ~((x <= lower) & (pull <= 0) | (x >= upper) & (pull >= 0))
            step = np.linalg.lstsq(slopes[near] * free, (2 * inside - levels)[near])[0]
            x = np.clip(x + step, lower, upper)
        return x


def minimize_constrained(
    objective: Objective,
    constraints: Constraints,
    start: ArrayLike,
    lower: Vector,
    upper: Vector,
    *,
    max_evaluations: int = 1000,
    derivatives: Derivatives | None = None,
    **settings: Any,
) -> LocalMinimum:
    """As `minimize_locally`, by an augmented Lagrangian. Equal bounds hold an unknown fixed.

    The result is the best point that meets the constraints exactly; its value is inf if there was none.
    """
    evaluate = derivatives or objective.value_gradient_curvature
    x = constraints.restore(np.clip(np.asarray(start, dtype=float), lower, upper), lower, upper)
    best = LocalMinimum(x, math.inf, 0 * x, np.zeros((len(x), len(x))), 0, Ending.FAILED)
    target, used = settings.pop("target", -math.inf), 0
    settings.pop("rival", None)  # penalised values cannot be compared with it

    def visit(x: Vector) -> tuple[float, Vector, Vector, Vector, Vector]:
        nonlocal best, used
        used += 1
        (value, gradient, curvature), (levels, slopes) = evaluate(x), constraints.linearise(x)
        if value < best.value and (levels >= 0).all():
            best = LocalMinimum(x, value, gradient, curvature, 0, Ending.BUDGET)
        return value if np.isfinite(levels).all() else math.inf, gradient, curvature, levels, slopes

    def penalised(x: Vector) -> tuple[float, Vector, Vector]:
        value, gradient, curvature, levels, slopes = visit(x)
        force = np.maximum(multipliers - weights * levels, 0.0)
        active = slopes * np.sqrt(weights * (force > 0))[:, None]
        penalty = float(((force**2 - multipliers**2) / (2 * weights)).sum())
        return (
            value + penalty if value < math.inf else value,
            gradient - force @ slopes,
            curvature + active.T @ active,
        )

    value, gradient, curvature, levels, slopes = visit(x)
    multipliers, stiffness, previous = np.zeros(len(levels)), 10.0, math.inf
    for _ in range(ROUNDS):
        if not value < math.inf or best.value <= target or max_evaluations - used < 3:
            break
        # Each penalty is as stiff as the objective is across its boundary, so units do not matter.
        norms = np.maximum(np.linalg.norm(slopes, axis=1), 1e-100)
        normals = slopes / norms[:, None]
        bend = ((normals @ curvature) * normals).sum(axis=1) + np.linalg.norm(gradient)
        weights = stiffness * np.maximum(bend, 1e-6 * abs(value) + 1e-100) / norms**2
        allowed = min(EVALUATIONS_PER_ROUND, max_evaluations - used - 2)
        found = minimize_locally(
            objective, x, lower=lower, upper=upper, max_evaluations=allowed, derivatives=penalised, **settings
        )
        if found.ending is Ending.CANCELLED:
            return replace(best, evaluations=used, ending=found.ending)
        x = found.x
        value, gradient, curvature, levels, slopes = visit(x)
        gap = np.max(np.abs(np.minimum(levels, multipliers / weights)) / norms)
        multipliers = np.maximum(multipliers - weights * levels, 0.0)
        if (levels < 0).any():
            visit(constraints.restore(x, lower, upper))
        if found.converged and gap < CLOSE and best.value < math.inf:
            return replace(best, evaluations=used, ending=found.ending)
        if found.converged and gap > 0.25 * previous:
            stiffness *= 10
        previous = gap
    return replace(best, evaluations=used)
