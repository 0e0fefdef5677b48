"""Warnings about data that can be read, but probably do not mean what they are read as."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import groupby, pairwise

from ratelaw.compiler import ir
from ratelaw.compiler.passes.arithmetic import as_number
from ratelaw.compiler.passes.structure import reachable
from ratelaw.compiler.readers.kin.columns import Column
from ratelaw.compiler.readers.kin.data import Dataset, Reading
from ratelaw.compiler.readers.kin.experiments import Plan
from ratelaw.compiler.readers.kin.scope import Scope
from ratelaw.grammar import syntax
from ratelaw.grammar.kin import spell


def doubt_data(scope: Scope, problem: ir.Problem, data: Dataset) -> None:
    by_column: dict[Column, list[Reading]] = defaultdict(list)
    for reading in data.readings:
        by_column[reading.column].append(reading)
    reacting = {
        name
        for reaction in problem.model.reactions
        for name, _ in set(reaction.reactants) ^ set(reaction.products)
        if not scope.variables[name].boundary
    }
    for column, readings in by_column.items():
        _doubt_concentrations(scope, problem, column, readings)
        if column.header.name in reacting and len(readings[0].sheet.measured) > 1:
            _doubt_measurements(scope, column, readings)
    _doubt_skipping(scope, problem, data)
    _doubt_splitting(scope, data)


def _doubt_concentrations(scope: Scope, problem: ir.Problem, column: Column, readings: list[Reading]) -> None:
    """Simulators write the amount of a species under its bare name. A known initial value gives that away."""
    species = scope.variables[column.header.name]
    if column.header.concentration or species.is_amount or not species.compartment or species.initial is None:
        return
    name, home = species.name, scope.variables[species.compartment]
    size = None if home.initial is None else as_number(home.initial)
    if not size or 0.5 < size < 2:
        return
    initial = as_number(species.initial.xreplace({ir.symbol(home.name): ir.number(size)}))
    as_declared = {
        experiment.name
        for experiment in problem.experiments
        if experiment.periods[0].start == 0
        and not any({name, home.name} & dict(p.changes).keys() for p in experiment.periods if p.start == 0)
    }
    starts = [each.value for each in readings if each.time == 0 and each.experiment in as_declared]
    if initial and starts and all(math.isclose(value, initial * size, rel_tol=0.1) for value in starts):
        scope.warn(
            f"this column is read as the concentration of `{name}`, which starts at {initial:g}, but its "
            f"{starts[0]:g} at time 0 is the amount in `{home.name}`",
            column.span,
            f"Give concentrations, or read it as an `observable` for `{name} * {home.name}`",
        )


def _doubt_measurements(scope: Scope, column: Column, readings: list[Reading]) -> None:
    """Spreadsheets often head the initial concentration of each run with the name of the species."""
    runs = groupby(readings, key=lambda reading: reading.value)
    if any(each.value for each in readings) and all(len({each.time for each in run}) > 2 for _, run in runs):
        name, start = spell(column.header.name), spell(scope.fresh(f"{column.header.name}_0"))
        header = spell(readings[0].sheet.table.heading(column.key))
        scope.warn(
            f"this column is read as measurements of `{column.name}`, but does not change with time",
            column.span,
            f"If it is the initial value, write `parameter {start}` and `species {name} = {start}`, and add "
            f"to the `data` line: columns {header} as {start}",
        )


def _doubt_skipping(scope: Scope, problem: ir.Problem, data: Dataset) -> None:
    changed = {name for each in problem.experiments for period in each.periods for name, _ in period.changes}
    for sheet in data.sheets:
        for name, word in sheet.skipped_conditions.items():
            if name not in changed:
                message = f"`{word.text}` is skipped, so `{name}` has its declared value in every experiment"
                scope.warn(message, word.span, f"Without the `skip`, the column sets `{name}`")


def _doubt_splitting(scope: Scope, data: Dataset) -> None:
    """An input that was logged during one run also gives rows with different conditions."""
    times: dict[int, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for reading in data.readings:
        times[id(reading.sheet)][reading.experiment].append(reading.time)
    for sheet in data.split:
        spans = sorted((min(each), max(each)) for each in times[id(sheet)].values())
        if len(spans) > 1 and all(end < start for (_, end), (start, _) in pairwise(spans)):
            scope.warn(
                "each combination of conditions is read as an experiment that starts at time 0, but their "
                "times follow one another as in a single run",
                sheet.line.path.span,
                "Write changes during a run with `at`, or name the experiments in an `experiment` column",
            )


def doubt_conditions(
    scope: Scope, problem: ir.Problem, data: Dataset, plans: Collection[Plan], noise_columns: Iterable[str]
) -> None:
    """Experiments that differ only in what nothing uses are fitted with one and the same curve."""
    sets = [change for plan in plans for change in plan.sets]
    places = {change.target.text: change.target.span for change in reversed(sets)}
    places |= {column.name: column.span for sheet in data.sheets for column in sheet.named.values()}
    openings = [dict(experiment.periods[0].changes) for experiment in problem.experiments]
    stated = {change.target.text for change in sets}.union(*data.settings.values())
    varied = [name for name in sorted(stated) if len({opening.get(name) for opening in openings}) > 1]
    if not varied:
        return
    # A `set` line has the values of other conditions written into it, so the IR no longer names them.
    in_sets = (name for change in sets for name in syntax.words(change.value) - {change.target.text})
    always_set = set.intersection(*map(set, openings))

    def needs(name: str) -> set[str]:
        variable, source = scope.variables.get(name), scope.formulas.get(name)
        if source is None and variable and name not in always_set:
            source = variable.initial
        home = {variable.compartment} if variable and variable.compartment else set()
        return home if source is None else home | ir.names_in(source)

    used = reachable({*_used_directly(problem), *in_sets, *noise_columns}, needs)
    for name in varied:
        if name not in used:
            scope.warn(
                f"`{name}` differs between the experiments, but has no effect on them",
                places[name],
                "Use it in an initial value, a rate or an observable",
            )


def _used_directly(problem: ir.Problem) -> set[str]:
    """By the dynamics, and by what is read off a run. Without data, a simulation may show any formula."""
    model = problem.model
    formulas = [
        *replace(
            model, variables=(), assignments=() if problem.measurements else model.assignments
        ).expressions(),
        *(part for each in problem.observables for part in (each.formula, each.noise) if part is not None),
        *(feature.expression for feature in (*problem.predictions, *(u.feature for u in problem.units))),
        *(constraint.expression for constraint in problem.constraints),
        *(value for each in problem.experiments for period in each.periods for _, value in period.changes),
    ]
    boundary = {variable.name for variable in model.variables if variable.boundary}
    states = {*(model.reacting() - boundary), *(rule.target for rule in model.rates), *model.event_targets()}
    return states.union(*map(ir.names_in, formulas))
