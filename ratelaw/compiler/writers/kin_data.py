"""Observables and measurements as the columns and rows of `.kin` data tables."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from ratelaw.compiler import ir
from ratelaw.compiler.ir.numbers import number_text
from ratelaw.compiler.writers.kin_expressions import Printer, name_text
from ratelaw.errors import Diagnostic, UnsupportedError

_PREFIXES = {ir.Scale.LINEAR: "", ir.Scale.LOG: "log_", ir.Scale.LOG10: "log10_"}
_COLUMN = sympy.Function("column")

#: An observable's name and its overrides, with None for those that go into the table.
_Variant = tuple[str, tuple[float | str | None, ...]]


@dataclass(frozen=True, slots=True)
class _Column:
    name: str
    observable: ir.Observable  # with the variant's overrides written in
    extras: dict[int, str]  # the column of each override that is left, by position


class DataLayout:
    """A column for each observable, and for each way in which measurements fill its placeholders.

    Only numbers in a noise formula can differ from row to row of one column.
    """

    def __init__(self, problem: ir.Problem, keywords: Mapping[str, str]) -> None:
        self._measurements = problem.measurements
        self._observables = {each.name: each for each in problem.observables}
        self._in_formula = {each.name: ir.names_in(each.formula) for each in problem.observables}
        self._keywords = keywords
        self._taken = {"time", "experiment", *keywords, *(each.name for each in problem.model.reactions)}
        self._columns: dict[_Variant, _Column] = {}
        plain: list[_Variant] = [(each.name, ()) for each in problem.observables if not each.placeholders]
        for variant in dict.fromkeys([*plain, *map(self._variant, problem.measurements)]):
            self._columns[variant] = self._column(*variant)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self._columns.values()]

    def lines(self, show: Printer) -> list[str]:
        definitions, noise = [], []
        for column in self._columns.values():
            name, observable = name_text(column.name), column.observable
            if column.name not in self._keywords:
                definitions.append(f"observable {name} = {show(observable.formula)}")
            if observable.noise is not None:
                law = _PREFIXES[observable.transformation] + observable.distribution.value
                noise.append(f"noise {name} ~ {law}({show(observable.noise)})")
            elif observable.transformation is not ir.Scale.LINEAR:
                message = f"a .kin file cannot compare `{observable.name}` on a log scale with no noise"
                raise UnsupportedError(Diagnostic(message, observable.span))
        return definitions + noise

    def tables(self, experiments: Mapping[str, str]) -> dict[str | None, str]:
        """The CSV text of each group. `experiments` gives the name to write for each experiment."""
        groups: dict[str | None, list[ir.Measurement]] = {}
        for measurement in self._measurements:
            groups.setdefault(measurement.group, []).append(measurement)
        return {group: self._table(measurements, experiments) for group, measurements in groups.items()}

    def _variant(self, measurement: ir.Measurement) -> _Variant:
        name = measurement.observable
        pairs = zip(self._observables[name].placeholders, measurement.overrides, strict=True)
        return name, tuple(v if isinstance(v, str) or p in self._in_formula[name] else None for p, v in pairs)

    def _fresh(self, wanted: str) -> str:
        name, number = wanted, 1
        while name in self._taken:
            number += 1
            name = f"{wanted}_{number}"
        self._taken.add(name)
        return name

    def _column(self, name: str, overrides: Sequence[float | str | None]) -> _Column:
        observable = self._observables[name]
        itself = observable.formula == ir.symbol(name) and name not in ("time", "experiment", *self.names)
        if not (itself and self._keywords.get(name) in ("species", "variable", "let")):
            name = self._fresh(name)
        extras = {
            index: self._fresh(f"{name}_noise") for index, value in enumerate(overrides) if value is None
        }
        values = {}
        for index, (placeholder, value) in enumerate(zip(observable.placeholders, overrides, strict=True)):
            if value is None:
                values[ir.symbol(placeholder)] = _COLUMN(ir.symbol(extras[index]))
            else:
                values[ir.symbol(placeholder)] = (
                    ir.symbol(value) if isinstance(value, str) else ir.number(value)
                )
        noise = None if observable.noise is None else observable.noise.xreplace(values)
        return _Column(
            name, replace(observable, formula=observable.formula.xreplace(values), noise=noise), extras
        )

    def _table(self, measurements: Sequence[ir.Measurement], experiments: Mapping[str, str]) -> str:
        order = {variant: index for index, variant in enumerate(self._columns)}
        rows: list[dict[str, str]] = []
        used, previous = set(), None
        for measurement in measurements:
            variant = self._variant(measurement)
            column, moment = self._columns[variant], (measurement.experiment, measurement.time)
            # Rows are read from left to right, so this keeps the order of the measurements.
            if previous is None or previous[0] != moment or previous[1] >= order[variant]:
                rows.append({"experiment": experiments[moment[0]], "time": number_text(moment[1])})
            rows[-1][column.name] = number_text(measurement.value)
            rows[-1].update(
                (name, number_text(measurement.overrides[i])) for i, name in column.extras.items()
            )
            previous = moment, order[variant]
            used.add(variant)
        columns = [column for variant, column in self._columns.items() if variant in used]
        header = ["experiment", "time", *(name for c in columns for name in (c.name, *c.extras.values()))]
        text = io.StringIO()
        writer = csv.DictWriter(text, header, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()
