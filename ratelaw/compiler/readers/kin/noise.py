"""`noise` lines, and the observables and measurements that they make of the data."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from ratelaw.compiler import ir
from ratelaw.compiler.passes.arithmetic import as_number
from ratelaw.compiler.readers.kin.columns import Column, Sheet
from ratelaw.compiler.readers.kin.data import Reading, finite_number
from ratelaw.compiler.readers.kin.expressions import Context, Translator
from ratelaw.compiler.readers.kin.scope import MEASURABLE, Kind, Scope, fault
from ratelaw.errors import InputError, Span
from ratelaw.grammar import syntax
from ratelaw.grammar.kin import spell

_DISTRIBUTIONS = {
    prefix + distribution.value: (distribution, scale)
    for prefix, scale in (("", ir.Scale.LINEAR), ("log_", ir.Scale.LOG), ("log10_", ir.Scale.LOG10))
    for distribution in ir.Distribution
}


@dataclass(frozen=True, slots=True)
class _Law:
    template: ir.Observable  # lacks a name and a formula
    columns: tuple[str, ...] = ()  # the one that fills each of its placeholders


_NO_NOISE = _Law(ir.Observable("", ir.number(0)))


def noise_columns(lines: Sequence[syntax.Noise]) -> set[str]:
    return {
        argument.text
        for line in lines
        for node in syntax.parts(line.distribution)
        if isinstance(node, syntax.Call) and node.function.text == "column"
        for argument in node.arguments
        if isinstance(argument, syntax.Word)
    }


def observe(
    scope: Scope, translate: Translator, lines: Sequence[syntax.Noise], readings: Sequence[Reading]
) -> tuple[tuple[ir.Observable, ...], tuple[ir.Measurement, ...]]:
    measured = {reading.column.name: reading.column for reading in readings}
    laws, general = _laws(scope, translate, lines, measured)
    scope.used.update(column.header.name for column in measured.values())
    # `[X]`, where `X` is an amount. The noise of the one is not in the units of the other.
    concentrations = {name: each.header.name for name, each in measured.items() if name != each.header.name}
    for name, species in concentrations.items():
        if species in laws and name not in laws and species not in measured:
            message = f"this column is a concentration, but the noise is given for the amount `{species}`"
            scope.report(message, measured[name].span, f"write: noise {spell(name)} ~ ...")
    declared = [name for name, kind in scope.kinds.items() if kind is Kind.OBSERVABLE]
    observables = {}
    for name in dict.fromkeys([*measured, *laws, *declared]):
        if law := laws.get(name, general):
            laws[name] = law
            variable = scope.variables[concentrations.get(name, name)]
            formula = ir.symbol(variable.name)
            if name in concentrations and variable.compartment:
                formula /= ir.symbol(variable.compartment)
            span = law.template.span or variable.span
            observables[name] = replace(law.template, name=name, formula=formula, span=span)
        elif name in measured and not scope.errors:
            hint = "a likelihood needs noise on all data: add a `noise` line for it"
            scope.report(f"no noise is given for `{name}`", measured[name].span, hint)
    measurements, faulty = [], set()
    for reading in readings:
        name = reading.column.name
        if name in observables and name not in faulty:
            try:
                measurements.append(_measurement(reading, laws[name]))
            except InputError as error:
                faulty.add(name)  # one error for each column is enough
                scope.note(error)
    return tuple(observables.values()), tuple(measurements)


def _laws(
    scope: Scope, translate: Translator, lines: Sequence[syntax.Noise], measured: Collection[str]
) -> tuple[dict[str, _Law], _Law | None]:
    """The law of each name that has its own, and that of all the others."""
    laws, general = {}, None if lines else _NO_NOISE
    for line in lines:
        with scope.checking():
            law = _law(scope, translate, line.distribution, line.keyword.span)
            if not line.names:
                if general is not None:
                    raise fault("only one `noise` line can go without names", line.keyword.span)
                general = law
            for name in line.names:
                with scope.checking():
                    if name.text not in measured:
                        scope.expect(name, MEASURABLE, "noise belongs to states and observables")
                    scope.claim("given noise", name)
                    laws[name.text] = law
    return laws, general


def _law(scope: Scope, translate: Translator, call: syntax.Call, span: Span) -> _Law:
    placeholders: dict[str, str] = {}

    def column(word: syntax.Word) -> ir.Expr:
        name = scope.fresh(f"_column{len(placeholders) + 1}")
        return ir.symbol(placeholders.setdefault(word.text, name))

    spreads = [translate(argument, Context(column=column)) for argument in call.arguments]
    if call.function.text not in _DISTRIBUTIONS:
        choices = f"there are {', '.join(_DISTRIBUTIONS)}"
        raise scope.unknown("noise distribution", call.function, _DISTRIBUTIONS, choices)
    if len(spreads) != 1:
        raise fault(f"`{call.function.text}` takes one argument, the size of the noise", call.span)
    if (size := as_number(spreads[0])) is not None and not 0 < size < math.inf:
        raise fault("the size of the noise has to be positive and finite", call.arguments[0].span)
    distribution, scale = _DISTRIBUTIONS[call.function.text]
    template = ir.Observable(
        "", ir.number(0), spreads[0], distribution, scale, tuple(placeholders.values()), span
    )
    return _Law(template, tuple(placeholders))


def _measurement(reading: Reading, law: _Law) -> ir.Measurement:
    table, row, name, observable = reading.sheet.table, reading.row, reading.column.name, law.template
    span = table.span(row, reading.column.key)
    if observable.transformation is not ir.Scale.LINEAR and reading.value <= 0:
        raise fault(f"`{name}` has noise on a log scale, so its values have to be positive", span)
    columns = [_noise_column(reading.sheet, column, reading.column) for column in law.columns]
    table.require(*columns)
    overrides = tuple(finite_number(table, row, column) for column in columns)
    if overrides and observable.noise is not None and observable.noise.is_Symbol and overrides[0] <= 0:
        raise fault("the size of the noise has to be positive", table.span(row, columns[0]))
    return ir.Measurement(
        name, reading.experiment, reading.time, reading.value, overrides, reading.group, span
    )


def _noise_column(sheet: Sheet, name: str, measured: Column) -> str:
    """The table's name for `column(name)`. `sd (%)` must not pass for the `sd` of `A (mM)`."""
    column = sheet.named.get(name)
    if column is None:
        return name
    unit = column.header.unit
    is_spread = name != "time" and column not in (*sheet.conditions, *sheet.measured)
    if is_spread and unit and unit != measured.header.unit and not column.declared:
        message = f"this column is in {unit.spelling}, but the header of `{measured.name}` does not say so"
        hint = f"units are not converted; to use it as it is, write column({spell(column.key)})"
        raise fault(message, column.span, hint)
    return column.key
