"""The sheets of an xlsx workbook, as rows of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from ratelaw.compiler.readers.text import MAX_FILE_BYTES
from ratelaw.errors import Diagnostic, InputError, Span

MAX_CELLS = 20_000_000

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref\s*=\s*["']([A-Z]+\d+:[A-Z]+\d+)["']""")


@dataclass(frozen=True, slots=True)
class Merge:
    """Cells that are shown as one, with the value of the first. Lines count from 1 and positions from 0."""

    lines: range
    positions: range


@dataclass(frozen=True, slots=True)
class Worksheet:
    rows: list[list[str]]
    merges: list[Merge]


def read_sheets(data: bytes, file: str) -> dict[str, Worksheet]:
    """Visible sheets by title. A number becomes the shortest text that gives the same float."""
    import openpyxl  # slow to import, and most tables are text

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                message = f"the workbook expands to more than the limit of {MAX_FILE_BYTES // 2**20} MiB"
                raise InputError(Diagnostic(message, Span(file)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            return {
                sheet.title: Worksheet(list(_rows(sheet, formulas[sheet.title], file)), _merges(sheet))
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for damaged files
        message = f"this is not a readable xlsx workbook ({error})"
        raise InputError(Diagnostic(message, Span(file), "save it again as xlsx or CSV")) from None


def cell_name(row: int, position: int) -> str:
    """Rows count from 1 and positions from 0, so row 48 has `D48` at position 3."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(position + 1)}{row}"


def _merges(sheet: Any) -> list[Merge]:
    """openpyxl lists them only if it loads the whole sheet, with an object for every covered cell."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        corners = [range_boundaries(found.decode()) for found in _MERGED.findall(source.read())]
    return [Merge(range(top, bottom + 1), range(left - 1, right)) for left, top, right, bottom in corners]


def _rows(values: Any, formulas: Any, file: str) -> Iterator[list[str]]:
    # Some programs record the wrong extent, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    cells = 0
    for computed, written in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        cells += len(computed) + 1
        if cells > MAX_CELLS:
            raise InputError(Diagnostic(f"the sheet has more than {MAX_CELLS} cells", Span(file)))
        yield [_text(cell, formula) for cell, formula in zip_longest(computed, written)]


def _text(cell: Any, formula: object) -> str:
    if cell.value is not None:
        return str(cell.value).strip()
    # A formula that was never calculated must not pass for an empty cell; one that gave "" may.
    return "" if formula is None or cell.data_type == "str" else str(formula)
