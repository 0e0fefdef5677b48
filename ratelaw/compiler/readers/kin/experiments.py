"""Experiments: what each one sets, and when."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from ratelaw.compiler import ir
from ratelaw.compiler.readers.kin.changes import check_free, schedule, simultaneous
from ratelaw.compiler.readers.kin.data import DEFAULT_EXPERIMENT, Dataset
from ratelaw.compiler.readers.kin.expressions import Context, Translator, Value
from ratelaw.compiler.readers.kin.scope import STATES, Kind, Scope, fault, only
from ratelaw.errors import Span, suggestion
from ratelaw.grammar import syntax


@dataclass(slots=True)
class Plan:
    """An experiment, from its block, from the rows that name it, or from both."""

    name: str
    span: Span
    options: syntax.Options = field(default_factory=dict)
    body: list[syntax.Statement] = field(default_factory=list)
    copies: dict[str, str] = field(default_factory=dict)  # its own name for each per-experiment unknown

    @property
    def sets(self) -> list[syntax.Change]:
        return [change for line in only(syntax.Set, self.body) for change in line.changes]


def plan_experiments(scope: Scope, statements: Sequence[syntax.Statement], data: Dataset) -> dict[str, Plan]:
    plans = {}
    for block in only(syntax.Experiment, statements):
        with scope.checking():
            scope.claim("used for an experiment", block.name)
            plans[block.name.text] = Plan(block.name.text, block.name.span, block.options, block.body)
    implied = [name for name in data.experiments if name not in plans]
    # A misspelt name would make a new experiment, and its rows would miss what the block sets.
    for name, plan in plans.items():
        idle = not any(isinstance(line, syntax.Data | syntax.Measure | syntax.Predict) for line in plan.body)
        if implied and idle and name not in data.experiments:
            hint = suggestion(name, implied) or f"the data belong to `{implied[0]}`, which has no block"
            scope.report(f"no data belong to the experiment `{name}`", plan.span, hint)
    folded = {name.casefold(): name for name in plans}
    for name in implied:
        twin = folded.setdefault(name.casefold(), name)
        if twin != name:
            message = f"the experiments `{name}` and `{twin}` differ only in letter case"
            scope.report(message, data.experiments[name], "spell them alike, or give each its own block")
        if name.startswith("#"):
            hint = "delete the row to leave it out; if this is a name, give the experiment a block"
            scope.report(
                f"is `{name}` an experiment, or a row made into a comment?", data.experiments[name], hint
            )
        plans[name] = Plan(name, data.experiments[name])
    return plans


def name_copies(scope: Scope, plans: dict[str, Plan], unknown: syntax.Word) -> None:
    """Declare a per-experiment unknown's copy for each experiment that does not set it."""
    if not plans:
        plans[DEFAULT_EXPERIMENT] = Plan(DEFAULT_EXPERIMENT, unknown.span)
    for plan in plans.values():
        if any(change.target.text == unknown.text for change in plan.sets):
            continue
        name = f"{unknown.text}_" + re.sub(r"\W", "_", plan.name)
        if name in scope.kinds:
            message = f"in experiment `{plan.name}` this unknown is called `{name}`, but that name is taken"
            scope.report(message, unknown.span)
        else:
            scope.kinds[name] = Kind.PARAMETER
            scope.variables[name] = ir.Variable(name, span=unknown.span)
            plan.copies[unknown.text] = name


