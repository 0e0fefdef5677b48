"""A local search as a task: by the compiled trust region, or by one of SciPy's solvers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.runtime.estimate.constrained import Constraints, minimize_constrained
from ratelaw.runtime.estimate.cost import INFEASIBLE, Cost, infeasible_merit
from ratelaw.runtime.estimate.local import LocalMinimum, minimize_locally
from ratelaw.runtime.estimate.tasks import BY_USER, Outcome, Task
from ratelaw.runtime.estimate.trust_state import Ending
from ratelaw.runtime.native.structs import Integers
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import Objective

TRUST_REGION = "trust-region"
SETTLING = 15  # evaluations, at most

#: SciPy's solvers: whether each uses gradients, and options that make it run to full precision.
_SCIPY: dict[str, tuple[bool, dict[str, Any]]] = {
    "l-bfgs-b": (True, {"ftol": 1e-13, "gtol": 1e-10, "maxiter": 10**9, "maxfun": 10**9}),
    "slsqp": (True, {"ftol": 1e-13, "maxiter": 1000}),
    "nelder-mead": (False, {"xatol": 1e-13, "fatol": np.inf, "maxiter": 10**9, "adaptive": True}),
    "powell": (False, {"xtol": 1e-8, "ftol": 1e-11}),
}


def local_solver(cost: Cost, name: str | None) -> str:
    """The solver of this name, or the default for the cost."""
    if name is None:
        return TRUST_REGION if cost.objective else "slsqp" if cost.constraints else "l-bfgs-b"
    known = [TRUST_REGION, *_SCIPY] if cost.objective else list(_SCIPY)
    if name not in known:
        message = f"the local solver must be one of {', '.join(known)}, not `{name}`"
        raise InputError(Diagnostic(message, hint=suggestion(str(name), known)))
    if cost.constraints and name == "l-bfgs-b":
        raise InputError("`l-bfgs-b` cannot honour constraints; use `slsqp`")
    return name


def usual_cap(cost: Cost, solver: str) -> int:
    """Evaluations that are enough for all but the slowest searches."""
    has_gradient = cost.objective and (solver == TRUST_REGION or _SCIPY[solver][0])
    return 1000 if has_gradient else 300 * (len(cost.space.free) + 1)


class _Enough(Exception):
    """Leaves one of SciPy's loops."""


@dataclass(frozen=True)
class Descent(Task):
    """Descend from the best of the points. The details are the diagonal of the curvature, if that is known.

    The merit of the outcome is always that of an evaluation at the full tolerance.
    """

    solver: str
    allowed: int  # evaluations
    rough: bool = False  # integrate loosely, and stop once the optimum can be told from others
    settle: bool = False  # fit scales, offsets and noise first, so that the dynamics do not bend to them
    rival: float = math.inf
    target: float = -math.inf
    weights: tuple[float, ...] = ()  # of several objectives
    fixed: tuple[int, ...] = ()

    @property
    def cap(self) -> int:
        return self.allowed

    def run(self, cost: Cost, cancel: Integers) -> Outcome:
        if cancel[0]:
            return Outcome(self.points[0], math.inf, 0, complete=False)
        cost, start, used, known = cost.weighted(np.array(self.weights)), self.points[0], 0, math.inf
        if len(self.points) > 1 and self.allowed > 2 * len(self.points):
            screened = self._evaluate(lambda x: [cost.merit(x, self.rough)], cancel)
            start, used = screened.x, screened.evaluations
            known = math.inf if self.rough else screened.merit
        lower, upper, held = cost.space.lower.copy(), cost.space.upper.copy(), list(self.fixed)
        lower[held] = upper[held] = start[held]
        objective, solver = cost.rough_objective if self.rough else cost.objective, self.solver
        outcome = Outcome(start, known, 0)
        if objective and solver == TRUST_REGION and self.allowed - used > 1:
            found = self._trust_region(
                cost, objective, start, (lower, upper), self.allowed - used - 1, cancel
            )
            evaluated = found.value < math.inf or not self.rough or bool(cost.constraints or cancel[0])
            merit = cost.merit(found.x) if evaluated else math.inf
            details = np.diag(found.curvature).copy()
            outcome = Outcome(found.x, merit, found.evaluations + evaluated, found.evaluations, details)
            if found.value == math.inf and merit < INFEASIBLE and not self.rough:
                solver = "nelder-mead"  # the value exists but its derivatives do not
        if solver != TRUST_REGION or not outcome.evaluations:
            used, derived = used + outcome.evaluations, outcome.with_derivatives
            search = _ScipySearch(cost, (lower, upper), self.allowed - used, self.target, cancel)
            outcome = search.run(outcome, "powell" if solver == TRUST_REGION else solver)
            outcome = replace(outcome, with_derivatives=derived + outcome.with_derivatives)
        return replace(outcome, evaluations=used + outcome.evaluations, complete=not cancel[0])

    def _trust_region(
        self,
        cost: Cost,
        objective: Objective,
        start: Vector,
        bounds: tuple[Vector, Vector],
        allowed: int,
        cancel: Integers,
    ) -> LocalMinimum:
        precision = 0.1 if self.rough else 1e-5
        settings: dict[str, Any] = {
            "lower": bounds[0],
            "upper": bounds[1],
            "max_evaluations": allowed,
            "absolute": precision * cost.absolute,
            "relative": precision * cost.relative,
            "target": self.target,
            "rival": self.rival,
            "cancel": cancel,
            "derivatives": cost.derivatives(),
        }
        if isinstance(cost.constraints, Constraints):
            return minimize_constrained(objective, cost.constraints, start, **settings)
        if not (self.settle and cost.dynamic and allowed > 2 * SETTLING):
            return minimize_locally(objective, start, **settings)
        coarse: dict[str, Any] = {
            "absolute": 100 * cost.absolute,
            "relative": 1e-3,
            "max_evaluations": SETTLING,
        }
        settled = minimize_locally(objective, start, cost.dynamic, **settings | coarse)
        if settled.ending in (Ending.FAILED, Ending.CANCELLED):
            return settled
        settings["max_evaluations"] -= settled.evaluations
        found = minimize_locally(objective, settled.x, **settings)
        return replace(found, evaluations=settled.evaluations + found.evaluations)


