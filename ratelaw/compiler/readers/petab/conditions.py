"""Version 1: the wide condition table, and the experiments that pairs of conditions make."""

import math

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.passes.start_values import StartValues
from ratelaw.compiler.readers.names import unused_name
from ratelaw.compiler.readers.petab.rows import Faults, Row
from ratelaw.compiler.readers.petab.scope import Scope
from ratelaw.errors import Span

_Condition = tuple[dict[str, Expr], Span]


class Conditions:
    """The parameter table has been applied to the scope already."""

    def __init__(self, rows: list[Row], scope: Scope, unknowns: list[str], faults: Faults) -> None:
        self._conditions: dict[str, _Condition] = {}
        self._experiments: dict[tuple[str, str], ir.Experiment] = {}
        targets = {column: row.table for row in rows for column in _targets(row)}
        for target, table in targets.items():
            with faults.gathered():
                scope.condition_target(target, table.header_span(target))
        for row in rows:
            with faults.gathered():
                name = row.required("conditionId")
                if name in self._conditions:
                    raise row.error(f"the condition `{name}` is given twice", "conditionId")
                changes: dict[str, Expr] = {}
                self._conditions[name] = changes, row.span("conditionId")
                for target in filter(row.text, _targets(row)):
                    with faults.gathered():
                        changes[target] = scope.formula(row, target)
        self._start = StartValues(scope.model(), unknowns, targets)
        self._names = set(self._conditions)

    def experiment(self, measurement: Row) -> ir.Experiment:
        key = measurement.text("preequilibrationConditionId"), measurement.text("simulationConditionId")
        if key not in self._experiments:
            self._experiments[key] = self._pair(measurement, *key)
        return self._experiments[key]

    def _pair(self, measurement: Row, first: str, second: str) -> ir.Experiment:
        changes, span = measurement.choice("simulationConditionId", self._conditions, "condition")
        if not first:
            return ir.Experiment(second, (ir.Period(0.0, tuple(changes.items())),), span=span)
        before, _ = measurement.choice("preequilibrationConditionId", self._conditions, "condition")
        name = unused_name(f"{second}_after_{first}", self._names)
        self._names.add(name)
        periods = ir.Period(-math.inf, tuple(before.items())), ir.Period(0.0, self._switch(before, changes))
        return ir.Experiment(name, periods, span=span)

    def _switch(self, before: dict[str, Expr], after: dict[str, Expr]) -> tuple[tuple[str, Expr], ...]:
        """Constants become what they would be with no pre-equilibration. States change only if listed."""
        changes = {target: self._start.of(value) for target, value in after.items()}
        for name in sorted(self._start.followers([*before, *after]) - set(after)):
            value = self._start.of(ir.symbol(name), after)
            if value != self._start.of(ir.symbol(name), before):
                changes[name] = value
        return tuple(changes.items())


def _targets(row: Row) -> list[str]:
    return [column for column in row.table.columns if column not in ("conditionId", "conditionName")]
