"""What must hold of a problem, whichever format it came from. All faults are reported together."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from ratelaw.compiler import ir
from ratelaw.compiler.ir.problem import PRIOR_FAMILIES
from ratelaw.compiler.passes.structure import CycleError, Structure, in_dependency_order, reachable
from ratelaw.errors import MAX_ERRORS, Diagnostic, InputError


def raise_all(diagnostics: Iterable[Diagnostic]) -> None:
    found = list(dict.fromkeys(diagnostics))
    if len(found) > MAX_ERRORS:
        found[MAX_ERRORS:] = [Diagnostic(f"and {len(found) - MAX_ERRORS} more")]
    if found:
        raise InputError(*found)


def check(problem: ir.Problem) -> None:
    found = [*faulty_unknowns(problem.unknowns), *_data(problem)]
    try:
        structure = Structure(problem.model, problem.unknowns)
    except InputError as error:
        found += error.diagnostics
    else:
        cycles = list(circles(structure))
        found += [*_conflicts(problem, structure), *cycles]
        if not cycles:
            found += [*missing_values(problem, structure), *_open_constraints(problem, structure)]
    raise_all(found)
    if structure.undecided:
        chosen = ", ".join(f"`{name}`" for name in structure.algebraic)
        warnings.warn(
            f"the algebraic rules are taken to determine {chosen}, though they could determine "
            f"`{structure.undecided[0]}` instead; declare constant what they should leave alone",
            stacklevel=2,
        )


def faulty_unknowns(unknowns: Iterable[ir.Unknown]) -> Iterator[Diagnostic]:
    for unknown in unknowns:
        name, lower, upper = f"`{unknown.name}`", unknown.lower, unknown.upper
        if not lower <= upper:
            message = f"the bounds of {name} are reversed: {lower:g} is above {upper:g}"
            yield Diagnostic(message, unknown.span, "write the lower bound first")
        elif lower == upper and math.isinf(lower):
            yield Diagnostic(f"both bounds of {name} are {lower:g}", unknown.span)
        elif unknown.scale is not ir.Scale.LINEAR and lower <= 0:
            message = f"{name} is searched on a logarithmic scale, but its lower bound is {lower:g}"
            yield Diagnostic(message, unknown.span, "use a positive bound or the linear scale")
        if prior := unknown.prior:
            family = PRIOR_FAMILIES[prior.family]
            if not family.accepts(prior.parameters):
                message = f"the {prior.family} prior of {name} needs {family.requirement}"
                yield Diagnostic(message, unknown.span)


def _data(problem: ir.Problem) -> Iterator[Diagnostic]:
    observables = {observable.name: observable for observable in problem.observables}
    starts = {experiment.name: experiment.start for experiment in problem.experiments}
    for m in problem.measurements:
        if not m.time >= starts[m.experiment]:
            start = f"the start of its experiment at {starts[m.experiment]:g}"
            yield Diagnostic(f"the time {m.time:g} lies before {start}", m.span)
        if not math.isfinite(m.value):
            yield Diagnostic(f"the measurement of `{m.observable}` is {m.value}", m.span)
        elif observables[m.observable].transformation is not ir.Scale.LINEAR and m.value <= 0:
            message = f"`{m.observable}` has noise on a logarithmic scale, so it cannot be {m.value:g}"
            yield Diagnostic(message, m.span)
    measured = [observables[name] for name in dict.fromkeys(m.observable for m in problem.measurements)]
    if any(observable.noise is not None for observable in measured):
        hint = "a sum of squares cannot be added to a likelihood: state noise for all data or for none"
        yield from (Diagnostic(f"`{o.name}` has no noise", o.span, hint) for o in measured if o.noise is None)


def _conflicts(problem: ir.Problem, structure: Structure) -> Iterator[Diagnostic]:
    model = problem.model
    rules = Counter(rule.target for rule in (*model.assignments, *model.rates))
    for rule in (*model.assignments, *model.rates):
        if rules[rule.target] > 1:
            yield Diagnostic(f"`{rule.target}` has more than one rule", rule.span)
        elif rule.target in structure.stoichiometry:
            yield Diagnostic(f"`{rule.target}` is changed both by this rule and by reactions", rule.span)
    ruled = structure.assignments.keys() | structure.algebraic.keys()
    setters = [(u.name, "an unknown", u.span) for u in problem.unknowns]
    setters += [(name, f"set by event `{e.name}`", e.span) for e in model.events for name, _ in e.assignments]
    setters += [
        (name, f"set by experiment `{e.name}`", e.span)
        for e in problem.experiments
        for period in e.periods
        for name, _ in period.changes
    ]
    for name, role, span in setters:
        if name in ruled:
            yield Diagnostic(f"`{name}` cannot be {role}, since a rule determines it at all times", span)
    overrides = {name: m.span for m in problem.measurements for name in m.overrides if isinstance(name, str)}
    for name, span in overrides.items():
        if name in ruled or name in structure.states or structure.variables[name].compartment:
            yield Diagnostic(f"`{name}` is not a constant parameter, so it cannot fill a placeholder", span)


def circles(structure: Structure, ignored: Iterable[str] = ()) -> Iterator[Diagnostic]:
    """Each cycle of rules or initial values that passes through none of the `ignored` names."""
    names = [*structure.assignments, *structure.variables]
    reported: set[str] = set(ignored)
    for needs in (structure.needs_now, structure.needs_at_start):
        while cycle := _first_cycle(in_dependency_order(names, needs, reported)):
            reported.update(cycle)
            place = structure.assignments.get(cycle[0]) or structure.variables[cycle[0]]
            path = " -> ".join((*cycle, cycle[0]) if len(cycle) < 12 else (*cycle[:10], "...", cycle[0]))
            yield Diagnostic(f"`{cycle[0]}` is defined in a circle: {path}", place.span)


def _first_cycle(walk: Iterator[str]) -> tuple[str, ...]:
    try:
        list(walk)
    except CycleError as error:
        return error.args
    return ()


def missing_values(
    problem: ir.Problem, structure: Structure, outputs: Iterable[ir.Expr] = ()
) -> Iterator[Diagnostic]:
    for variable, experiment in lacking_values(problem, structure, outputs):
        where = f" in experiment `{experiment.name}`" * (len(problem.experiments) > 1)
        yield Diagnostic(
            f"`{variable.name}` has no value{where}", variable.span, _how_to_give(problem, variable)
        )


def lacking_values(
    problem: ir.Problem, structure: Structure, outputs: Iterable[ir.Expr]
) -> Iterator[tuple[ir.Variable, ir.Experiment]]:
    """Variables that the dynamics, the data or the outputs need and that have no value, and where first."""
    unset = _without_value(problem, structure)
    if not unset:
        return
    always = _needed_by_dynamics(problem.model, structure).union(*map(ir.names_in, outputs))
    measured = _needed_by_data(problem)
    for experiment in problem.experiments:
        opening = dict(experiment.periods[0].changes)
        later = [value for period in experiment.periods[1:] for _, value in period.changes]
        roots = always.union(measured[experiment.name], *map(ir.names_in, later))
        needed = {*in_dependency_order(roots, structure.needs_at_start, known=opening)}
        # The opening changes are computed from the values that they replace.
        needed |= reachable(set().union(*map(ir.names_in, opening.values())), structure.needs_at_start)
        yield from ((structure.variables[name], experiment) for name in sorted(needed & unset))
        unset -= needed


def _how_to_give(problem: ir.Problem, variable: ir.Variable) -> str:
    """Only `.kin` files are written by hand, so only they get a hint."""
    if not (problem.sources and problem.sources[0].lower().endswith(".kin")):
        return ""
    if variable.role is not ir.Role.PARAMETER or not variable.constant:
        return "give it an initial value, or `set` it in each experiment"
    hint = "add `in [low, high]` to fit it, or `= value` to fix it, or set it in each experiment"
    imported = variable.span is not None and variable.span.file != problem.sources[0]
    return f"write `parameter {variable.name}` in the .kin file and {hint}" if imported else hint


def _without_value(problem: ir.Problem, structure: Structure) -> set[str]:
    given = structure.assignments.keys() | structure.algebraic.keys() | {u.name for u in problem.unknowns}
    return {name for name, variable in structure.variables.items() if variable.initial is None} - given


def _needed_by_dynamics(model: ir.Model, structure: Structure) -> set[str]:
    expressions = [*(rule.expression for rule in model.rates), *(rule.residual for rule in model.algebraic)]
    expressions += [coefficient for row in structure.stoichiometry.values() for coefficient in row.values()]
    for event in model.events:
        expressions += [e for e in (event.trigger, event.delay, event.priority) if e is not None]
        expressions += [value for _, value in event.assignments]
    reactions = {name for row in structure.stoichiometry.values() for name in row}
    sizes = {c for c, species in structure.concentrations.items() if structure.stoichiometry.keys() & species}
    return set(structure.states).union(reactions, sizes, *map(ir.names_in, expressions))


def _needed_by_data(problem: ir.Problem) -> dict[str, set[str]]:
    """By experiment."""
    uses = {}
    for o in problem.observables:
        in_noise = set() if o.noise is None else ir.names_in(o.noise)
        uses[o.name] = (ir.names_in(o.formula) | in_noise).difference(o.placeholders)
    needed: dict[str, set[str]] = defaultdict(set)
    for m in problem.measurements:
        needed[m.experiment].update(uses[m.observable], (v for v in m.overrides if isinstance(v, str)))
    return needed


def _open_constraints(problem: ir.Problem, structure: Structure) -> Iterator[Diagnostic]:
    unset = _without_value(problem, structure)
    for constraint in problem.constraints:
        for name in sorted(reachable(ir.names_in(constraint.expression), structure.needs_at_start) & unset):
            hint = "a constraint sees declared values, not those that experiments set"
            yield Diagnostic(f"`{name}` has no value in this constraint", constraint.span, hint)