class _ScipySearch:
    """Counts every evaluation, finite differences included, and keeps the best feasible one."""

    def __init__(
        self, cost: Cost, bounds: tuple[Vector, Vector], allowed: int, target: float, cancel: Integers
    ) -> None:
        self._cost, self._bounds, self._allowed, self._target, self._cancel = (
            cost,
            bounds,
            allowed,
            target,
            cancel,
        )
        self._used = self._derived = 0
        self._highest, self._unit = -math.inf, 0.0

    def run(self, best: Outcome, solver: str) -> Outcome:
        from scipy.optimize import minimize  # slow to load, and the default path does without it

        cost, (lower, upper), (uses_gradient, options) = self._cost, self._bounds, _SCIPY[solver]
        self._x, self._merit, self._start = best.x, best.merit, best.x
        self._free = free = np.flatnonzero(lower < upper)
        self._exact = uses_gradient and cost.objective is not None
        self._bounded = cost.constraints is not None and solver == "slsqp"
        # The solvers' first steps and differences assume variables of size 1.
        self._origin, self._scale = cost.space.low[free], cost.space.width[free]
        bounds = ((np.array([lower, upper])[:, free] - self._origin) / self._scale).T
        constraints = [{"type": "ineq", "fun": self._levels}] if self._bounded else []
        first = np.clip((best.x[free] - self._origin) / self._scale, *bounds.T)
        try:
            self._allowed -= self._exact or self._bounded  # for the last evaluation, below
            with np.errstate(over="ignore", invalid="ignore"):
                found = minimize(
                    self._evaluate,
                    first,
                    method=solver,
                    jac=self._exact
                    or None,  # A simplex that is clipped collapses onto the bound, so `_point` mirrors it.
                    bounds=None if solver == "nelder-mead" else bounds,
                    constraints=constraints,
                    options=options,
                )
            if self._bounded:
                self._step_inside(self._point(found.x))
        except _Enough:
            pass
        except KeyboardInterrupt:
            self._cancel[0] = BY_USER
        if self._exact and self._merit < INFEASIBLE and self._derived:
            self._merit, self._used = cost.merit(self._x), self._used + 1
        return Outcome(self._x, self._merit, self._used, self._derived)

    def _point(self, unit: Vector) -> Vector:
        if np.isnan(unit).any():
            raise _Enough
        x = self._start.copy()
        x[self._free] = self._origin + unit * self._scale
        return np.clip(2 * np.clip(x, *self._bounds) - x, *self._bounds)

    def _levels(self, unit: Vector) -> Vector:
        assert self._cost.constraints
        return np.nan_to_num(self._cost.constraints(self._point(unit)), nan=-1e10)

    def _step_inside(self, x: Vector) -> None:
        """SLSQP may end just outside. Take the nearest feasible point on the way to the best one known."""
        assert self._cost.constraints
        for share in np.geomspace(1e-14, 1, 29) if self._merit < INFEASIBLE and not self._exact else ():
            nearby = np.clip(x + share * (self._x - x), *self._bounds)
            if (self._cost.constraints(nearby) >= 0).all():
                self._used += 1
                self._keep(nearby, self._cost.merit(nearby))
                return

    def _keep(self, x: Vector, merit: float) -> None:
        if merit < self._merit:
            self._x, self._merit = x, merit

    def _evaluate(self, unit: Vector) -> Any:
        if self._used >= self._allowed or self._cancel[0] or self._merit <= self._target:
            raise _Enough
        cost, x = self._cost, self._point(unit)
        self._used += 1
        gradient = np.zeros(len(x))
        if self._exact and cost.objective:
            self._derived += 1
            value, gradient = (cost.derivatives() or cost.objective.value_and_gradient)(x)[:2]
        else:
            value = cost.value(x) if self._bounded else cost.merit(x)
        valid = -math.inf < value < INFEASIBLE
        violated = infeasible_merit(cost.constraints(x)) if self._bounded and cost.constraints else None
        self._keep(x, violated or (value if value > -math.inf else math.inf))
        if valid:
            # The solvers' tolerances are absolute for values below 1.
            self._unit = self._unit or min(abs(value), 1.0) or 1.0
            value, gradient = value / self._unit, gradient / self._unit
            self._highest = max(self._highest, value)
        elif self._highest == -math.inf:
            raise _Enough
        else:  # line searches retreat from a high wall, but not from inf
            value, gradient = self._highest + abs(self._highest) + 1.0, np.zeros(len(x))
        return (value, gradient[self._free] * self._scale) if self._exact else value
