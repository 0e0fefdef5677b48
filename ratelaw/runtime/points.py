"""Values of parameters that were saved in a file."""

import json
from pathlib import Path

from ratelaw.compiler.readers.tables import TRUTH_VALUES, Table, read_table
from ratelaw.compiler.readers.text import read_text
from ratelaw.errors import Diagnostic, InputError, Span
from ratelaw.runtime.arguments import as_numbers
from ratelaw.runtime.runs import RESULT

#: The columns of names and of values.
_PLAIN, _PETAB = ("parameter", "value"), ("parameterId", "nominalValue")


def read_point(path: Path) -> dict[str, float]:
    """From a run folder, a result or a mapping in JSON, or a table.

    That has the columns `parameter` and `value`, or is a PEtab parameter table, whose estimated rows count.
    """
    path = path / RESULT if path.is_dir() else path
    return _from_json(path) if path.suffix.lower() == ".json" else _from_table(path)


def _from_json(path: Path) -> dict[str, float]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        place = Span(str(path), error.lineno, error.colno)
        raise InputError(Diagnostic(f"this is not valid JSON: {error.msg.lower()}", place)) from None
    if isinstance(content, dict) and isinstance(content.get("parameters"), dict):
        content = content["parameters"]
    if not isinstance(content, dict) or any(isinstance(v, dict | list | bool) for v in content.values()):
        hint = 'expected the result of a fit, or names with numbers, as in {"k1": 0.5}'
        raise InputError(Diagnostic("this file holds no parameter values", Span(str(path)), hint))
    try:
        return as_numbers(content)
    except InputError as error:
        raise InputError(Diagnostic(error.diagnostics[0].message, Span(str(path)))) from None


def _from_table(path: Path) -> dict[str, float]:
    table = read_table(path, expected=(*_PLAIN, *_PETAB, "estimate"))
    is_petab = "parameterId" in table.columns
    names, numbers = _PETAB if is_petab else _PLAIN
    table.require(names, numbers)
    values: dict[str, float] = {}
    for row in range(len(table)):
        if is_petab and not _is_estimated(table, row):
            continue
        if (name := table.cell(row, names)) in values:
            raise InputError(Diagnostic(f"`{name}` has a value already", table.span(row, names)))
        values[name] = table.number(row, numbers)
    if not values:
        what = "estimated parameters" if is_petab else "parameter values"
        raise InputError(Diagnostic(f"this table holds no {what}", Span(str(path))))
    return values


def _is_estimated(table: Table, row: int) -> bool:
    if "estimate" not in table.columns:
        return True
    if (estimated := TRUTH_VALUES.get(table.cell(row, "estimate").lower())) is None:
        message = "`estimate` must be 1 or 0, `true` or `false`"
        raise InputError(Diagnostic(message, table.span(row, "estimate")))
    return estimated
