"""`data` lines: the rows of each experiment."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ratelaw.compiler.ir.numbers import number_text
from ratelaw.compiler.readers.kin.columns import MISSING, Column, Roles, Sheet, SheetReader
from ratelaw.compiler.readers.kin.scope import Scope, fault, only
from ratelaw.compiler.readers.tables import Table
from ratelaw.errors import InputError, Span
from ratelaw.grammar import syntax

DEFAULT_EXPERIMENT = "default"

_STEADY = frozenset(("steady", "steady state"))
_WHOLE_AS_DECIMAL = re.compile(r"[0-9]+[.,]0")
_ERRORS_PER_COLUMN = 3


@dataclass(frozen=True, slots=True)
class Reading:
    """One measured cell."""

    column: Column
    experiment: str
    time: float
    value: float
    group: str | None
    sheet: Sheet
    row: int


@dataclass(slots=True)
class Dataset:
    readings: list[Reading] = field(default_factory=list)
    experiments: dict[str, Span] = field(default_factory=dict)  # each with the place that first names it
    settings: dict[str, dict[str, tuple[float, Span]]] = field(default_factory=dict)  # by experiment
    sheets: list[Sheet] = field(default_factory=list)
    split: list[Sheet] = field(default_factory=list)  # those whose conditions name their experiments


@dataclass(slots=True)
class _Rows:
    """The lists have an entry for each row."""

    sheet: Sheet
    experiments: list[str]  # empty where that is an error
    conditions: list[dict[str, float]]
    unassigned: bool  # neither a block nor a column names the experiment


class DataReader:
    def __init__(self, scope: Scope, roles: Roles) -> None:
        self._scope, self._sheets = scope, SheetReader(scope, roles)
        self._data = Dataset()
        self._blocks: set[str] = set()
        self._faults: dict[tuple[str, str], int] = {}

    def read(self, statements: Sequence[syntax.Statement]) -> Dataset:
        self._blocks = {block.name.text for block in only(syntax.Experiment, statements)}
        tables = []
        for statement in statements:
            block = statement.name.text if isinstance(statement, syntax.Experiment) else None
            body = statement.body if isinstance(statement, syntax.Experiment) else [statement]
            for line in only(syntax.Data, body):
                with self._scope.checking():
                    sheets = self._sheets.read(line)
                    if len(sheets) > 1 and (block or "experiment" in sheets[0].named):
                        message = "each value in the headers of a wide table makes an experiment of its own"
                        hint = "move the line out of the experiment" if block else "add `skip experiment`"
                        raise fault(message, line.options["wide"].keyword.span, hint)
                    tables += [self._rows(sheet, block) for sheet in sheets]
        named = self._blocks.union(*(rows.experiments for rows in tables if not rows.unassigned))
        if DEFAULT_EXPERIMENT not in named:  # what is said of it elsewhere would not reach the parts
            self._split([rows for rows in tables if rows.unassigned])
        for rows in tables:
            self._enter(rows)
        return self._data

    def _rows(self, sheet: Sheet, block: str | None) -> _Rows:
        """`block` is the experiment in which the line stands."""
        table = sheet.table
        skip = sheet.line.options.get("skip")
        if skip and any(word.text == table.columns[0] for word in skip.names):
            self._check_comments(table, table.columns[0])
        if column := sheet.named.get("experiment"):
            names = self._experiment_names(table, column.key)
            names = [self._checked(name, table, row, column.key, block) for row, name in enumerate(names)]
        else:
            names = [block or DEFAULT_EXPERIMENT] * len(table)
        conditions = [
            {each.name: value for each, value in self._values(table, row, sheet.conditions)} | sheet.level
            for row in range(len(table))
        ]
        return _Rows(sheet, names, conditions, unassigned=not (column or block))

    def _split(self, tables: Sequence[_Rows]) -> None:
        """Rows whose conditions cannot be those of one experiment make one for each combination."""
        values: dict[str, set[float]] = {}
        for name, value in (pair for rows in tables for row in rows.conditions for pair in row.items()):
            values.setdefault(name, set()).add(value)
        varied = [name for name in values if len(values[name]) > 1]
        for rows in tables if varied else ():
            sheet, table = rows.sheet, rows.sheet.table
            self._data.split.append(sheet)
            rows.experiments = [""] * len(table)
            if absent := [name for name in values if name not in sheet.named]:
                message = (
                    f"the experiments are told apart by their conditions, but this table lacks `{absent[0]}`"
                )
                hint = "add that column or an `experiment` column, or move the line into an experiment"
                self._scope.report(message, sheet.line.path.span, hint)
                continue
            for row, given in enumerate(rows.conditions):
                if given.keys() == values.keys():
                    settings = (f"{name}={number_text(given[name] + 0.0)}" for name in varied)
                    rows.experiments[row] = " ".join(settings)
                for column in sheet.conditions:
                    if table.cell(row, column.key).lower() in MISSING:
                        message = f"this row needs a value of `{column.name}`, to tell its experiment"
                        hint = "repeat the value in every row, or add an `experiment` column"
                        self._report(table, column.key, fault(message, table.span(row, column.key), hint))

    def _enter(self, rows: _Rows) -> None:
        sheet, table, options = rows.sheet, rows.sheet.table, rows.sheet.line.options
        self._data.sheets.append(sheet)
        group = options["group"].names[0].text if "group" in options else None
        naming = sheet.named.get("experiment")
        for row, experiment in enumerate(rows.experiments):
            if not experiment:
                continue
            if experiment not in self._data.experiments:
                place = table.span(row, naming.key) if naming else sheet.line.path.span
                self._data.experiments[experiment] = place
            for name, value in rows.conditions[row].items():
                self._set(table, row, sheet.named[name], value, experiment)
            values = self._values(table, row, sheet.measured)
            if values and (time := self._time(table, row, sheet.named["time"].key)) is not None:
                self._data.readings += [Reading(c, experiment, time, v, group, sheet, row) for c, v in values]

    def _check_comments(self, table: Table, first: str) -> None:
        """Nothing else reads a skipped first column, so a row that a `#` is meant to remove would count."""
        labels = {row: table.cell(row, first) for row in range(len(table))}
        marked = [row for row, label in labels.items() if label[:1] == "#" and label.lower() not in MISSING]
        for row in marked if len(marked) < len(table) else ():
            hint = "delete the row to leave it out, or the `#` to keep it"
            self._report(table, first, fault("is this row data, or a comment?", table.span(row, first), hint))

    def _experiment_names(self, table: Table, column: str) -> list[str]:
        """By row. Programs that hold the column as floats write experiment 1 as `1.0`."""
        cells = [table.cell(row, column) for row in range(len(table))]
        whole = {cell: cell[:-2] for cell in cells if _WHOLE_AS_DECIMAL.fullmatch(cell)}
        all_whole = whole.keys() == set(cells)
        meant = {
            cell: name
            for cell, name in whole.items()
            if cell not in self._blocks and (all_whole or name in self._blocks)
        }
        return [meant.get(cell, cell) for cell in cells]

    def _checked(self, name: str, table: Table, row: int, column: str, block: str | None) -> str:
        """The experiment that a row names, or nothing if that is an error."""
        if name and block in (None, name):
            return name
        if name:
            message = f"this row belongs to experiment `{name}`, but is read inside `{block}`"
            hint = "move the `data` line out of the experiment, or add `skip experiment` to it"
        else:
            message, hint = "this row names no experiment", "repeat the name in every row"
        self._report(table, column, fault(message, table.span(row, column), hint))
        return ""

    def _set(self, table: Table, row: int, column: Column, value: float, experiment: str) -> None:
        name, settings = column.name, self._data.settings.setdefault(experiment, {})
        if name not in settings:
            settings[name] = value, table.span(row, column.key)
        elif (first := settings[name])[0] != value:
            message = f"`{name}` is {value:g} here, but {first[0]:g} at {first[1]} in the same experiment"
            hint = "give each value a name of its own in an `experiment` column"
            self._report(table, column.key, fault(message, table.span(row, column.key), hint))

    def _values(self, table: Table, row: int, columns: Sequence[Column]) -> list[tuple[Column, float]]:
        """Those of the row's cells that hold a number."""
        values = []
        for column in columns:
            if table.cell(row, column.key).lower() not in MISSING:
                try:
                    values.append((column, finite_number(table, row, column.key)))
                except InputError as error:
                    (found,) = error.diagnostics
                    hint = found.hint or "write a plain number, or empty the cell if there is no value"
                    self._report(table, column.key, InputError(replace(found, hint=hint)))
        return values

    def _time(self, table: Table, row: int, column: str) -> float | None:
        if table.cell(row, column).lower() in _STEADY:
            return math.inf
        try:
            time = table.number(row, column)
            if not time > -math.inf:
                raise fault("a time has to be a number, or `steady`", table.span(row, column))
        except InputError as error:
            self._report(table, column, error)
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
        raise fault(f"column `{table.heading(column)}` needs a finite number here", table.span(row, column))
    return value
