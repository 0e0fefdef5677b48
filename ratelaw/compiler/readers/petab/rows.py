"""The rows of PEtab tables, and the faults found in them."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TypeVar

from ratelaw.compiler.readers.tables import Table, parse_table
from ratelaw.errors import MAX_ERRORS, Diagnostic, InputError, RatelawError, Span, suggestion

_T = TypeVar("_T")

_OVERRIDES = "observableParameters noiseParameters"
#: For each kind of table and version: the columns that are required, and the others that have a meaning.
_COLUMNS = {
    ("parameter", 1): (
        "parameterId parameterScale estimate",
        "lowerBound upperBound nominalValue objectivePriorType objectivePriorParameters",
    ),
    ("parameter", 2): (
        "parameterId estimate",
        "lowerBound upperBound nominalValue priorDistribution priorParameters",
    ),
    ("observable", 1): (
        "observableId observableFormula noiseFormula",
        "noiseDistribution observableTransformation",
    ),
    ("observable", 2): (
        "observableId observableFormula noiseFormula",
        "noiseDistribution observablePlaceholders noisePlaceholders",
    ),
    ("measurement", 1): (
        "observableId simulationConditionId time measurement",
        f"preequilibrationConditionId {_OVERRIDES}",
    ),
    ("measurement", 2): ("observableId time measurement", f"experimentId modelId {_OVERRIDES}"),
    ("condition", 1): ("conditionId", "conditionName"),
    ("condition", 2): ("conditionId targetId targetValue", ""),
    ("experiment", 2): ("experimentId time conditionId", ""),
    ("mapping", 2): ("petabEntityId", "modelEntityId"),
}
#: Columns of the other version. Extra columns are allowed, but to pass over these would change the problem.
_FOREIGN = {
    ("parameter", 1): ("priorDistribution",),
    ("parameter", 2): ("objectivePriorType",),
    ("observable", 2): ("observableTransformation",),
    ("measurement", 2): ("simulationConditionId", "preequilibrationConditionId"),
}


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    index: int

    def text(self, column: str) -> str:
        """Empty also for `NaN`, which pandas writes for an empty cell."""
        text = self.table.cell(self.index, column)
        return "" if text.lower() == "nan" else text

    def required(self, column: str) -> str:
        if text := self.text(column):
            return text
        raise self.error(f"column `{column}` needs a value here", column)

    def number(self, column: str, part: str | None = None) -> float:
        value = self.table.number(self.index, column, part)
        if math.isnan(value):
            raise self.error(f"column `{column}` needs a number here", column)
        return value

    def parts(self, column: str) -> list[str]:
        text = self.text(column)
        return [part.strip() for part in text.split(";")] if text else []

    def number_or_text(self, column: str, part: str | None = None) -> float | str:
        return self.table.number_or_text(self.index, column, part)

    def choice(self, column: str, options: Mapping[str, _T], what: str, default: str = "") -> _T:
        text = self.text(column) or default or self.required(column)
        if text not in options:
            raise self.error(f"unknown {what} `{text}`", column, suggestion(text, options))
        return options[text]

    def span(self, column: str | None = None) -> Span:
        return self.table.span(self.index, column)

    def error(self, message: str, column: str | None = None, hint: str = "") -> InputError:
        return InputError(Diagnostic(message, self.span(column), hint))


class Faults:
    """Gathers errors, so that one run reports them all."""

    def __init__(self) -> None:
        self._found: dict[Diagnostic, type[RatelawError]] = {}

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except RatelawError as error:
            self._found.update(dict.fromkeys(error.diagnostics, type(error)))
            if len(self._found) >= MAX_ERRORS:
                raise InputError(*self._found, f"stopped after {len(self._found)} errors") from None

    def raise_any(self) -> None:
        if kinds := set(self._found.values()):
            raise (kinds.pop() if len(kinds) == 1 else InputError)(*self._found)


def read_rows(content: bytes, file: str, kind: str, version: int) -> list[Row]:
    required, optional = (names.split() for names in _COLUMNS[kind, version])
    table = parse_table(content, file, expected=[*required, *optional])
    table.require(*required)
    rows = [Row(table, index) for index in range(len(table))]
    absent = [name for name in optional if name not in table.columns and kind != "condition"]
    for column in table.columns:
        if column in required or column in optional or not any(row.text(column) for row in rows):
            continue
        if column in _FOREIGN.get((kind, version), ()):
            message = f"the column `{column}` has no meaning in PEtab version {version}"
            raise InputError(Diagnostic(message, table.header_span(column)))
        if close := get_close_matches(column, absent, n=1, cutoff=0.9):
            hint = f"did you mean `{close[0]}`? If not, give it a less similar name"
            raise InputError(Diagnostic(f"unknown column `{column}`", table.header_span(column), hint))
    return rows
