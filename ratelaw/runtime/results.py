"""What all results share: plain JSON, text tables, and tables that a spreadsheet opens safely."""

import dataclasses
import json
import math
import textwrap
import types
import typing
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ratelaw.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ratelaw.runtime.problem import Problem

_NOT_FINITE = (None, "inf", "-inf")
_FORMULA_STARTS = ("=", "+", "-", "@")


class Result:
    """The base of the frozen dataclasses that analyses return. A subclass adds `to_frame` and `__str__`."""

    def __init_subclass__(cls) -> None:
        # A prompt shows the text. `dataclass` would add a list of all fields, unless the class has its own.
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        """Also for notebooks, which set plain text in a fixed width, but not always HTML's `pre`."""
        return str(self)

    def to_dict(self) -> dict[str, Any]:
        """Only what strict JSON can hold; see `plain`."""
        return _plain_fields(self)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        try:
            return _restored_fields(cls, content)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"this is not a saved `{cls.__name__}`: {error!r}") from None

    def to_frame(self) -> pd.DataFrame:
        """The main table."""
        raise NotImplementedError

    def plot(self, view: str | None = None, problem: "Problem | None" = None) -> "Figure":
        """The main picture, or the one that `view` names; docs/reports.md lists them.

        A result that was read back from a file needs `problem` for the views that show data.
        """
        from ratelaw.report.views import plot  # the one import against the layers; it loads matplotlib

        return plot(self, view, problem or getattr(self, "_problem", None))


def plain(value: Any) -> Any:
    """A value as JSON: NaN is null, infinities are "inf" and "-inf", an enum is its name in lower case.

    A Series becomes a mapping, and a DataFrame its `index`, `index_name` and `columns`.
    """
    match value:
        case Enum():
            return value.name.lower()
        case float() | np.floating():
            return float(value) if math.isfinite(value) else None if math.isnan(value) else str(value)
        case np.ndarray() | np.generic():
            return plain(value.tolist())
        case pd.DataFrame():
            columns = {str(name): plain(column.tolist()) for name, column in value.items()}
            return {"index": plain(value.index.tolist()), "index_name": value.index.name, "columns": columns}
        case Mapping() | pd.Series():
            return {str(key): plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
        case Result():
            return value.to_dict()
    return _plain_fields(value) if dataclasses.is_dataclass(value) else value


def restored(kind: Any, value: Any) -> Any:
    """The inverse of `plain`, for a value that is annotated as `kind`."""
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if value is None and type(None) in arguments else restored(arguments[0], value)
    if origin is float:
        return math.nan if value is None else float(value)
    if origin is np.ndarray:
        array = np.array(list(value))  # a single number is refused
        return array if array.dtype.kind in "bif" else np.array(value, dtype=object).astype(float)
    if origin is pd.Series:
        return pd.Series(_column(list(value.values())), list(value), dtype=None if value else float)
    if origin is pd.DataFrame:
        columns = {name: _column(cells) for name, cells in value["columns"].items()}
        return pd.DataFrame(columns, pd.Index(value["index"], name=value["index_name"]))
    if origin is tuple and arguments and arguments[-1] is not ...:
        return tuple(restored(*pair) for pair in zip(arguments, value, strict=True))
    if origin in (tuple, list) and arguments:
        return origin(restored(arguments[0], item) for item in value)
    if origin in (dict, Mapping) and arguments:
        return {key: restored(arguments[1], item) for key, item in value.items()}
    if isinstance(origin, type) and issubclass(origin, Enum):
        return origin[value.upper()]
    if isinstance(origin, type) and issubclass(origin, Result):
        return origin.from_dict(value)
    return _restored_fields(origin, value) if dataclasses.is_dataclass(origin) else value


def _saved_fields(kind: Any) -> list[str]:
    """Private fields hold what is too large or too alive to save, such as a problem."""
    return [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]


def _plain_fields(value: Any) -> dict[str, Any]:
    return {name: plain(getattr(value, name)) for name in _saved_fields(value)}


def _restored_fields(kind: Any, content: Mapping[str, Any]) -> Any:
    hints = typing.get_type_hints(kind)
    return kind(**{n: restored(hints[n], content[n]) for n in _saved_fields(kind) if n in content})


def _column(cells: list[Any]) -> list[Any]:
    """Among numbers, null and "inf" are numbers; among names they stay as they are."""
    if all(isinstance(cell, int | float) or cell in _NOT_FINITE for cell in cells):
        return [restored(float, cell) if cell in _NOT_FINITE else cell for cell in cells]
    return cells


def json_text(content: Any) -> str:
    return json.dumps(plain(content), indent=1, allow_nan=False)


def text_table(header: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 6) -> str:
    """Columns of numbers are aligned to the right, and all others to the left."""
    body = [list(row) for row in rows]
    columns = []
    for k, title in enumerate(header):
        numeric = any(isinstance(row[k], int | float | np.number) for row in body)
        cells = [str(title), *(cell_text(row[k], digits) for row in body)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def frame_text(frame: pd.DataFrame, digits: int = 6) -> str:
    """As `text_table`. The index is shown if it has a name."""
    frame = frame.reset_index(allow_duplicates=True) if frame.index.name else frame
    return text_table(list(frame.columns), frame.itertuples(index=False), digits)


def cell_text(value: Any, digits: int) -> str:
    if isinstance(value, float | np.floating):
        if 10**digits <= abs(float(value)) < 1e7:  # 36420, not 3.642e+04
            return f"{value:.0f}"
        return "-" if math.isnan(value) else f"{value:.{digits}g}"
    return "-" if value is None else str(value)


def listed(names: Iterable[str], most: int = 12) -> str:
    """`a, b and c`, cut short after `most` names."""
    every = list(names)
    shown = every if len(every) <= most else [*every[:most], f"{len(every) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def paragraphs(sentences: Iterable[str]) -> str:
    """Each on lines of its own, short enough for a terminal."""
    wrap = textwrap.TextWrapper(100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrap.fill, sentences))


def inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell


def csv_text(frame: pd.DataFrame) -> str:
    """With all digits, and `inert` text."""
    frame = frame.reset_index(allow_duplicates=True) if frame.index.name else frame
    return frame.map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n")
