"""The measurement table."""

import math

from ratelaw.compiler import ir
from ratelaw.compiler.readers.petab.observables import Output
from ratelaw.compiler.readers.petab.rows import Row
from ratelaw.compiler.readers.petab.scope import Scope


def read_measurement(row: Row, output: Output, experiment: ir.Experiment, scope: Scope) -> ir.Measurement:
    name = output.observable.name
    time, value = row.number("time"), row.number("measurement")
    if time < experiment.start:
        raise row.error(f"this is before the start of its experiment, at time {experiment.start:g}", "time")
    if math.isinf(value):
        raise row.error("a measurement must be finite", "measurement")
    if value <= 0 and output.observable.transformation is not ir.Scale.LINEAR:
        message = f"`{name}` is compared on a logarithmic scale, so its measurements must be positive"
        raise row.error(message, "measurement")
    overrides = []
    for column, count in output.counts.items():
        parts = row.parts(column)
        if len(parts) != count:
            message = f"`{column}` has {len(parts)} value(s), but `{name}` has {count} placeholder(s) for it"
            raise row.error(message, column)
        overrides += [_override(row, column, part, scope) for part in parts]
    return ir.Measurement(name, experiment.name, time, value, tuple(overrides), span=row.span())


def _override(row: Row, column: str, part: str, scope: Scope) -> float | str:
    value = row.number_or_text(column, part)
    if isinstance(value, float) or not value:
        return row.number(column, part)
    if not scope.is_constant(value):
        scope.resolve(value, row.span(column))
        raise row.error(f"`{value}` changes over time, so it cannot fill a placeholder", column)
    scope.use(value)
    return value
