"""SciPy's local solvers, held to a budget of evaluations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ratelaw.runtime.estimate.cost import INFEASIBLE, Cost, infeasible_merit
from ratelaw.runtime.estimate.tasks import BY_USER, Outcome
from ratelaw.runtime.native.structs import Integers
from ratelaw.runtime.objective.likelihood import Vector

Bounds = tuple[Vector, Vector]


@dataclass(frozen=True)
class ScipySolver:
    uses_gradient: bool
    options: dict[str, Any]  # that make it run to full precision


SCIPY_SOLVERS = {
    "l-bfgs-b": ScipySolver(True, {"ftol": 1e-13, "gtol": 1e-10, "maxiter": 10**9, "maxfun": 10**9}),
    "slsqp": ScipySolver(True, {"ftol": 1e-13, "maxiter": 1000}),
    "nelder-mead": ScipySolver(False, {"xatol": 1e-13, "fatol": np.inf, "maxiter": 10**9, "adaptive": True}),
    "powell": ScipySolver(False, {"xtol": 1e-8, "ftol": 1e-11}),
}


class _Enough(Exception):
    """Leaves one of SciPy's loops."""


class ScipySearch:
    """Counts every evaluation, finite differences included, and keeps the best feasible one.

    SciPy sees the free unknowns in the unit cube, since its first steps and differences assume a size of 1.
    """

    def __init__(
        self,
        cost: Cost,
        solver: str,
        start: Outcome,
        bounds: Bounds,
        allowed: int,
        target: float,
        cancel: Integers,
    ) -> None:
        self._cost, self._solver, self._bounds = cost, solver, bounds
        self._target, self._cancel = target, cancel
        self._start, self._x, self._merit = start.x, start.x, start.merit
        self._free = np.flatnonzero(bounds[0] < bounds[1])
        self._origin, self._width = cost.space.low[self._free], cost.space.width[self._free]
        self._has_gradient = SCIPY_SOLVERS[solver].uses_gradient and cost.objective is not None
        self._sees_constraints = cost.constraints is not None and solver == "slsqp"
        # Either kind ends with one more evaluation.
        self._allowed = allowed - (self._has_gradient or self._sees_constraints)
        self._evaluations = self._with_derivatives = 0
        self._highest, self._value_unit = -math.inf, 0.0

    def run(self) -> Outcome:
        from scipy.optimize import minimize  # slow to load, and the default path does without it

        bounds = ((np.array(self._bounds)[:, self._free] - self._origin) / self._width).T
        first = np.clip((self._start[self._free] - self._origin) / self._width, *bounds.T)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                found = minimize(
                    self._evaluate,
                    first,
                    method=self._solver,
                    jac=self._has_gradient or None,
                    # A simplex that is clipped collapses onto the bound, so `_point` mirrors it instead.
                    bounds=None if self._solver == "nelder-mead" else bounds,
                    constraints=[{"type": "ineq", "fun": self._levels}] if self._sees_constraints else [],
                    options=SCIPY_SOLVERS[self._solver].options,
                )
            if self._sees_constraints:
                self._step_inside(self._point(found.x))
        except _Enough:
            pass
        except KeyboardInterrupt:
            self._cancel[0] = BY_USER
        if self._with_derivatives and self._merit < INFEASIBLE:
            # Sensitivities take part in the error test, and so change the last digits of the value.
            self._merit = self._cost.merit(self._x)
            self._evaluations += 1
        return Outcome(self._x, self._merit, self._evaluations, self._with_derivatives)

    def _point(self, unit: Vector) -> Vector:
        if np.isnan(unit).any():
            raise _Enough
        x = self._start.copy()
        x[self._free] = self._origin + unit * self._width
        return np.clip(2 * np.clip(x, *self._bounds) - x, *self._bounds)

    def _levels(self, unit: Vector) -> Vector:
        assert self._cost.constraints
        return np.nan_to_num(self._cost.constraints(self._point(unit)), nan=-1e10)

    def _step_inside(self, x: Vector) -> None:
        """SLSQP may end just outside. Take the nearest feasible point on the way to the best one known."""
        assert self._cost.constraints
        if self._has_gradient or not self._merit < INFEASIBLE:
            return
        for share in np.geomspace(1e-14, 1, 29):
            nearby = np.clip(x + share * (self._x - x), *self._bounds)
            if (self._cost.constraints(nearby) >= 0).all():
                self._evaluations += 1
                self._keep(nearby, self._cost.merit(nearby))
                return

    def _keep(self, x: Vector, merit: float) -> None:
        if merit < self._merit:
            self._x, self._merit = x, merit

    def _evaluate(self, unit: Vector) -> Any:
        if self._evaluations >= self._allowed or self._cancel[0] or self._merit <= self._target:
            raise _Enough
        cost, x = self._cost, self._point(unit)
        self._evaluations += 1
        gradient = np.zeros(len(x))
        if self._has_gradient and cost.objective:
            self._with_derivatives += 1
            value, gradient = (cost.derivatives() or cost.objective.value_and_gradient)(x)[:2]
        else:
            value = cost.value(x) if self._sees_constraints else cost.merit(x)
        violated = self._sees_constraints and cost.constraints and infeasible_merit(cost.constraints(x))
        self._keep(x, violated or (value if value > -math.inf else math.inf))
        if -math.inf < value < INFEASIBLE:
            # The solvers' tolerances are absolute for values below 1.
            self._value_unit = self._value_unit or min(abs(value), 1.0) or 1.0
            value, gradient = value / self._value_unit, gradient / self._value_unit
            self._highest = max(self._highest, value)
        elif self._highest == -math.inf:
            raise _Enough
        else:  # line searches retreat from a high wall, but not from inf
            value, gradient = self._highest + abs(self._highest) + 1.0, np.zeros(len(x))
        return (value, gradient[self._free] * self._width) if self._has_gradient else value
