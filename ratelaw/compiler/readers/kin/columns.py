"""The table of a `data` line, and which of its columns is what."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ratelaw.compiler.readers.decimals import may_be_thousands
from ratelaw.compiler.readers.kin.headers import ROW_LABELS, Header, HeaderReader, read_level, stated_unit
from ratelaw.compiler.readers.kin.scope import FORMULAS, MEASURABLE, Kind, Scope, fault
from ratelaw.compiler.readers.references import local_file
from ratelaw.compiler.readers.tables import Table, parse_table
from ratelaw.compiler.readers.text import read_bytes
from ratelaw.compiler.readers.units import Unit
from ratelaw.errors import InputError, Span, suggestion
from ratelaw.grammar import syntax
from ratelaw.grammar.kin import spell

#: The cells that hold no value, in lower case.
MISSING = frozenset(("", "na", "n/a", "nan", "#n/a"))


@dataclass(frozen=True, slots=True)
class Column:
    key: str  # in its table
    name: str  # of what it holds
    header: Header
    span: Span
    declared: bool  # by `columns ... as`


@dataclass(slots=True)
class Sheet:
    line: syntax.Data
    table: Table
    named: dict[str, Column] = field(default_factory=dict)  # the first column of each name
    measured: list[Column] = field(default_factory=list)
    conditions: list[Column] = field(default_factory=list)  # those that set parameters
    skipped_conditions: dict[str, syntax.Word] = field(default_factory=dict)  # such as `S0 (µM)`, by name
    level: dict[str, float] = field(default_factory=dict)  # the condition that a wide table's header gives


@dataclass(frozen=True, slots=True)
class Roles:
    """What the rest of the file says about the names that a header can have."""

    unknowns: Collection[str]
    noise_columns: Collection[str]
    given_noise: Collection[str]  # by name, which shows that they are meant as measurements
    inert: Mapping[str, bool]  # as `inert_names` gives them


class SheetReader:
    def __init__(self, scope: Scope, roles: Roles) -> None:
        self._scope, self._roles = scope, roles
        self._unknowns, self._noise_columns = roles.unknowns, roles.noise_columns
        self._headers = HeaderReader(scope, roles.noise_columns)
        self._units: dict[str, tuple[Unit, Span]] = {}
        self._readers: dict[tuple[Path, int], syntax.Data] = {}  # of each measured column

    def read(self, line: syntax.Data) -> list[Sheet]:
        """One sheet, or for a wide table one for each value of its condition."""
        scope = self._scope
        skipped = {word.text: word for word in (line.options["skip"].names if "skip" in line.options else ())}
        aliases = self._aliases(line, skipped)
        sheet = Sheet(line, self._open(line, {*skipped, *aliases}))
        table = sheet.table
        mentions = [(word, " to skip") for word in skipped.values()]
        for word, purpose in (*mentions, *((alias.header, "") for alias in aliases.values())):
            if word.text not in table.headings:
                message = f"the table has no column `{word.text}`{purpose}"
                scope.report(message, word.span, suggestion(word.text, table.headings))
        errors = len(scope.errors)
        levels = self._sort(sheet, skipped, aliases)
        single = {*levels, *(column.key for column in sheet.measured)}
        sheet.table = table.unmerged(repeated=set(table.columns) - single)
        parts = self._by_level(sheet, levels) if "wide" in line.options else [sheet]
        if sheet.measured and "time" not in sheet.named:
            table.require("time")
            raise fault("measurements need the `time` column", skipped.get("time", line.path).span)
        if not table.rows or not (sheet.measured or sheet.conditions or len(scope.errors) > errors):
            raise fault("the table holds no measurements", table.header_span())
        self._check_unread(sheet)
        return parts

    def _by_level(self, sheet: Sheet, levels: Mapping[str, Header]) -> list[Sheet]:
        """`levels` are the headers that are numbers, by column. They become the sheet's measurements."""
        scope, table, option = self._scope, sheet.table, sheet.line.options["wide"]
        measured, condition = option.names
        name = scope.expect(measured, MEASURABLE, "the cells of a wide table are measurements")
        scope.expect(condition, (Kind.PARAMETER, *MEASURABLE), "the headers of a wide table are conditions")
        if self._is_known_parameter(name) or self._is_held(name):
            raise fault(f"nothing changes `{name}` in time, so it cannot be measured", measured.span)
        if not (self._is_known_parameter(condition.text) or self._is_held(condition.text)):
            hint = "name a known parameter; for an initial value, write `parameter A0` and `species A = A0`"
            raise fault(f"a table cannot set `{condition.text}`", condition.span, hint)
        if not levels:
            hint = "a wide table has headers such as `0.5` or `0.5 µM`"
            raise fault(f"no header is a value of `{condition.text}`", table.header_span(), hint)
        if other := sheet.named.get(condition.text) or next(iter(sheet.measured), None):
            message = f"the headers give `{condition.text}`, but not for the column `{other.key}`"
            raise fault(message, other.span, "skip it here, and read it with a `data` line of its own")
        parts: dict[float, Sheet] = {}
        for key, header in levels.items():
            span, value = table.header_span(key), _level_value(table, key, header.name)
            setting = Column(key, condition.text, Header(condition.text, header.unit), span, declared=True)
            self._check_unit(setting)
            if value not in parts:
                named = sheet.named | {condition.text: setting}
                parts[value] = replace(sheet, named=named, measured=[], level={condition.text: value})
            column = Column(key, name, Header(name, replicate=header.replicate), span, declared=False)
            if parts[value].measured:
                _check_replicate(table, parts[value].measured[0], column, repeatable=True)
            else:
                self._check_informative(column)
            parts[value].measured.append(column)
            sheet.measured.append(column)
        return list(parts.values())

    def _aliases(self, line: syntax.Data, skipped: Collection[str]) -> dict[str, syntax.Alias]:
        aliases: dict[str, syntax.Alias] = {}
        for alias in line.options["columns"].aliases if "columns" in line.options else ():
            header = alias.header
            if header.text in skipped or aliases.setdefault(header.text, alias) is not alias:
                raise fault(f"this line names the column `{header.text}` twice", header.span)
            if not self._headers.read(alias.name.text):
                known = sorted(self._headers.names)
                raise self._scope.unknown("name", alias.name, known, "write `columns header as name`")
        return aliases

    def _open(self, line: syntax.Data, mentioned: set[str]) -> Table:
        scope = self._scope
        path = local_file(line.path.text, Path(scope.file), line.path.span)
        content, expected = read_bytes(path, line.path.span), self._headers.names | mentioned
        if str(path) not in scope.sources:
            scope.sources.append(str(path))
        # A header of plain names wins over a title, or another sheet, that repeats them with units.
        with suppress(InputError):
            table = parse_table(content, str(path), expected=expected)
            if len(table.columns) > 1 and expected.issuperset(table.columns):
                return table
        return parse_table(content, str(path), expected=expected, recognises=self._headers.read)

    def _sort(
        self, sheet: Sheet, skipped: Mapping[str, syntax.Word], aliases: Mapping[str, syntax.Alias]
    ) -> dict[str, Header]:
        """Enters the columns that name something, and returns those whose headers are numbers."""
        scope, table = self._scope, sheet.table
        levels = {}
        columns, strangers = [], []
        for key, text in zip(table.columns, table.headings, strict=True):
            span, alias = table.header_span(key), aliases.get(text)
            header = self._headers.read(alias.name.text if alias else text)
            if key != text and text in self._noise_columns:
                scope.report(f"there are two columns `{text}`", span, "give each a header of its own")
            elif text in skipped:
                if header and header.name != text and self._is_known_parameter(header.name):
                    sheet.skipped_conditions[header.name] = skipped[text]
            elif header:
                if alias:
                    header = replace(header, unit=stated_unit(text))
                columns.append(Column(key, self._name(header), header, span, declared=bool(alias)))
            elif level := read_level(text):
                levels[key] = level
            elif key == text and not self._headers.may_be_declared(text):
                strangers.append(key)
        held = self._held_conditions(table, columns)
        for column in columns:
            with scope.checking():
                self._add(sheet, column, column.key in held or self._is_known_parameter(column.name))
        taken = sheet.named.keys() - {column.name for column in sheet.measured}
        for key in strangers:
            message = f"the column `{key}` is not a state, an observable or a known parameter"
            hint = self._headers.advice(key, sheet.line.path.span.line, taken)
            scope.report(message, table.header_span(key), hint)
        if levels and "wide" not in sheet.line.options:
            key, clause = next(iter(levels)), self._wide_clause()
            hint = (
                f"if such headers are values of a condition, add to line {sheet.line.path.span.line} of the "
                f"model: {clause}; otherwise: columns {spell(key)} as NAME, or skip {spell(key)}"
            )
            scope.report(f"the header `{key}` is a number, and not a name", table.header_span(key), hint)
        self._doubt_replicates(sheet)
        return levels

    def _wide_clause(self, measured: str | None = None) -> str:
        """With the names filled in where there is only one choice."""
        kinds = self._scope.kinds
        observables = [measured] if measured else [name for name in kinds if kinds[name] is Kind.OBSERVABLE]
        known = [name for name in kinds if kinds[name] is Kind.PARAMETER and name not in self._unknowns]
        quantity = spell(observables[0]) if len(observables) == 1 else "MEASURED"
        return f"wide {quantity} by {spell(known[0]) if len(known) == 1 else 'CONDITION'}"

    def _doubt_replicates(self, sheet: Sheet) -> None:
        """`0.5 µM` and `5 µM` are no replicates, although `columns` can say so."""
        first: dict[str, tuple[Header, Column]] = {}
        for column in sheet.measured:
            if column.declared and (level := read_level(column.key)) and level.unit:
                other, its_column = first.setdefault(column.name, (level, column))
                if (other.name, other.unit) != (level.name, level.unit):
                    self._scope.warn(
                        f"`{its_column.key}` and `{column.key}` are read as replicates in one experiment",
                        column.span,
                        "If the headers are values of a condition, write in place of `columns`: "
                        + self._wide_clause(column.name),
                    )
                    return

    def _name(self, header: Header) -> str:
        """`[X]` is `X`, unless that stands for an amount."""
        variable = self._scope.variables.get(header.name)
        differs = header.concentration and variable and variable.is_amount and variable.compartment
        return f"[{header.name}]" if differs else header.name

    def _is_known_parameter(self, name: str) -> bool:
        return name not in ROW_LABELS and self._scope.is_parameter(name) and name not in self._unknowns

    def _is_held(self, name: str) -> bool:
        """Whether it is a state that nothing changes, which an experiment can therefore set."""
        return name not in ROW_LABELS and self._roles.inert.get(name, False)

    def _held_conditions(self, table: Table, columns: Sequence[Column]) -> set[str]:
        """The columns of held states that can only be meant as conditions of the table's measurements."""
        keys = {column.name: column.key for column in columns}
        measurable = [c for c in columns if self._scope.kinds.get(c.header.name) in MEASURABLE]
        if "time" not in keys or all(column.header.name in self._roles.inert for column in measurable):
            return set()
        filled = table.unmerged(repeated=set(table.columns))
        return {
            column.key
            for column in measurable
            if self._is_held(column.name)
            and column.name not in self._roles.given_noise
            and _holds_levels(filled, column.key, keys["time"], keys.get("experiment"))
        }

    def _check_informative(self, column: Column) -> None:
        name, variable = column.name, self._scope.variables[column.header.name]
        sources = [variable.name] if name == variable.name else [variable.name, variable.compartment]
        if self._unknowns and all(source in self._roles.inert for source in sources):
            self._scope.warn(
                f"the column `{column.key}` is read as measurements, but nothing changes `{name}` in time "
                "and no unknown reaches it",
                column.span,
                "If it holds conditions, let a known parameter give its value, and add: "
                f"columns {spell(column.key)} as PARAMETER",
            )

    def _add(self, sheet: Sheet, column: Column, is_condition: bool) -> None:
        name, kind = column.name, self._scope.kinds.get(column.header.name)
        measured = kind in MEASURABLE and name not in ROW_LABELS and not is_condition
        first = sheet.named.setdefault(name, column)
        self._check_unit(column)
        if first is not column:
            repeatable = (measured or kind in FORMULAS) and name not in self._noise_columns
            _check_replicate(sheet.table, first, column, repeatable)
        if measured:
            self._check_informative(column)
            sheet.measured.append(column)
        elif is_condition:
            sheet.conditions.append(column)
        elif name in ROW_LABELS or name in self._noise_columns or first is not column:
            return
        elif name in self._unknowns:
            hint = f"to take `{name}` from the table, declare it with no interval"
            raise fault(f"the column `{column.key}` would set an unknown", column.span, hint)
        elif kind is not None:
            hint = "declare it with `observable`" if kind is Kind.LET else "define an `observable` for it"
            message = f"the column `{column.key}` is {kind.value}, which data cannot measure"
            raise fault(message, column.span, hint)

    def _check_unit(self, column: Column) -> None:
        # One noise column can serve several quantities. Its unit is compared with that of each measurement.
        if (unit := column.header.unit) and column.header.name in (*ROW_LABELS, *self._scope.kinds):
            first, place = self._units.setdefault(column.name, (unit, column.span))
            if first != unit:
                message = f"`{column.name}` is in {unit.spelling} here, but in {first.spelling} at {place}"
                raise fault(message, column.span, "units are not converted: give all its values in one")

    def _check_unread(self, sheet: Sheet) -> None:
        file, line = Path(sheet.table.file).resolve(), sheet.line
        for column in sheet.measured:
            first = self._readers.setdefault((file, column.span.column), line)
            if first is not line:
                hint = f"line {first.path.span.line} reads it too, and each value would count twice"
                raise fault(f"the column `{column.key}` of this table is read twice", line.path.span, hint)


