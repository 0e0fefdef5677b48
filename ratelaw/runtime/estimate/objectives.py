"""Costs with several objectives. The merit is their sum."""

import math
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ratelaw.compiler import ir
from ratelaw.compiler.passes.statics import static_problem
from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.runtime.estimate.cost import (
    INFEASIBLE,
    Cost,
    Function,
    FunctionCost,
    ProblemCost,
    infeasible_merit,
    numbers,
)
from ratelaw.runtime.estimate.local import Derivatives
from ratelaw.runtime.estimate.space import Space
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.problem import Problem

#: A way to split the measurements, or for each objective the experiments and observables that it covers.
Grouping = str | Mapping[str, Iterable[str]] | None

_LABELS = {"groups": "group", "experiments": "experiment", "observables": "observable"}


class Several(Cost):
    names: tuple[str, ...] = ()  # of the objectives; empty if only an evaluation tells how many there are
    _weights: Vector | float = 1.0

    def values(self, x: Vector) -> Vector:
        raise NotImplementedError

    def value(self, x: Vector, rough: bool = False) -> float:
        return sum((self._weights * self.values(x)).tolist())

    def row(self, x: Vector) -> list[float]:
        """The merit, the sum of the squared violations, and the objectives."""
        values = self.values(x).tolist()
        levels = self.constraints(x) if self.constraints else np.empty(0)
        valid = all(abs(value) < INFEASIBLE for value in values)
        merit = (infeasible_merit(levels) or sum(values)) if valid else math.inf
        return [merit, sum(level * level for level in levels.tolist() if level < 0), *values]

    def weighted(self, weights: Vector) -> "Several":
        weighted = copy(self)
        weighted._weights = weights
        return weighted

    def __copy__(self) -> "Several":
        """Else `copy` would use `__reduce__`, and compile the problem again."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


class SeveralFunctions(Several, FunctionCost):
    def __init__(self, function: Function, space: Space, constraints: Function | Iterable[Function]) -> None:
        super().__init__(function, space, constraints)
        self._count = 0

    def values(self, x: Vector) -> Vector:
        values = numbers(self._function, x, "the function")
        if len(values) == 1 and not math.isfinite(values[0]):
            return values
        if len(values) < 2 or len(values) != (self._count or len(values)):
            wanted = f"{self._count} objectives every time" if self._count else "two or more objectives"
            raise InputError(f"the function must return {wanted}, not {len(values)}")
        self._count = len(values)
        return values


def split(problem: ir.Problem, grouping: Grouping) -> dict[str, list[ir.Measurement]]:
    """The measurements of each objective. By default the first way that gives several is taken."""
    if grouping is None:
        usable = [way for way in _LABELS if way != "groups" or any(m.group for m in problem.measurements)]
        splits = (split(problem, way) for way in usable)
        return next((parts for parts in splits if len(parts) > 1), {})
    parts: dict[str, list[ir.Measurement]] = {}
    if isinstance(grouping, str):
        if grouping not in _LABELS:
            message = f"the objectives must be {', '.join(_LABELS)} or named sets, not `{grouping}`"
            raise InputError(Diagnostic(message, hint=suggestion(grouping, _LABELS)))
        for measurement in problem.measurements:
            parts.setdefault(getattr(measurement, _LABELS[grouping]) or "ungrouped", []).append(measurement)
        return parts
    known = {name for m in problem.measurements for name in (m.experiment, m.observable)}
    for title, members in grouping.items():
        names = {members} if isinstance(members, str) else set(members)
        if not names:
            raise InputError(f"the objective `{title}` names no experiment or observable")
        if unknown := sorted(names - known):
            message = (
                f"the objective `{title}` needs experiments or observables with data, not `{unknown[0]}`"
            )
            raise InputError(Diagnostic(message, hint=suggestion(unknown[0], known)))
        parts[title] = [m for m in problem.measurements if m.experiment in names or m.observable in names]
    return parts


class SplitProblem(Several, ProblemCost):
    """Each objective is that of its own measurements, plus an equal share of any priors."""

    def __init__(self, problem: Problem, space: Space, rtol: float, atol: float, grouping: Grouping) -> None:
        super().__init__(problem, space, rtol, atol)
        self._grouping, parts = grouping, split(problem.ir, grouping)
        if len(parts) < 2:
            hint = "it needs several experiments, observables or groups of data; for one objective use `fit`"
            raise InputError(Diagnostic("an ensemble needs two or more objectives", hint=hint))
        self.names = tuple(parts)
        self._terms = [
            Problem(replace(problem.ir, measurements=tuple(part))).objective(rtol, atol, priors=False)
            for part in parts.values()
        ]
        if any(unknown.prior for unknown in problem.ir.unknowns):
            self._terms.append(Problem(static_problem(problem.ir, [ir.number(0)])).objective())

    def values(self, x: Vector) -> Vector:
        terms, count = np.array([term(x) for term in self._terms]), len(self.names)
        return terms[:count] + terms[count:].sum() / count

    def derivatives(self) -> Derivatives:
        weights = np.broadcast_to(self._weights, len(self.names)).tolist()

        def weighted_sum(x: Vector) -> tuple[float, Vector, Vector]:
            terms = [
                [weight * part for part in term.value_gradient_curvature(x)]
                for weight, term in zip([*weights, np.mean(weights)], self._terms, strict=False)
            ]
            value, gradient, curvature = (np.sum(parts, axis=0) for parts in zip(*terms, strict=True))
            return value, gradient, curvature

        return weighted_sum

    def __reduce__(self) -> tuple[Any, ...]:
        return SplitProblem, (*self._arguments, self._grouping)
