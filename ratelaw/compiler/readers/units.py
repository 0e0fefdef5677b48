"""Units as the headers of tables state them. They are recognised and compared, never converted.

The list is closed, because brackets also hold `sd`, `log10` or `control`, which change what a column means.
"""

import re
import unicodedata
from dataclasses import dataclass

_PREFIXES = ("", "f", "p", "n", "μ", "m", "k")

# The usual symbol of each unit, with its other spellings. These may be in any letter case.
_TIMES = {
    "s": "sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
    "week": "wk week weeks",
    "month": "month months",
    "year": "yr year years",
}
_WORDS = {
    "AU": "au a.u. a.u",
    "%": "percent",
    **{word: word.lower() for word in ("Abs", "OD", "OD600", "RFU", "RLU", "MFI", "CFU", "PFU", "IU")},
    **{word: word for word in ("cpm", "dpm", "cps", "ppm", "ppb", "counts", "copies", "molecules", "units")},
    "cells": "cell cells",
}
_BY_WORD = {word: symbol for symbol, words in (_TIMES | _WORDS).items() for word in words.split()}
_OF_TIME = {*_TIMES, *(prefix + "s" for prefix in _PREFIXES)}
_LENGTHS = {"cm", "dm", *(prefix + "m" for prefix in _PREFIXES)}
_SYMBOLS = {
    *(prefix + base for prefix in _PREFIXES for base in ("M", "mol", "g", "L", "U", "kat", "V", "Pa", "Bq")),
    *("dL", "mAU", "mOD", "mA", "μA", "nA", "pA", "K", "°C", "bar", "atm", "mmHg", "%"),
    *_OF_TIME,
    *_LENGTHS,
}
_FACTOR = re.compile(r"(.+?)(\^-?\d|-\d|[23])?")
_JOINT = re.compile(r"([ /()]+)")


@dataclass(frozen=True, slots=True)
class Unit:
    spelling: str  # the same for `uM` and `µM`, or `min` and `minutes`

    @property
    def is_time(self) -> bool:
        return self.spelling in _OF_TIME

    @property
    def involves_time(self) -> bool:
        return any(part.partition("^")[0] in _OF_TIME for part in _JOINT.split(self.spelling))


def parse_unit(text: str) -> Unit | None:
    """None unless the text is a product or quotient of known units."""
    text = re.sub("(⁻?[¹²³])", r"^\1", text)
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = " ".join(re.sub("[*·⋅]", " ", text).split())
    parts = _JOINT.split(re.sub(" per | ?/ ?", "/", text).removeprefix("1/"))
    factors = [part and _factor(part) for part in parts[::2]]
    if None in factors or not any(factors):
        return None
    parts[::2] = map(str, factors)
    return Unit("/" * bool(re.match("1 ?/", text)) + "".join(parts))


def _factor(text: str) -> str | None:
    if symbol := _symbol(text):
        return symbol
    found = _FACTOR.fullmatch(text)
    if not (found and found[2] and (symbol := _symbol(found[1]))):
        return None
    if found[2].isdigit() and symbol not in _LENGTHS:  # `cm2` is an area, but `d2` is a day and `M2` a mouse
        return None
    return f"{symbol}^{found[2].removeprefix('^')}"


def _symbol(text: str) -> str | None:
    usual = re.sub("^(.?)l$", r"\1L", re.sub("^u", "μ", text))
    return usual if usual in _SYMBOLS else _BY_WORD.get(text.lower())
