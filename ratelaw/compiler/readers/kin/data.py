"""`data` lines: which column of a table is what, and the rows of each experiment."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ratelaw.compiler.readers.kin.scope import STATES, Kind, Scope, fault, only
from ratelaw.compiler.readers.references import local_file
from ratelaw.compiler.readers.tables import Table, read_table
from ratelaw.errors import InputError, Span, suggestion
from ratelaw.grammar import syntax
from ratelaw.grammar.kin import spell

DEFAULT_EXPERIMENT = "default"
MEASURABLE = (*STATES, Kind.OBSERVABLE)

_MISSING = frozenset(("", "na", "n/a", "nan", "#n/a"))
_STEADY = frozenset(("steady", "steady state"))
_WHOLE_AS_DECIMAL = re.compile(r"[0-9]+[.,]0")
_ERRORS_PER_COLUMN = 3


@dataclass(frozen=True, slots=True)
class Reading:
    """One measured cell."""

    name: str
    experiment: str
    time: float
    value: float
    group: str | None
    table: Table
    row: int


@dataclass(slots=True)
class Dataset:
    readings: list[Reading] = field(default_factory=list)
    experiments: dict[str, Span] = field(default_factory=dict)  # each with the place that first names it
    settings: dict[str, dict[str, tuple[float, Span]]] = field(default_factory=dict)  # by experiment


class DataReader:
    def __init__(self, scope: Scope, unknowns: Collection[str], noise_columns: Collection[str]) -> None:
        self._scope, self._unknowns, self._noise_columns = scope, unknowns, noise_columns
        self._data = Dataset()
        self._blocks: set[str] = set()
        self._seen: dict[tuple[Path, str], syntax.Data] = {}
        self._faults: dict[tuple[str, str], int] = {}

    def read(self, statements: Sequence[syntax.Statement]) -> Dataset:
        self._blocks = {block.name.text for block in only(syntax.Experiment, statements)}
        for statement in statements:
            block = statement.name.text if isinstance(statement, syntax.Experiment) else None
            body = statement.body if isinstance(statement, syntax.Experiment) else [statement]
            for line in only(syntax.Data, body):
                with self._scope.checking():
                    self._read_line(line, block)
        return self._data

    def _read_line(self, line: syntax.Data, block: str | None) -> None:
        """`block` is the experiment in which the line stands."""
        scope, options = self._scope, line.options
        skipped = {word.text: word for word in (options["skip"].names if "skip" in options else ())}
        table = self._open(line, skipped)
        columns = [column for column in table.columns if column not in skipped]
        errors = len(scope.errors)
        measured, settings = self._sort(table, columns, line)
        if measured:
            table.require("time")
            if "time" in skipped:
                raise fault("measurements need the `time` column", skipped["time"].span)
        if not table.rows or not (measured or settings or len(scope.errors) > errors):
            raise fault("the table holds no measurements", table.header_span())
        self._check_unread(table, measured, line)
        group = options["group"].names[0].text if "group" in options else None
        names = self._experiment_names(table) if "experiment" in columns else None
        for row in range(len(table)):
            experiment = (
                self._checked(names[row], table, row, block) if names else block or DEFAULT_EXPERIMENT
            )
            if not experiment:
                continue
            if experiment not in self._data.experiments:
                place = table.span(row, "experiment") if "experiment" in columns else line.path.span
                self._data.experiments[experiment] = place
            for name in settings:
                self._set(table, row, name, experiment)
            values = [
                (name, value) for name in measured if (value := self._value(table, row, name)) is not None
            ]
            if values and (time := self._time(table, row)) is not None:
                self._data.readings += [Reading(n, experiment, time, v, group, table, row) for n, v in values]

    def _open(self, line: syntax.Data, skipped: Mapping[str, syntax.Word]) -> Table:
        scope = self._scope
        path = local_file(line.path.text, Path(scope.file), line.path.span)
        expected = {"time", "experiment", *scope.kinds, *skipped, *self._noise_columns}
        table = read_table(path, expected=expected, referred_from=line.path.span)
        if table.file not in scope.sources:
            scope.sources.append(table.file)
        for name, word in skipped.items():
            if name not in table.columns:
                message = f"the table has no column `{name}` to skip"
                scope.report(message, word.span, suggestion(name, table.columns))
        if table.columns[0] in skipped:
            self._check_comments(table, table.columns[0])
        return table

    def _check_comments(self, table: Table, first: str) -> None:
        """Nothing else reads a skipped first column, so a row that a `#` is meant to remove would count."""
        labels = {row: table.cell(row, first) for row in range(len(table))}
        marked = [row for row, label in labels.items() if label[:1] == "#" and label.lower() not in _MISSING]
        for row in marked if len(marked) < len(table) else ():
            hint = "delete the row to leave it out, or the `#` to keep it"
            self._report(table, first, fault("is this row data, or a comment?", table.span(row, first), hint))

    def _check_unread(self, table: Table, measured: list[str], line: syntax.Data) -> None:
        for name in measured:
            first = self._seen.setdefault((Path(table.file).resolve(), name), line)
            if first is not line:
                hint = f"line {first.path.span.line} reads it too, and each value would count twice"
                raise fault(f"the column `{name}` of this table is read twice", line.path.span, hint)

    def _sort(self, table: Table, columns: list[str], line: syntax.Data) -> tuple[list[str], list[str]]:
        """The columns that hold measurements, and those that set parameters."""
        scope = self._scope
        measured, settings = [], []
        for name in columns:
            kind, span = scope.kinds.get(name), table.header_span(name)
            skip = f"to ignore it, add: skip {spell(name)}"
            if name in ("time", "experiment"):
                continue
            if scope.is_parameter(name) and name not in self._unknowns:
                settings.append(name)
            elif kind in MEASURABLE:
                measured.append(name)
            elif name in self._noise_columns:
                continue
            elif name in self._unknowns:
                scope.report(f"the column `{name}` would set an unknown", span, skip)
            elif kind is not None:
                hint = "declare it with `observable`" if kind is Kind.LET else "define an `observable` for it"
                scope.report(
                    f"the column `{name}` is {kind.value}, which data cannot measure", span, f"{hint}; {skip}"
                )
            elif not scope.may_be_declared(name):
                close = suggestion(name, ["time", "experiment", *scope.variables, *self._noise_columns])
                message = f"the column `{name}` is not a state, an observable or a known parameter"
                hint = f"to ignore it, add to line {line.path.span.line} of the model: skip {spell(name)}"
                if "time" not in columns and name.casefold().startswith("time"):
                    close = "if it holds the times, call it `time`, with no unit."
                scope.report(message, span, f"{close} Or, {hint}" if close else hint)
        return measured, settings

    def _experiment_names(self, table: Table) -> list[str]:
        """By row. Programs that hold the column as floats write experiment 1 as `1.0`."""
        cells = [table.cell(row, "experiment") for row in range(len(table))]
        whole = {cell: cell[:-2] for cell in cells if _WHOLE_AS_DECIMAL.fullmatch(cell)}
        all_whole = whole.keys() == set(cells)
        meant = {
            cell: name
            for cell, name in whole.items()
            if cell not in self._blocks and (all_whole or name in self._blocks)
        }
        return [meant.get(cell, cell) for cell in cells]

    def _checked(self, name: str, table: Table, row: int, block: str | None) -> str:
        """The experiment that a row names, or nothing if that is an error."""
        if name and block in (None, name):
            return name
        if name:
            message = f"this row belongs to experiment `{name}`, but is read inside `{block}`"
            hint = "move the `data` line out of the experiment, or add `skip experiment` to it"
        else:
            message, hint = "this row names no experiment", "repeat the name in every row"
        self._report(table, "experiment", fault(message, table.span(row, "experiment"), hint))
        return ""

    def _set(self, table: Table, row: int, name: str, experiment: str) -> None:
        if (value := self._value(table, row, name)) is None:
            return
        settings = self._data.settings.setdefault(experiment, {})
        if name not in settings:
            settings[name] = value, table.span(row, name)
        elif (first := settings[name])[0] != value:
            message = f"`{name}` is {value:g} here, but {first[0]:g} at {first[1]} in the same experiment"
            hint = "give each value a name of its own in an `experiment` column"
            self._report(table, name, fault(message, table.span(row, name), hint))

    def _value(self, table: Table, row: int, name: str) -> float | None:
        if table.cell(row, name).lower() in _MISSING:
            return None
        try:
            return finite_number(table, row, name)
        except InputError as error:
            self._report(table, name, error)
            return None

    def _time(self, table: Table, row: int) -> float | None:
        if table.cell(row, "time").lower() in _STEADY:
            return math.inf
        try:
            time = table.number(row, "time")
            if not time > -math.inf:
                raise fault("a time has to be a number, or `steady`", table.span(row, "time"))
        except InputError as error:
            self._report(table, "time", error)
            return None
        return time

    def _report(self, table: Table, column: str, error: InputError) -> None:
        """One bad column must not crowd out the other errors of the file."""
        count = self._faults[table.file, column] = self._faults.get((table.file, column), 0) + 1
        if count <= _ERRORS_PER_COLUMN:
            self._scope.note(error)


def finite_number(table: Table, row: int, column: str) -> float:
    value = table.number(row, column)
    if not math.isfinite(value):
        raise fault(f"column `{column}` needs a finite number here", table.span(row, column))
    return value
