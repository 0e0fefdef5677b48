"""What the header of a data column names, and what to advise if it names nothing."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from ratelaw.compiler.readers.decimals import is_number
from ratelaw.compiler.readers.kin.scope import FORMULAS, MEASURABLE, Kind, Scope
from ratelaw.compiler.readers.tables import Spellings
from ratelaw.compiler.readers.units import Unit, parse_unit
from ratelaw.errors import closest, did_you_mean
from ratelaw.grammar.kin import spell

ROW_LABELS = ("time", "experiment")

_LONGEST = 200  # of a header that is taken apart
_NUMBERED = r"(?:(?:rep|repl|replicate|repeat)[ ._-]*#?|#) ?\d+"
_REPLICATE = re.compile(rf"(.+?)(?:[ ,_-]+{_NUMBERED}|#\d+| ?\({_NUMBERED}\)| ?\[{_NUMBERED}\])", re.I)
_BRACKETED = re.compile(r"(?P<stem>.+?)(?P<gap> ?)(?:\((?P<round>.+)\)|\[(?P<square>[^][]+)\])")
_CONCENTRATION = re.compile(r"\[ ?([^][]+?) ?\]")
_LEVEL = re.compile(r"([-+−]?[0-9.,]+(?:[eE][-+−]?[0-9]+)?) ?(.*)")
_SPREADS = frozenset(("sd", "std", "stdev", "stddev", "se", "sem", "sigma", "err", "error"))


@dataclass(frozen=True, slots=True)
class Header:
    """`[A] rep 2 (mM)` has all four parts."""

    name: str
    unit: Unit | None = None
    replicate: bool = False
    concentration: bool = False


def stated_unit(text: str) -> Unit | None:
    return next((header.unit for header in _readings(text, ()) if header.unit), None)


def read_level(text: str) -> Header | None:
    """A header such as `0.5 µM` or `0.5 (µM) rep 2`, with the number in place of a name."""
    for header in (Header(" ".join(text.split())), *_readings(text, ())):
        found = _LEVEL.fullmatch(header.name)
        if found and is_number(found[1]):
            if not found[2]:
                return replace(header, name=found[1])
            if not header.unit and (unit := parse_unit(found[2].removeprefix("(").removesuffix(")"))):
                return replace(header, name=found[1], unit=unit)
    return None


def _readings(text: str, names: Collection[str]) -> Iterator[Header]:
    """The header with one part taken off, then two, then three."""
    header = Header(" ".join(text.split()))
    while len(text) <= _LONGEST and not header.concentration:
        if not header.replicate and (found := _REPLICATE.fullmatch(header.name)):
            header = replace(header, name=found[1], replicate=True)
        elif found := _CONCENTRATION.fullmatch(header.name):
            header = replace(header, name=found[1], concentration=True)
        elif not header.unit and (found := _BRACKETED.fullmatch(header.name)):
            inside = found["round"] or found["square"]
            is_call = inside in names and not found["gap"] and found["stem"].casefold() != "time"  # `sd(M)`
            if is_call or not (unit := parse_unit(inside)):
                return
            header = replace(header, name=found["stem"], unit=unit)
        else:
            return
        yield header


def _stems(text: str) -> list[str]:
    """What could be the name in a header. The last is all that stands before any bracket."""
    bare = re.sub(r"(?<=.) ?[(\[].*", "", text).strip("[]")
    return [text, *(header.name for header in _readings(text, ())), bare]


class HeaderReader:
    def __init__(self, scope: Scope, noise_columns: Collection[str]) -> None:
        self._scope, self._noise_columns = scope, noise_columns
        self.names = {*ROW_LABELS, *scope.kinds, *noise_columns}
        self._spellings = Spellings(self.names)
        # Beside an observable `A_rep1`, a column `A_rep2` is one that was forgotten, and not data of `A`.
        self._numbered = {found[1] for name in self.names if (found := _REPLICATE.fullmatch(name))}

    def read(self, text: str) -> Header | None:
        """None unless it is safe to take the column for the quantity that the header mentions."""
        if text in self.names:
            return Header(text)
        for header in _readings(text, self._scope.kinds):
            if meanings := self._spellings.meanings(header.name):
                header = replace(header, name=meanings[0])
                return header if len(meanings) == 1 and self._suits(header) else None
        return None

    def may_be_declared(self, text: str) -> bool:
        """Whether a line that could not be parsed may hold its name."""
        return any(map(self._scope.may_be_declared, _stems(text)))

    def _suits(self, header: Header) -> bool:
        name, unit, kind = header.name, header.unit, self._scope.kinds.get(header.name)
        if name in ROW_LABELS:
            return header == Header("time", unit) and unit is not None and unit.is_time
        if header.concentration and kind in (None, Kind.COMPARTMENT):
            return False
        if kind not in (*MEASURABLE, *FORMULAS) or self._scope.is_parameter(name):
            return not header.replicate
        if header.replicate and name in self._numbered:
            return False
        if unit is None:
            return True
        # `P (mM/s)` is the rate of a species, and `y (min)` may be a minimum.
        return not (unit.involves_time if kind is Kind.SPECIES else unit.spelling.split()[-1] == "min")

    def advice(self, text: str, line: int, taken: Collection[str]) -> str:
        """For a header that names nothing. `taken` are the names that can have no further column.

        Skipping a column that sets a parameter gives a wrong fit and no error, so `skip` is offered only
        where the header is like no name.
        """
        text = " ".join(text.split())
        add, alias = f"add to line {line} of the model:", f"columns {spell(text)} as"
        stem = _stems(text)[-1]
        start = re.fullmatch(r"(\w+?)_?0", stem)
        if start and stem not in self.names and self._scope.kinds.get(start[1]) is Kind.SPECIES:
            lines = f"`parameter {stem}` and `species {start[1]} = {stem}`"
            return f"if it is the initial value of `{start[1]}`, write {lines}"
        similar = self._similar(text[:_LONGEST], taken)
        if not similar:
            return f"to say what it holds, {add} {alias} NAME; or, to ignore it: skip {spell(text)}"
        name = similar[0]
        measurable = self._scope.kinds.get(name) in MEASURABLE
        if measurable and not _SPREADS.isdisjoint(re.split(r"[\W_]+", text.casefold().replace(".", ""))):
            law = f"noise {spell(name)} ~ normal(column({spell(text)}))"
            return f"if it is the standard deviation of `{name}`, write: {law}"
        if measurable and _BRACKETED.fullmatch(text[:_LONGEST]) and name in re.findall(r"\w+", text):
            itself = f"if it holds `{name}` itself, {add} {alias} {spell(name)}"
            return f"{itself}; if something computed from `{name}`, read it as an `observable` for that"
        return f"{did_you_mean(similar)} Then {add} {alias} {spell(name)}"

    def _similar(self, text: str, taken: Collection[str]) -> list[str]:
        scope = self._scope
        known = [name for name in (*ROW_LABELS, *scope.variables, *self._noise_columns) if name not in taken]
        stems = _stems(text)
        stem = stems[-1]
        for each in stems:
            if meant := scope.also_called(each, known):
                return meant
        if "time" in known and (stem.casefold() == "t" or "time" in stem.casefold()):
            return ["time"]
        words = (stem, *re.findall(r"\w+", text), *re.findall(r"[^\W_]+", text))
        mentioned = [word for word in words if word in known]
        return mentioned[:1] or next(filter(None, (closest(each, known) for each in stems)), [])
