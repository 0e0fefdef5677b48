"""The measurements of a table as dataset units."""

import math
from collections import Counter
from typing import Any

import numpy as np

from ratelaw.compiler import ir
from ratelaw.errors import Diagnostic, InputError, SimulationError
from ratelaw.runtime.collaborate.knowledge import Response, Role
from ratelaw.runtime.collaborate.polynomials import Vector
from ratelaw.runtime.collaborate.settings import SIGMAS, Settings
from ratelaw.runtime.features import FeatureValues
from ratelaw.runtime.objective.likelihood import Likelihood
from ratelaw.runtime.objective.objective import MAX_STEPS, Objective
from ratelaw.runtime.problem import Problem


class Simulations:
    """The model of each measurement, on its observable's scale. It is called as `Features` are."""

    def __init__(self, problem: ir.Problem, rtol: float, atol: float) -> None:
        self._arguments = problem, rtol, atol
        self._likelihood = Likelihood(problem)
        self._objective = Objective(self._likelihood, rtol, atol, False, MAX_STEPS)

    def __call__(self, x: Vector, gradients: bool = True) -> FeatureValues:
        count, likelihood = len(self._likelihood.data), self._likelihood
        try:
            if gradients:
                at = self._objective.linearise(x)
                values, jacobian = at.simulations, likelihood.slope(at.simulations)[:, None] * at.jacobian
            else:
                values, jacobian = self._objective.simulations(x), np.empty((count, 0))
        except SimulationError as error:
            nothing = np.full((count, len(x) * gradients), math.nan)
            return FeatureValues(np.full(count, math.nan), nothing, (error.diagnostics[0].message,) * count)
        return FeatureValues(likelihood.transformed(values), jacobian, (None,) * count)

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulations, self._arguments


def table_units(problem: ir.Problem, settings: Settings) -> list[Response]:
    """On the observables' scales. Measurements that one simulated value has to explain share a `model`."""
    observables = {observable.name: observable for observable in problem.observables}
    deviations = None if settings.has_widths else _nominal_deviations(problem)
    series = problem.series()
    units, seen, models = [], Counter[str](), dict[object, str]()
    for k, m in enumerate(problem.measurements):
        name = f"{m.observable}({m.time:g})"
        if len(problem.experiments) > 1:
            name += f" in {m.experiment}"
        seen[name] += 1
        if seen[name] > 1:
            name += f" #{seen[name]}"
        scale = observables[m.observable].transformation
        value = scale.apply(m.value)
        if deviations is None:
            width = settings.width_at(m.value)
            lower, upper = scale.apply(m.value - width), scale.apply(m.value + width)
        else:
            width = (settings.sigmas or SIGMAS) * float(deviations[k])
            lower, upper = value - width, value + width
        model = models.setdefault((series[k], m.time), name)
        units.append(Response(name, Role.UNIT, value, lower, upper, model=model))
    return units


def _nominal_deviations(problem: ir.Problem) -> Vector:
    hint = "or give the bounds as `width` or `relative_width`"
    measured = {m.observable for m in problem.measurements}
    if all(o.noise is None for o in problem.observables if o.name in measured):
        raise InputError(Diagnostic("the data have no noise to take bounds from", hint=f"state it, {hint}"))
    objective = Problem(problem).objective(priors=False)
    unset = np.isnan(objective.nominal)
    at = objective.linearise(np.where(unset, objective.lower / 2 + objective.upper / 2, objective.nominal))
    for k in np.flatnonzero(unset & at.noise_jacobian.any(axis=0)):
        message = f"the noise depends on `{objective.ids[k]}`, which has no nominal value"
        raise InputError(Diagnostic(message, problem.unknowns[k].span, f"give it one, {hint}"))
    return at.noise * np.where(at.likelihood.is_laplace, math.sqrt(2), 1.0)
