"""Algebraic datasets in JSON: bounded parameters, and units that are quadratic forms in them."""

import json
import math
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import sympy

from ratelaw.compiler import ir
from ratelaw.compiler.readers.text import read_text
from ratelaw.errors import Diagnostic, InputError, Span, suggestion


class _Record:
    """A JSON object that knows how to name itself in an error."""

    def __init__(self, content: Any, label: str, span: Span) -> None:
        self.content, self.label, self.span = content, label, span
        if not isinstance(content, dict):
            raise self.fault("has to be a JSON object")

    def fault(self, complaint: str, hint: str = "") -> InputError:
        return InputError(Diagnostic(f"{self.label} {complaint}", self.span, hint))

    def get(self, key: str, kind: type, description: str) -> Any:
        if key not in self.content:
            raise self.fault(f"has no `{key}`")
        if not isinstance(self.content[key], kind):
            raise self.fault(f"needs {description} as its `{key}`")
        return self.content[key]

    def number(self, key: str) -> float:
        if not math.isfinite(value := self.get(key, float, "a number")):
            raise self.fault(f"needs a finite number as its `{key}`")
        return value

    def records(self, key: str, noun: str) -> dict[str, "_Record"]:
        found = {}
        for index, content in enumerate(self.get(key, list, "a list"), 1):
            name = _Record(content, f"{noun} {index}", self.span).get("name", str, "text")
            if not name or name.startswith("<") or name in found:
                raise self.fault(f"cannot use the name `{name}` for {noun} {index}", "names have to differ")
            found[name] = _Record(content, f"{noun} `{name}`", self.span)
        return found


def read_dataset(path: Path) -> ir.Problem:
    """Each unit is `z' Q z` with `z = [1, x[variables]]`. See docs/collaboration.md."""
    text, span = read_text(path), Span(str(path))
    try:
        content = json.loads(text, parse_int=float, object_pairs_hook=partial(_without_repeats, span))
    except json.JSONDecodeError as error:
        place = Span(str(path), error.lineno, error.colno)
        raise InputError(Diagnostic(f"this is not JSON: {error.msg}", place)) from None
    except RecursionError:
        raise InputError(Diagnostic("this JSON is nested too deeply", span)) from None
    dataset = _Record(content, "the dataset", span)
    unknowns = tuple(
        ir.Unknown(
            name,
            record.number("lower"),
            record.number("upper"),
            record.number("nominal") if "nominal" in record.content else None,
            span=span,
        )
        for name, record in dataset.records("parameters", "parameter").items()
    )
    symbols = {unknown.name: ir.symbol(unknown.name) for unknown in unknowns}
    units = tuple(_unit(name, record, symbols) for name, record in dataset.records("units", "unit").items())
    title = dataset.get("name", str, "text") if "name" in dataset.content else path.stem
    model = ir.Model(title, tuple(ir.Variable(name, span=span) for name in symbols))
    return ir.Problem(model, unknowns, units=units, sources=(str(path),))


def _without_repeats(span: Span, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """`json` would keep the last of two values without a word."""
    content = dict(pairs)
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            which = f"the object `{content['name']}`" if "name" in content else "an object"
            raise InputError(Diagnostic(f"{which} has the key `{key}` twice", span))
    return content


def _unit(name: str, record: _Record, symbols: dict[str, ir.Expr]) -> ir.Unit:
    value, lower, upper = map(record.number, ("d", "lower", "upper"))
    if not lower <= value <= upper:
        raise record.fault("needs lower <= d <= upper", "the bounds are values, not distances from `d`")
    error = record.number("fit_error_max") if "fit_error_max" in record.content else 0.0
    if error < 0:
        raise record.fault("has a negative `fit_error_max`")
    return ir.Unit(
        ir.Feature(name, _quadratic(record, symbols), span=record.span), value, lower, upper, error
    )


def _quadratic(record: _Record, symbols: dict[str, ir.Expr]) -> ir.Expr:
    variables, matrix = record.get("variables", list, "a list"), record.get("Q", list, "a matrix")
    for name, count in Counter(map(str, variables)).items():
        if name not in symbols:
            raise record.fault(f"uses `{name}`, which is not a parameter", suggestion(name, symbols))
        if count > 1:
            raise record.fault(f"lists `{name}` twice")
    z = [ir.number(1), *(symbols[str(name)] for name in variables)]
    if len(matrix) != len(z) or not all(isinstance(row, list) and len(row) == len(z) for row in matrix):
        raise record.fault(
            f"needs a `Q` of {len(z)} by {len(z)}: a row for the constant and for each variable"
        )
    if not all(isinstance(entry, float) and math.isfinite(entry) for row in matrix for entry in row):
        raise record.fault("needs finite numbers in its `Q`")
    terms = (
        (matrix[i][j] + matrix[j][i] if i < j else matrix[i][i], z[i], z[j])
        for i in range(len(z))
        for j in range(i, len(z))
    )
    return sympy.Add(*(sympy.Mul(ir.number(c), a, b) for c, a, b in terms if c))
