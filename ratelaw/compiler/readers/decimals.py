"""Numbers in a table that may use a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

_NUMBER = re.compile(r"[+-]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity|nan)", re.A | re.I)
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,'’ \u00a0\u202f]\d{3})+(?:[.,]\d*)?", re.A)
_MAX_LENGTH = 400


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return len(text) <= _MAX_LENGTH and _NUMBER.fullmatch(text.replace("−", "-")) is not None


def may_be_thousands(text: str) -> bool:
    """Whether the number's value depends on which decimal mark is in use."""
    return _LIKE_THOUSANDS.fullmatch(text.replace("−", "-")) is not None


class Decimals:
    """The decimal mark of one table, settled by its numbers that can be read in only one way.

    `1,234` and `1.234` are each a thousand and more in one convention, so they settle nothing.
    """

    def __init__(self, rows: Sequence[Sequence[str]], semicolons: bool) -> None:
        self._rows = rows
        self._semicolons = semicolons

    def parse(self, text: str) -> float:
        """Raises `ValueError` with the arguments (what is wrong, hint)."""
        text = text.replace("−", "-")
        if not is_number(text):
            grouped = _GROUPED.fullmatch(text)
            raise ValueError("is not a number", "write it with no thousands separator" if grouped else "")
        if "," in text:
            if self._has_points:
                hint = "use one decimal mark throughout, and no thousands separator"
                raise ValueError("has a comma, but other numbers in the file have a decimal point", hint)
            if not self._has_commas:
                raise self._ambiguity(text, ",")
        elif "." in text and _LIKE_THOUSANDS.fullmatch(text) and self._points_may_group:
            raise self._ambiguity(text, ".")
        value = float(text.replace(",", "."))
        if math.isinf(value) and "inf" not in text.lower():
            raise ValueError("is too large a number", "")
        return value

    @staticmethod
    def _ambiguity(text: str, mark: str) -> ValueError:
        whole, fraction = text.replace(mark, ""), text.replace(mark, ".")
        hint = f"write `{whole}` or `{text}0`, or save the file with decimal points and no semicolons"
        return ValueError(f"could mean {fraction} or {whole}", hint)

    @cached_property
    def _points_may_group(self) -> bool:
        return (self._semicolons or self._has_commas) and not self._has_points

    @cached_property
    def _has_points(self) -> bool:
        return self._settled_by(".")

    @cached_property
    def _has_commas(self) -> bool:
        return self._settled_by(",")

    def _settled_by(self, mark: str) -> bool:
        cells = (cell for row in self._rows for cell in row if mark in cell)
        parts = (part.strip().replace("−", "-") for cell in cells for part in cell.split(";"))
        return any(mark in part and is_number(part) and not _LIKE_THOUSANDS.fullmatch(part) for part in parts)
