"""A local search as a task: by the compiled trust region, or by one of SciPy's solvers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.runtime.estimate.constrained import Constraints, minimize_constrained
from ratelaw.runtime.estimate.cost import INFEASIBLE, Cost
from ratelaw.runtime.estimate.local import LocalMinimum, minimize_locally
from ratelaw.runtime.estimate.scipy_search import SCIPY_SOLVERS, Bounds, ScipySearch
from ratelaw.runtime.estimate.tasks import Outcome, Task
from ratelaw.runtime.estimate.trust_state import Ending
from ratelaw.runtime.native.structs import Integers
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import Objective

TRUST_REGION = "trust-region"
SETTLING = 15  # evaluations, at most


def local_solver(cost: Cost, name: str | None) -> str:
    """The solver of this name, or the default for the cost."""
    if name is None:
        return TRUST_REGION if cost.objective else "slsqp" if cost.constraints else "l-bfgs-b"
    known = [TRUST_REGION, *SCIPY_SOLVERS] if cost.objective else list(SCIPY_SOLVERS)
    if name not in known:
        message = f"the local solver must be one of {', '.join(known)}, not `{name}`"
        raise InputError(Diagnostic(message, hint=suggestion(str(name), known)))
    if cost.constraints and name == "l-bfgs-b":
        raise InputError("`l-bfgs-b` cannot honour constraints; use `slsqp`")
    return name


def usual_cap(cost: Cost, solver: str) -> int:
    """Evaluations that are enough for all but the slowest searches."""
    has_gradient = cost.objective and (solver == TRUST_REGION or SCIPY_SOLVERS[solver].uses_gradient)
    return 1000 if has_gradient else 300 * (len(cost.space.free) + 1)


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
        cost = cost.weighted(np.array(self.weights)) if self.weights else cost
        outcome = self._start(cost, cancel)
        lower, upper, held = cost.space.lower.copy(), cost.space.upper.copy(), list(self.fixed)
        lower[held] = upper[held] = outcome.x[held]
        objective = cost.rough_objective if self.rough else cost.objective
        if self.solver != TRUST_REGION:
            outcome = self._by_scipy(cost, self.solver, outcome, (lower, upper), cancel)
        elif objective and self.allowed - outcome.evaluations > 1:
            outcome = self._by_trust_region(cost, objective, outcome, (lower, upper), cancel)
        else:  # there is room for one value only
            outcome = self._by_scipy(cost, "powell", outcome, (lower, upper), cancel)
        return replace(outcome, complete=not cancel[0])

    def _start(self, cost: Cost, cancel: Integers) -> Outcome:
        """The best of the points. Its merit is inf unless it is known at the full tolerance."""
        if not 1 < len(self.points) < self.allowed / 2:
            return Outcome(self.points[0], math.inf, 0)
        best = self._evaluate(lambda x: [cost.merit(x, self.rough)], cancel)
        return Outcome(best.x, math.inf if self.rough else best.merit, best.evaluations)

    def _by_scipy(self, cost: Cost, solver: str, start: Outcome, bounds: Bounds, cancel: Integers) -> Outcome:
        allowed = self.allowed - start.evaluations
        return ScipySearch(cost, solver, start, bounds, allowed, self.target, cancel).run().after(start)

    def _by_trust_region(
        self, cost: Cost, objective: Objective, start: Outcome, bounds: Bounds, cancel: Integers
    ) -> Outcome:
        allowed = self.allowed - start.evaluations - 1  # one is kept for the merit
        found = self._trust_region(cost, objective, start.x, bounds, allowed, cancel)
        failed = found.value == math.inf
        hopeless = failed and self.rough and not (cost.constraints or cancel[0])
        merit = math.inf if hopeless else cost.merit(found.x)
        evaluations = found.evaluations + (not hopeless)
        stiffness = np.diag(found.curvature).copy()
        outcome = Outcome(found.x, merit, evaluations, found.evaluations, stiffness).after(start)
        if failed and merit < INFEASIBLE and not self.rough:  # the value exists but its derivatives do not
            return self._by_scipy(cost, "nelder-mead", outcome, bounds, cancel)
        return outcome

    def _trust_region(
        self,
        cost: Cost,
        objective: Objective,
        start: Vector,
        bounds: Bounds,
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
