"""The one reader of tables: CSV, TSV and xlsx, as people save them."""

import csv
import os
import re
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ratelaw.compiler.readers.decimals import Decimals, is_number
from ratelaw.compiler.readers.names import unused_name
from ratelaw.compiler.readers.text import decode, read_bytes
from ratelaw.compiler.readers.workbooks import Merge, cell_name, read_sheets
from ratelaw.errors import Diagnostic, InputError, Span, suggestion

MAX_TITLE_LINES = 100
#: The cells of a column of yes or no, such as PEtab's `estimate`, in lower case.
TRUTH_VALUES = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}

# In order of preference; a space stands for any run of blanks.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_Record = tuple[int, list[str]]  # a line number and its cells


@dataclass(frozen=True, slots=True)
class _Source:
    file: str
    lines: Sequence[str] = ()  # none for a workbook
    separator: str = ""
    merges: Sequence[Merge] = ()

    def span(self, line: int, position: int | None = None) -> Span:
        if position is None:
            return Span(self.file, line)
        if not self.lines:
            return Span(self.file, line, position + 1, cell=cell_name(line, position))
        text = self.lines[line - 1]
        if self.separator == " ":
            cells = re.findall(r'\s*(?:"[^"]*"|\S+)', text)
        elif '"' in text:
            separator = re.escape(self.separator)
            cells = re.findall(rf'(?:^|{separator})((?:"[^"]*"|[^{separator}])*)', text)
        else:
            cells = text.split(self.separator)
        if position >= len(cells):
            return Span(self.file, line, len(text) + 1, 1, text)
        cell = cells[position]
        start = sum(map(len, cells[:position])) + position * (self.separator != " ")
        return Span(self.file, line, start + len(cell) - len(cell.lstrip()) + 1, len(cell.strip()) or 1, text)

    def error(self, message: str, line: int, position: int | None = None, hint: str = "") -> InputError:
        return InputError(Diagnostic(message, self.span(line, position), hint))


@dataclass(frozen=True, slots=True)
class Table:
    """Stripped text, with a cell for each column in every row. Rows are addressed by their index."""

    columns: tuple[str, ...]
    headings: tuple[str, ...]  # the same, but for a repeated header, whose later columns have made-up names
    rows: tuple[tuple[str, ...], ...]
    _source: _Source = field(repr=False, compare=False)
    _header_line: int = field(repr=False, compare=False)
    _lines: Sequence[int] = field(repr=False, compare=False)
    _positions: dict[str, int] = field(repr=False, compare=False)  # in the file, with its empty columns
    _decimals: Decimals = field(repr=False, compare=False)

    @property
    def file(self) -> str:
        return self._source.file

    def __len__(self) -> int:
        return len(self.rows)

    def heading(self, column: str) -> str:
        return self.headings[self.columns.index(column)] if column in self._positions else column

    def cell(self, row: int, column: str) -> str:
        """Empty if the table has no such column."""
        return self.rows[row][self.columns.index(column)] if column in self._positions else ""

    def span(self, row: int, column: str | None = None) -> Span:
        """The place of a cell, or of the whole row if the table has no such column."""
        return self._source.span(self._lines[row], self._positions.get(column or ""))

    def header_span(self, column: str | None = None) -> Span:
        return self._source.span(self._header_line, self._positions.get(column or ""))

    def unmerged(self, repeated: Collection[str]) -> "Table":
        """A merged cell's value stands in each of its rows in the `repeated` columns, and elsewhere once.

        Some programs keep the values that a merged cell hides. They are dropped.
        """
        if not self._source.merges:
            return self
        rows = [list(row) for row in self.rows]
        for merge in self._source.merges:
            first, end = (bisect_left(self._lines, line) for line in (merge.lines.start, merge.lines.stop))
            if first == end or self._lines[first] != merge.lines.start:
                continue  # it belongs to the header, a title or a comment
            for index, (column, position) in enumerate(self._positions.items()):
                if position in merge.positions:
                    leads = position == merge.positions.start
                    value = rows[first][index] if leads and column in repeated else ""
                    for row in rows[first + leads : end]:
                        row[index] = value
        return replace(self, rows=tuple(map(tuple, rows)))

    def require(self, *columns: str) -> None:
        """Raises an error that names each of the columns that is missing."""
        missing = [
            Diagnostic(f"the table has no column `{name}`", self.header_span(), self._instead_of(name))
            for name in columns
            if name not in self._positions
        ]
        if missing:
            raise InputError(*missing)

    def number(self, row: int, column: str, text: str | None = None) -> float:
        """The number in a cell, or in `text`, a part of it. `inf` and `nan` count as numbers."""
        text = self.cell(row, column) if text is None else text.strip()
        if not text:
            message = f"column `{self.heading(column)}` needs a number here"
            raise InputError(Diagnostic(message, self.span(row, column)))
        try:
            return self._decimals.parse(text)
        except ValueError as error:
            fault, hint = error.args
            message = f"`{text}` in column `{self.heading(column)}` {fault}"
            if text.startswith("=") and not self._source.lines:
                hint = "the formula was never calculated: open the workbook and save it again"
            raise InputError(Diagnostic(message, self.span(row, column), hint)) from None

    def number_or_text(self, row: int, column: str, text: str | None = None) -> float | str:
        """As `number`, for cells that may also hold a name or a formula, or be empty."""
        text = self.cell(row, column) if text is None else text.strip()
        return self.number(row, column, text) if is_number(text) else text

    def _instead_of(self, name: str) -> str:
        found = ", ".join(f"`{column}`" for column in self.headings)
        close = suggestion(name, self.columns)
        return f"its columns are {found}" + (f"; rename the one meant to `{name}`" if close else "")


