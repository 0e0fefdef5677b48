"""From a file to a libSBML document that is safe to walk and has lost nothing that matters."""

import re
from pathlib import Path
from typing import Any

import libsbml

from ratelaw.compiler.readers.sbml.screen import screen
from ratelaw.compiler.readers.text import decode
from ratelaw.errors import Diagnostic, InputError, Span

_HARMLESS_CODES = {
    *(libsbml.InvalidSBOTermSyntax, libsbml.InvalidMetaidSyntax, libsbml.InvalidUnitIdSyntax),
    *(libsbml.DisallowedMathUnitsUse, libsbml.InvalidUnitsValue, libsbml.NoReactantsOrProducts),
    *(libsbml.EmptyListElement, libsbml.EmptyListInReaction, libsbml.EmptyListInKineticLaw),
    *(libsbml.IncorrectOrderInModel, libsbml.IncorrectOrderInReaction),
    *(libsbml.IncorrectOrderInKineticLaw, libsbml.IncorrectOrderInEvent),
    *range(10401, 10500),  # annotations
    *range(10801, 10900),  # notes
    *range(20401, 20500),  # unit definitions
    *range(21001, 21100),  # constraints
    *range(99401, 99500),  # RDF
}
_HARMLESS_TEXT = re.compile(
    r"required attribute '(constant|reversible|fast)' is missing|[Pp]ackage '?(layout|render|groups|fbc)"
)


def load(content: bytes, path: Path) -> Any:
    """Parse one file. Only the faults that libSBML meets while reading are looked at."""
    text = decode(content, str(path))
    # The text is decoded already, whatever its declaration says. Line numbers are kept.
    declaration = re.match(r"\s*<\?xml\s[^>]*\?>", text)
    if declaration:
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    text = f'<?xml version="1.0" encoding="UTF-8"?>{text}'
    screen(text, str(path))
    document = libsbml.readSBMLFromString(text)
    faults = [
        Diagnostic(describe(error), Span(str(path), error.getLine()))
        for error in errors_of(document)
        if error.getPackage() in ("", "core", "comp")
        and error.getErrorId() not in _HARMLESS_CODES
        and not _HARMLESS_TEXT.search(error.getMessage())
    ]
    if faults:
        raise InputError(*dict.fromkeys(faults))
    return document


def errors_of(document: Any) -> list[Any]:
    logged = map(document.getError, range(document.getNumErrors()))
    return [error for error in logged if error.isError() or error.isFatal()]


def describe(error: Any) -> str:
    """libSBML quotes the whole rule of the specification first, and the particulars after it."""
    particulars = re.split(r"\nReference:.*\n", error.getMessage())[-1]
    return f"invalid SBML: {' '.join(particulars.split()) or error.getShortMessage()}"
