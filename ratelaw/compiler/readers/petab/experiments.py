"""Version 2: the long condition table and the experiment table."""

import math

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.readers.names import unused_name
from ratelaw.compiler.readers.petab.rows import Faults, Row
from ratelaw.compiler.readers.petab.scope import Scope
from ratelaw.errors import Span


class Experiments:
    def __init__(self, conditions: list[Row], rows: list[Row], scope: Scope, faults: Faults) -> None:
        known = _read_conditions(conditions, scope, faults)
        schedules: dict[str, dict[float, dict[str, Expr]]] = {}
        spans: dict[str, Span] = {}
        for row in rows:
            with faults.gathered():
                name = row.required("experimentId")
                spans.setdefault(name, row.span("experimentId"))
                _add_period(schedules.setdefault(name, {}), row, known)
        self._experiments = {
            name: ir.Experiment(name, _periods(schedule), span=spans[name])
            for name, schedule in schedules.items()
        }
        self._unchanged = ir.Experiment(unused_name("default", self._experiments))

    def experiment(self, measurement: Row) -> ir.Experiment:
        if not measurement.text("experimentId"):
            return self._unchanged
        return measurement.choice("experimentId", self._experiments, "experiment")


def _read_conditions(rows: list[Row], scope: Scope, faults: Faults) -> dict[str, dict[str, Expr]]:
    conditions: dict[str, dict[str, Expr]] = {}
    # Targets come first, since a value may use one that only a later row introduces.
    for row in rows:
        with faults.gathered():
            scope.condition_target(row.required("targetId"), row.span("targetId"))
    for row in rows:
        with faults.gathered():
            name, target = row.required("conditionId"), row.required("targetId")
            changes = conditions.setdefault(name, {})
            if target in changes:
                raise row.error(f"the condition `{name}` sets `{target}` twice", "targetId")
            changes[target] = scope.formula(row, "targetValue")
    return conditions


def _add_period(
    schedule: dict[float, dict[str, Expr]], row: Row, conditions: dict[str, dict[str, Expr]]
) -> None:
    start = row.number("time")
    if start == math.inf:
        raise row.error("a period starts at a finite time or at `-inf`", "time")
    changes = schedule.setdefault(start, {})
    if row.text("conditionId"):
        added = row.choice("conditionId", conditions, "condition")
        if twice := sorted(changes.keys() & added.keys()):
            raise row.error(f"two conditions set `{twice[0]}` at the same time", "conditionId")
        changes.update(added)


def _periods(schedule: dict[float, dict[str, Expr]]) -> tuple[ir.Period, ...]:
    periods = tuple(ir.Period(start, tuple(schedule[start].items())) for start in sorted(schedule))
    # A pre-equilibration with nothing after it goes on unchanged from time 0.
    return periods if any(map(math.isfinite, schedule)) else (*periods, ir.Period())
