"""What is minimised: a problem's objective or a Python function, with any constraints.

Methods compare points by one number, the merit. It is the value at a feasible point, a huge number that
grows with the violation at an infeasible one, and inf where the evaluation fails. So a feasible point
always wins, whatever the units of the value and of the constraints.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ratelaw.errors import InputError
from ratelaw.runtime.estimate.constrained import Constraints
from ratelaw.runtime.estimate.local import ADVANCE, Derivatives
from ratelaw.runtime.estimate.space import Space
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import Objective
from ratelaw.runtime.objective.workspace import EVALUATE
from ratelaw.runtime.problem import Problem

INFEASIBLE = 1e150  # merits from here on belong to points that cannot be a result

# Far from an optimum a few digits are enough, and a simulation that needs many steps is hopeless.
ROUGH_RTOL = 1e-6
ROUGH_STEPS = 5000

Function = Callable[[Vector], Any]


def infeasible_merit(levels: Vector) -> float | None:
    """None if all the constraints hold."""
    if (levels >= 0).all():
        return None
    violation = float(-np.minimum(levels, 0.0).sum())
    return 1e51 * INFEASIBLE * min(max(violation, 1e-50), 1e50) if violation < math.inf else math.inf


class Cost:
    space: Space
    kind = "value"
    #: The levels of the constraints, which are all at least 0 at a feasible point.
    constraints: Callable[[Vector], Vector] | None = None
    #: Values that differ by less than `absolute + relative * |value|` count as the same optimum.
    absolute, relative = 1e-8, 1e-6
    #: For the trust region; None if there are no derivatives.
    objective: Objective | None = None
    rough_objective: Objective | None = None
    #: The unknowns that reach the dynamics, if there are others too: scales, offsets, noise.
    dynamic: tuple[int, ...] = ()
    #: No value can be lower.
    least = -math.inf

    def value(self, x: Vector, rough: bool = False) -> float:
        raise NotImplementedError

    def merit(self, x: Vector, rough: bool = False) -> float:
        if self.constraints and (merit := infeasible_merit(self.constraints(x))):
            return merit
        value = self.value(x, rough)
        return value if -math.inf < value < INFEASIBLE else math.inf

    def row(self, x: Vector) -> list[float]:
        """The merit, and whatever else the method needs to know of a point."""
        return [self.merit(x)]

    def weighted(self, weights: Vector) -> "Cost":
        """The weighted sum, if there are several objectives."""
        return self

    def derivatives(self) -> Derivatives | None:
        """What the trust region is to call in place of `objective`."""
        return None

    def resolution(self, value: float) -> float:
        return self.absolute + self.relative * abs(value) if value < INFEASIBLE else 0.0

    def natural(self, x: Vector) -> Vector:
        return x

    def explain(self, x: Vector) -> str:
        """Why the merit is inf."""
        if self.constraints and np.isnan(self.constraints(x)).any():
            return "a constraint is not a number"
        return "the value is not finite, or too large"


class ProblemCost(Cost):
    objective: Objective

    def __init__(self, problem: Problem, space: Space, rtol: float, atol: float) -> None:
        self._arguments = problem, space, rtol, atol
        self.space, self.objective = space, problem.objective(rtol, atol)
        self.rough_objective = self._rough = problem.objective(
            max(rtol, ROUGH_RTOL), atol, max_steps=ROUGH_STEPS
        )
        self.constraints = Constraints(problem) if problem.ir.constraints else None
        self.kind = self.objective.kind
        self._bounds = np.array([(unknown.lower, unknown.upper) for unknown in problem.ir.unknowns]).T
        if self.kind.startswith("sum of squares"):
            # With data that the model can match exactly, what is left is the error of the integration.
            size = sum(measurement.value**2 for measurement in problem.ir.measurements)
            self.absolute, self.relative = (100 * min(rtol, 1e-7)) ** 2 * size, 1e-4
            self.least = 0.0 if self.kind == "sum of squares" else -math.inf
        else:
            self.absolute, self.relative = 0.01, 1e-7
        with self.objective.workspace() as workspace:
            groups = workspace.plan.groups
        dynamic = {k for group in groups for k in group.unknowns[: group.dynamic].tolist()}
        self.dynamic = tuple(sorted(dynamic)) if set(space.free) - dynamic else ()
        for entry in (EVALUATE, ADVANCE):  # now, before any clock starts
            entry.load()

    def value(self, x: Vector, rough: bool = False) -> float:
        return self._rough(x) if rough else self.objective(x)

    def natural(self, x: Vector) -> Vector:
        return np.clip(self.objective.to_natural(x), *self._bounds)  # a logarithm does not come back exactly

    def explain(self, x: Vector) -> str:
        return self.objective.explain(x) or super().explain(x)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments


def numbers(function: Function, x: Vector, what: str) -> Vector:
    """What a user's function returns for a copy of x. Its own exceptions pass."""
    result = function(x.copy())
    try:
        if result is None or np.iscomplexobj(result):
            raise TypeError
        return np.asarray(result, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{what} must return real numbers, not {result!r}") from None


class FunctionCost(Cost):
    def __init__(self, function: Function, space: Space, constraints: Function | Iterable[Function]) -> None:
        self._function, self.space = function, space
        self._constraints = list(constraints) if isinstance(constraints, Iterable) else [constraints]
        if not all(map(callable, (function, *self._constraints))):
            raise InputError("the function and each constraint must be callable with a vector")
        self.constraints = self._levels if self._constraints else None

    def _levels(self, x: Vector) -> Vector:
        return np.concatenate([numbers(constraint, x, "a constraint") for constraint in self._constraints])

    def value(self, x: Vector, rough: bool = False) -> float:
        values = numbers(self._function, x, "the function")
        if len(values) != 1:
            raise InputError(f"the function must return one number, not {len(values)}; see `ensemble`")
        return float(values[0])
