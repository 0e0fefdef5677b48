"""A problem as data collaboration sees it: only unknowns that the responses can depend on."""

import math
from dataclasses import replace

from ratelaw.compiler import ir
from ratelaw.compiler.passes.constants import chosen_experiment
from ratelaw.compiler.passes.values import with_values
from ratelaw.errors import Diagnostic, InputError, suggestion


def without_noise(problem: ir.Problem) -> ir.Problem:
    """With no noise and no priors. Unknowns that only the noise used become known."""
    model, observables = problem.model, {o.name: o for o in problem.observables}
    expressions = [*model.expressions(), *(o.formula for o in problem.observables)]
    expressions += [value for e in problem.experiments for period in e.periods for _, value in period.changes]
    expressions += [f.expression for f in (*problem.predictions, *(unit.feature for unit in problem.units))]
    expressions += [constraint.expression for constraint in problem.constraints]
    used = set().union(*map(ir.names_in, expressions))
    noisy = set().union(*(ir.names_in(o.noise) for o in problem.observables if o.noise is not None))
    in_formula = {o.name: ir.names_in(o.formula) for o in problem.observables}
    for m in problem.measurements:
        for placeholder, override in zip(observables[m.observable].placeholders, m.overrides, strict=True):
            if isinstance(override, str):
                (used if placeholder in in_formula[m.observable] else noisy).add(override)
    used |= {rule.target for rule in model.rates}
    used |= {variable.name for variable in model.variables if variable.role is not ir.Role.PARAMETER}
    problem = with_values(problem, {u.name: 1.0 for u in problem.unknowns if u.name in noisy - used})
    return replace(
        problem,
        unknowns=tuple(replace(unknown, prior=None) for unknown in problem.unknowns),
        observables=tuple(replace(observable, noise=None) for observable in problem.observables),
    )


def named_feature(problem: ir.Problem, name: str, time: float | None, experiment: str | None) -> ir.Feature:
    """A `predict` or `measure` line or an unknown; or, with a time, an observable or any quantity."""
    features = {
        unknown.name: ir.Feature(unknown.name, ir.symbol(unknown.name)) for unknown in problem.unknowns
    }
    features |= {f.name: f for f in (*(unit.feature for unit in problem.units), *problem.predictions)}
    model = problem.model
    formulas = {v.name: ir.symbol(v.name) for v in model.variables}
    formulas |= {r.name: ir.symbol(r.name) for r in model.reactions}
    formulas |= problem.observable_formulas()
    if time is None:
        if name in features and experiment is None:
            return features[name]
        if name in formulas or name in features:
            hint = "a time, and with it an experiment, belongs to a state or an observable"
            raise InputError(Diagnostic(f"`{name}` has no single value here: give it a time", hint=hint))
    if time is None or name not in formulas:
        hint = suggestion(name, features if time is None else formulas)
        raise InputError(Diagnostic(f"there is no `{name}` to predict", hint=hint))
    if problem.experiments:
        experiment = chosen_experiment(problem, experiment).name
    if math.isnan(time):
        raise InputError("the time has to be a number")
    expression = ir.call("at", formulas[name], ir.number(time))
    return ir.Feature(f"{name}({time:g})", expression, experiment)