class ExperimentBuilder:
    def __init__(self, scope: Scope, translate: Translator, data: Dataset, per_experiment: set[str]) -> None:
        self._scope, self._translate, self._data = scope, translate, data
        self._per_experiment = per_experiment

    def build(self, plan: Plan, timed_model: bool) -> ir.Experiment:
        """`timed_model` says that the file has `at` lines outside its experiments."""
        scope = self._scope
        start, until = 0.0, None
        with scope.checking():
            if option := plan.options.get("from"):
                start = self._translate.number(option.value, "the start")
                if timed_model and start > 0:
                    message = "the `at` lines outside the experiments need a start at time 0"
                    scope.report(message, option.value.span, "move them into the experiments")
            if option := plan.options.get("until"):
                until = self._translate.number(option.value, "the end")
                if until <= start:
                    raise fault("the experiment has to end after it starts", option.value.span)
        opening, later = self._opening(plan), self._later(plan, start)
        if equilibrations := only(syntax.Equilibrate, plan.body):
            self._check_order(plan, equilibrations[0], timed_model)
            periods = [ir.Period(-math.inf, opening), ir.Period(start, later.pop(start, ()))]
        else:
            periods = [ir.Period(start, opening)]
        periods += [ir.Period(time, later[time]) for time in sorted(later)]
        return ir.Experiment(plan.name, tuple(periods), until, plan.span)

    def _check_order(self, plan: Plan, equilibrate: syntax.Equilibrate, timed_model: bool) -> None:
        """Lines in a block take effect in a fixed order, so they must not suggest another."""
        position = plan.body.index(equilibrate)
        for line in only(syntax.Set, plan.body[position:]):
            hint = "move it up, or write `at 0: ...` for a change after the steady state"
            self._scope.report("`set` takes effect before `equilibrate`", line.keyword.span, hint)
        for timed in only(syntax.Timed, plan.body[:position]):
            self._scope.report("`at` takes effect after `equilibrate`", timed.keyword.span, "move it down")
        if timed_model:
            message = "the `at` lines outside the experiments would act during this equilibration"
            self._scope.report(message, equilibrate.keyword.span, "move them into the experiments")

    def _target(self, word: syntax.Word) -> str:
        rule = "an experiment sets only parameters and states"
        return self._scope.expect(word, (*STATES, Kind.PARAMETER), rule)

    def _later(self, plan: Plan, start: float) -> dict[float, tuple[tuple[str, ir.Expr], ...]]:
        scope, translate = self._scope, self._translate

        def moment(node: syntax.Expression) -> float:
            time = translate.number(node, "a time in an experiment")
            if time < start:
                raise fault(f"this is before the experiment starts, at {start:g}", node.span)
            return time

        due = schedule(scope, translate, only(syntax.Timed, plan.body), moment, float)
        return {
            time: simultaneous(scope, translate, changes, self._target) for time, (_, changes) in due.items()
        }

    def _opening(self, plan: Plan) -> tuple[tuple[str, ir.Expr], ...]:
        """In a `set` line a name means its value in this experiment, and in the IR its declared value."""
        scope = self._scope
        columns = self._data.settings.get(plan.name, {})
        values = {name: Value(ir.symbol(copy)) for name, copy in plan.copies.items()}
        values.update((name, Value(ir.number(value))) for name, (value, _) in columns.items())
        sets: dict[str, syntax.Change] = {}
        for change in plan.sets:
            with scope.checking():
                name = self._target(change.target)
                check_free(scope, change.target)
                if name in columns:
                    raise fault(
                        f"`{name}` is also set by the column at {columns[name][1]}", change.target.span
                    )
                if sets.setdefault(name, change) is not change:
                    raise fault(f"`{name}` is set twice in this experiment", change.target.span)
        changed = [*values, *sets]
        with scope.checking():
            for name in self._in_order(sets):
                value = self._translate.value(sets[name].value, Context(values))
                total = value.expression + ir.symbol(name) if sets[name].adds else value.expression
                self._check_direct(sets[name], total, set(changed))
                values[name] = Value(total, value.size, value.depth)
        return tuple((name, values[name].expression) for name in changed if name in values)

    def _in_order(self, sets: Mapping[str, syntax.Change]) -> list[str]:
        needs = {
            name: sorted((sets.keys() & syntax.words(change.value)) - {name}) for name, change in sets.items()
        }
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            first, second = error.args[1][:2]
            raise fault(
                f"`{first}` and `{second}` are set from each other", sets[first].target.span
            ) from None

    def _check_direct(self, change: syntax.Change, value: ir.Expr, changed: set[str]) -> None:
        """Refuses a value in which a `changed` name would mean its declared value, against the rule."""
        name = change.target.text
        if name in self._per_experiment and name in ir.names_in(value):
            raise fault(
                f"`{name}` is set here, so this experiment has no unknown `{name}` to use", change.value.span
            )
        # What is left once the line's own uses are blanked out comes through functions and other names.
        blanks = {other: Value(ir.symbol(f"<{other} as set>")) for other in changed}
        sources = ir.names_in(self._translate(change.value, Context(blanks)))
        declared = self._scope.variables[name].initial
        if declared is not None and (change.adds or name in syntax.words(change.value)):
            sources |= ir.names_in(declared)
        for used in sorted(sources):
            if behind := sorted(self._scope.reach([used], at_start=True) & changed):
                message = f"this value depends indirectly on `{behind[0]}`, which the experiment also sets"
                raise fault(message, change.value.span, f"write it in terms of `{behind[0]}` itself")


def check_times(
    scope: Scope, experiments: Sequence[ir.Experiment], measurements: Sequence[ir.Measurement]
) -> None:
    """Reports the first measurement of each experiment that lies before its start."""
    starts = {experiment.name: experiment.start for experiment in experiments}
    for measurement in measurements:
        start = starts.get(measurement.experiment, -math.inf)
        if measurement.time < start:
            message = (
                f"this is measured at time {measurement.time:g}, before its experiment starts at {start:g}"
            )
            scope.report(
                message, measurement.span, "an earlier start is written `experiment name from T { ... }`"
            )
            del starts[measurement.experiment]