def read_table(
    path: str | os.PathLike[str], *, expected: Collection[str], referred_from: Span | None = None
) -> Table:
    """Read a table whose header is the line that holds the most of the `expected` names.

    A header that differs from one of them only in letter case or spaces is given that spelling.
    Other columns are kept as they are written.
    """
    return parse_table(read_bytes(path, referred_from), str(path), expected=expected)


def parse_table(
    data: bytes, file: str, *, expected: Collection[str], recognises: Callable[[str], object] | None = None
) -> Table:
    """As `read_table`, for content that is already in memory.

    A caller that interprets headers itself passes `recognises`. The cells that it accepts then count in the
    search for the header, and a header may be repeated.
    """
    if data.startswith(_OLD_EXCEL):
        message = "this is an old or password-protected Excel workbook"
        raise InputError(Diagnostic(message, Span(file), "save it as xlsx or CSV, with no password"))
    headers = _Headers(expected, recognises)
    if data.startswith(b"PK\x03\x04"):
        source, records = _from_workbook(data, file, headers)
    else:
        source, records = _from_text(decode(data, file), file, headers)
    return _tabulate(source, [record for record in records if any(record[1])], headers)


class Spellings:
    """The names that a caller knows, and how people misspell them."""

    def __init__(self, expected: Collection[str]) -> None:
        self._exact = set(expected)
        self._loose: dict[str, list[str]] = {}
        for name in sorted(self._exact):
            self._loose.setdefault(self._fold(name), []).append(name)

    @staticmethod
    def _fold(cell: str) -> str:
        return re.sub(r"[\s\u200b]", "", cell).removeprefix("#").casefold()  # NumPy writes `# time`

    def meanings(self, cell: str) -> list[str]:
        """The known names that a header could stand for."""
        for spelling in (cell, cell.lstrip("# ")):
            if spelling in self._exact:
                return [spelling]
        underscored = self._fold("_".join(cell.split()))
        return self._loose.get(self._fold(cell)) or self._loose.get(underscored, [])


class _Headers(Spellings):
    def __init__(self, expected: Collection[str], recognises: Callable[[str], object] | None) -> None:
        super().__init__(expected)
        self._recognises = recognises
        self.may_repeat = recognises is not None

    def _knows(self, cell: str) -> bool:
        return bool(self.meanings(cell) or (self._recognises and self._recognises(cell)))

    def find(self, rows: Sequence[Sequence[str]], source: _Source) -> tuple[int, int]:
        """How many names the likeliest header holds, and its index."""
        # Split at blanks, any sentence that mentions a few names would pass for a header.
        prose = source.separator == " "
        scores = [
            0 if prose and re.search("[,;|]", "".join(row)) else sum(map(self._knows, set(row)))
            for row in rows
        ]
        best = max(scores, default=0)
        if not best:
            return 0, next((index for index, row in enumerate(rows) if any(row)), 0)
        # Of equals, the fullest: a title may repeat the names, and a row of data is
        # told from a header by its numbers.
        ranks = [
            (not any(map(is_number, row)), sum(map(bool, row)), -index)
            for index, row in enumerate(rows)
            if scores[index] == best
        ]
        return best, -max(ranks)[2]


def _from_text(text: str, file: str, headers: _Headers) -> tuple[_Source, list[_Record]]:
    lines = text.split("\n")
    candidates = []
    for separator in _SEPARATORS:
        source = _Source(file, lines, separator)
        rows = [_split_alone(line, separator) for line in lines[:MAX_TITLE_LINES]]
        score, start = headers.find(rows, source)
        # Blanks separate only where nothing else gives a table: titles and headers contain them too.
        splits = len(rows[start]) > 1
        rank = (score > 0, splits and separator != " ", score if splits or separator != " " else 0)
        candidates.append((rank, source, rows, start))
    _, source, rows, start = max(candidates, key=lambda candidate: candidate[0])
    _check_title(source, rows, start)
    if source.separator == " " and rows[start][:1] == ["#"]:  # NumPy's `# time A` has two columns
        lines[start] = lines[start].replace("#", " ", 1)
    return source, list(_records(source, start))


