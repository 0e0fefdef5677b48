"""What goes wrong with users' input, as data, and the one place that renders it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

MAX_ERRORS = 50  # reported at once
_MAX_SUGGESTIONS = 6


@dataclass(frozen=True, slots=True)
class Span:
    """A place in a file. Lines and columns count from 1; 0 means not known."""

    file: str
    line: int = 0
    column: int = 0
    length: int = 1
    text: str = ""  # the whole source line, shown above the caret
    cell: str = ""  # in a workbook, as spreadsheet programs name it: D48

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line, self.line and self.column) if part)
        return f"{place} (cell {self.cell})" if self.cell else place


@dataclass(frozen=True, slots=True)
class Diagnostic:
    message: str
    span: Span | None = None
    hint: str = ""

    def __str__(self) -> str:
        span = self.span
        head = f"{span}: error: {self.message}" if span else f"error: {self.message}"
        if not (span and span.text and span.column):
            return f"{head}\n  {self.hint}" if self.hint else head
        number = f"{span.line:3d}"
        indent = len(span.text[: span.column - 1].expandtabs(4))
        caret = f"{' ' * indent}{'^' * max(span.length, 1)} {self.hint}".rstrip()
        return f"{head}\n{number} | {span.text.expandtabs(4)}\n{' ' * len(number)} | {caret}"


class RatelawError(Exception):
    """Bad or unsupported input. Any other exception from ratelaw is a bug."""

    def __init__(self, *diagnostics: Diagnostic | str) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = tuple(Diagnostic(d) if isinstance(d, str) else d for d in diagnostics)

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


class InputError(RatelawError):
    """A file or an argument is wrong."""


class UnsupportedError(RatelawError):
    """The input is valid, but uses something that ratelaw does not implement."""


class SimulationError(RatelawError):
    """The model cannot be integrated, or its likelihood is not finite, at the given parameters."""


def os_reason(error: OSError) -> str:
    """Why a file could not be used, to follow a colon: `permission denied`."""
    return (error.strerror or str(error)).lower()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write `{path}`: {os_reason(error)}") from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A hint that names the closest known spelling, or nothing when none is close."""
    return did_you_mean(closest(name, known))


def closest(name: str, known: Iterable[str]) -> list[str]:
    """The closest known spelling, if one is close."""
    by_case = {candidate.casefold(): candidate for candidate in known}
    return [by_case[close] for close in get_close_matches(name.casefold(), by_case, n=1, cutoff=0.6)]


def did_you_mean(names: Sequence[str]) -> str:
    shown = [f"`{name}`" for name in names]
    if len(shown) > _MAX_SUGGESTIONS + 1:
        shown[_MAX_SUGGESTIONS:] = [f"one of {len(shown) - _MAX_SUGGESTIONS} more"]
    if len(shown) > 1:
        return f"did you mean {', '.join(shown[:-1])} or {shown[-1]}?"
    return f"did you mean {shown[0]}?" if shown else ""
