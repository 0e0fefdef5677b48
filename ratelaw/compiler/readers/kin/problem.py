"""A whole `.kin` file as a problem, or all of its errors at once."""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ratelaw.compiler import ir
from ratelaw.compiler.passes.check import circles, faulty_unknowns
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.readers.kin.columns import Roles
from ratelaw.compiler.readers.kin.data import DataReader
from ratelaw.compiler.readers.kin.declarations import check_new_names, declare_names, import_model, set_values
from ratelaw.compiler.readers.kin.doubts import doubt_conditions, doubt_data
from ratelaw.compiler.readers.kin.experiments import (
    ExperimentBuilder,
    check_times,
    name_copies,
    plan_experiments,
)
from ratelaw.compiler.readers.kin.expressions import Translator
from ratelaw.compiler.readers.kin.inert import inert_names
from ratelaw.compiler.readers.kin.knowledge import FeatureBuilder, add_priors, constraints
from ratelaw.compiler.readers.kin.mechanism import build_mechanism, settle_algebraic
from ratelaw.compiler.readers.kin.noise import noise_columns, observe
from ratelaw.compiler.readers.kin.scope import Scope, TooManyErrors, only
from ratelaw.compiler.readers.text import read_text
from ratelaw.errors import MAX_ERRORS, Diagnostic, InputError, Span
from ratelaw.grammar import syntax
from ratelaw.grammar.kin import parse


def read_kin(path: str | os.PathLike[str]) -> ir.Problem:
    file = str(path)
    tree = parse(read_text(path), file)
    scope = Scope(file, tree)
    # A model that cannot be imported ends the reading: each of its names would be reported as unknown.
    with suppress(TooManyErrors), scope.checking():
        problem = _problem(scope, tree.statements)
        if not scope.errors:
            for message in dict.fromkeys(scope.warnings):
                warnings.warn(message, stacklevel=4)  # at the call of `ratelaw.load`
            return problem
        # These hold however the other errors are mended, so they need not wait for the next run.
        scope.errors += faulty_unknowns(problem.unknowns)
        rules = Structure(replace(problem.model, algebraic=(), reactions=()))
        used = set().union(*map(ir.names_in, problem.model.expressions()))
        scope.errors += circles(rules, ignored=used - rules.variables.keys())

    def place(error: Diagnostic) -> tuple[bool, str, int, int]:
        span = error.span or Span(file)
        return span.file != file, span.file, span.line, span.column

    more = [f"stopped after {MAX_ERRORS} errors"] if len(scope.errors) >= MAX_ERRORS else []
    raise InputError(*sorted(scope.errors, key=place), *more)


def _problem(scope: Scope, statements: Sequence[syntax.Statement]) -> ir.Problem:
    base = import_model(scope, statements)
    declared = declare_names(scope, statements)
    if not scope.variables and not scope.errors:
        scope.report("the file declares nothing", Span(scope.file), "start with `species` or `variable`")
    translate = Translator(scope, only(syntax.Function, statements))
    noise = only(syntax.Noise, statements)

    # The tables come before any expression, since their experiments give names such as `S0_1`.
    searched = {each.name for each in declared if each.line.interval}
    given_noise = {name.text for line in noise for name in line.names}
    roles = Roles(searched, noise_columns(noise), given_noise, inert_names(scope, statements, base, searched))
    data = DataReader(scope, roles).read(statements)
    plans = plan_experiments(scope, statements, data)
    repeated = [each.item.name for each in declared if "per" in each.line.options]
    for word in repeated:
        name_copies(scope, plans, word)
    copies = {w.text: [p.copies[w.text] for p in plans.values() if w.text in p.copies] for w in repeated}

    translate.check_functions()
    assigned = {rule.target.text for rule in only(syntax.Rule, statements) if not rule.is_rate}
    unknowns = {}
    for name, unknown in set_values(scope, translate, declared, assigned).items():
        for copy in copies.get(name, [name]):
            unknowns[copy] = replace(unknown, name=copy)
            scope.variables[copy] = replace(scope.variables[copy], initial=scope.variables[name].initial)
    model = build_mechanism(scope, translate, statements, base)

    builder = ExperimentBuilder(scope, translate, data, set(copies))
    timed_model = bool(only(syntax.Timed, statements))
    experiments = tuple(builder.build(plan, timed_model) for plan in plans.values())
    observables, measurements = observe(scope, translate, noise, data.readings)
    check_times(scope, experiments, measurements)
    add_priors(scope, translate, only(syntax.Prior, statements), unknowns, copies, searched)
    limits = constraints(scope, translate, only(syntax.Constraint, statements), plans.values(), set(copies))
    features = FeatureBuilder(scope, translate, set(copies))
    features.add(statements, None)
    for plan in plans.values():
        features.add(plan.body, plan.name)
    if not scope.errors:
        check_new_names(scope, declared)
        valued = {each.name for each in declared if isinstance(each.item.value, syntax.Expression)}
        settle_algebraic(scope, model, base, valued | scope.imported)
    problem = ir.Problem(
        replace(model, variables=tuple(scope.variables.values())),
        tuple(unknowns.values()),
        experiments,
        observables,
        measurements,
        tuple(features.units),
        tuple(features.predictions),
        limits,
        tuple(scope.sources),
    )
    if not scope.errors:
        doubt_data(scope, problem, data)
        doubt_conditions(scope, problem, data, plans.values(), roles.noise_columns)
    return problem