def _reader(lines: Sequence[str], separator: str, *, strict: bool) -> Any:
    """A `csv.reader` that allows blanks after a closing quotation mark."""
    if separator == " ":
        tidy = (" ".join(line.split()) + "\n" for line in lines)
    else:
        padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
        tidy = ((padding.sub('"', line) if '"' in line else line) + "\n" for line in lines)
    return csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=strict)


def _split_alone(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader([line], separator, strict=False), [])]
    except csv.Error:
        return [line]


def _records(source: _Source, start: int) -> Iterator[_Record]:
    reader = _reader(source.lines[start:], source.separator, strict=True)
    line = start + 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = start + reader.line_num + 1
    except csv.Error:
        message = "a cell that starts in this row has an unmatched quotation mark, or is far too long"
        raise source.error(message, line) from None


def _from_workbook(data: bytes, file: str, headers: _Headers) -> tuple[_Source, list[_Record]]:
    source = _Source(file)
    sheets = {title: sheet for title, sheet in read_sheets(data, file).items() if any(map(any, sheet.rows))}
    found = {title: headers.find(sheet.rows[:MAX_TITLE_LINES], source) for title, sheet in sheets.items()}
    titles = [title for title, (score, _) in found.items() if score] or list(sheets)[:1]
    if len(titles) > 1:
        message = f"several sheets could hold the table: {', '.join(f'`{title}`' for title in titles)}"
        raise InputError(Diagnostic(message, Span(file), "save each table in a file of its own"))
    if not titles:
        return source, []
    sheet, start = sheets[titles[0]], found[titles[0]][1]
    _check_title(source, sheet.rows, start)
    return replace(source, merges=sheet.merges), list(enumerate(sheet.rows[start:], start + 1))


def _check_title(source: _Source, rows: Sequence[Sequence[str]], start: int) -> None:
    for line, row in enumerate(rows[:start], 1):
        if sum(map(is_number, row)) > 1 and not row[0].startswith("#"):
            message = f"this row looks like data, but stands above the header in row {start + 1}"
            raise source.error(message, line, hint="move it below the header, or start it with `#`")


def _tabulate(source: _Source, records: list[_Record], headers: _Headers) -> Table:
    if not records:
        raise InputError(Diagnostic("the table is empty", Span(source.file)))
    header_line, header = records[0]
    # `#1` and `#N/A` also start rows of data.
    body = [(n, row) for n, row in records[1:] if not row[0].startswith("#") or any(map(is_number, row))]
    positions, headings = _name_columns(source, header_line, header, headers)
    width = len(header)
    unnamed = [position for position, cell in enumerate(header) if not cell]
    if unnamed[:1] == [0] and _counts_rows([row[0] for _, row in body]):
        del unnamed[0]
    for line, row in body:
        if len(row) < width:
            if source.separator == " ":
                message = f"this row has {len(row)} cells and the header has {width}"
                raise source.error(message, line, hint="blanks cannot mark an empty cell; use commas or tabs")
            row.extend([""] * (width - len(row)))
        for position in (*unnamed, *range(width, len(row))):
            if row[position]:
                hint = "a decimal comma needs semicolons between the cells" if source.separator == "," else ""
                raise source.error(f"`{row[position]}` is in a column with no header", line, position, hint)
    kept = list(positions.values())
    rows = tuple(tuple([row[position] for position in kept]) for _, row in body)
    decimals = Decimals(rows, semicolons=source.separator == ";")
    lines = [line for line, _ in body]
    return Table(tuple(positions), headings, rows, source, header_line, lines, positions, decimals)


def _name_columns(
    source: _Source, line: int, header: list[str], headers: _Headers
) -> tuple[dict[str, int], tuple[str, ...]]:
    """The position of each column by its name, and their headings."""
    positions: dict[str, int] = {}
    headings = []
    for position, cell in enumerate(header):
        meanings = headers.meanings(cell) or [cell]
        if len(meanings) > 1:
            message = f"the header `{cell}` could mean {' or '.join(f'`{name}`' for name in meanings)}"
            raise source.error(message, line, position, "write it in the same letter case")
        # Beside a column `time`, one headed `Time` is something else.
        name = cell if meanings[0] in header else meanings[0]
        if name in positions and not (headers.may_repeat and header[positions[name]] == cell):
            raise source.error(f"there are two columns `{name}`", line, position)
        if name:
            positions[unused_name(f"{name} <{position}>", header) if name in positions else name] = position
            headings.append(name)
    return positions, tuple(headings)


def _counts_rows(cells: list[str]) -> bool:
    """Whether these are the row numbers that pandas and R write under an empty header."""
    return any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))