def _holds_levels(table: Table, column: str, clock: str, experiment: str | None) -> bool:
    """Whether a column has several values that each last for a run, where measurements would scatter."""
    times: dict[str, set[str]] = {}
    values: dict[str, set[str]] = {}
    for row in range(len(table)):
        if (value := table.cell(row, column)).lower() not in MISSING:
            times.setdefault(value, set()).add(table.cell(row, clock))
            values.setdefault(table.cell(row, experiment) if experiment else value, set()).add(value)
    lasting = sum(len(moments) > 1 for moments in times.values())
    return 1 < len(times) < 2 * lasting and all(len(own) == 1 for own in values.values())


def _level_value(table: Table, key: str, text: str) -> float:
    """A header is text, so its decimal mark need not be that of a workbook's cells."""
    if may_be_thousands(text) and table.rows:
        try:
            return table.number(0, key, text)
        except InputError as error:
            raise InputError(*(replace(d, span=table.header_span(key)) for d in error.diagnostics)) from None
    value = float(text.replace("−", "-").replace(",", "."))
    if not math.isfinite(value):
        raise fault(f"`{text}` is too large a number", table.header_span(key))
    return value


def _check_replicate(table: Table, first: Column, other: Column, repeatable: bool) -> None:
    """Beside `A rep 1` or `A (mM)`, a plain `A` may be their mean or the raw signal."""
    one, two = table.heading(first.key), table.heading(other.key)
    if not repeatable:
        both = "" if one == two else f": `{one}` and `{two}`"
        hint = "a table can have only one; runs that stand side by side go below each other"
        raise fault(f"there are two columns for `{first.name}`{both}", other.span, hint)
    if not (
        one == two or first.declared or other.declared or first.header.replicate & other.header.replicate
    ):
        hint = (
            f"if they are replicates, add: columns {spell(two)} as {spell(other.name)}; "
            "if one is computed from the other, only one may be read"
        )
        raise fault(f"the columns `{one}` and `{two}` both name `{first.name}`", other.span, hint)
