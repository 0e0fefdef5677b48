"""Values of parameters that were saved in a file."""

import json
from pathlib import Path

from ratelaw.compiler.readers.tables import read_table
from ratelaw.compiler.readers.text import read_text
from ratelaw.errors import Diagnostic, InputError, Span
from ratelaw.runtime.arguments import as_numbers
from ratelaw.runtime.runs import RESULT


def read_point(path: Path) -> dict[str, float]:
    """From a run folder, a result or a mapping in JSON, or a table of `parameter` and `value`."""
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
    table = read_table(path, expected=("parameter", "value"))
    table.require("parameter", "value")
    values: dict[str, float] = {}
    for row in range(len(table)):
        if (name := table.cell(row, "parameter")) in values:
            raise InputError(Diagnostic(f"`{name}` has a value already", table.span(row, "parameter")))
        values[name] = table.number(row, "value")
    return values
