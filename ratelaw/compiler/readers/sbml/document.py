"""From a file to a libSBML document that is safe to walk and has lost nothing that matters."""

import re
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

import libsbml

from ratelaw.compiler.readers.text import decode
from ratelaw.errors import Diagnostic, InputError, RatelawError, Span, UnsupportedError

# libSBML recurses over nested elements, and over the terms of a sum, until its stack overflows.
MAX_NESTING = 1000
MAX_OPERANDS = 10_000

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
# `distrib` mostly states uncertainties. Its random draws are refused where they stand in a formula.
_UNDERSTOOD = {"comp", "distrib", "layout", "render", "groups"}
# `fbc` never calls itself required, and kinetic models use it for charges and chemical formulas.
_FLUX_BALANCE = {"objective", "fluxBound"}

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
    _Screen(str(path)).run(text)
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


class _Screen:
    """One quick pass over the XML, for all that must not reach libSBML."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._open: list[str] = []
        self._children: list[int] = []
        self._operands = 0  # of all open `apply` elements: a bound on the depth of libSBML's binary tree
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end

    def run(self, text: str) -> None:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            inside = f" inside <{self._open[-1]}>" if self._open else ""
            ended = re.match("no element found|unclosed", expat.ErrorString(error.code))
            cause = "the file ends too early" if ended else expat.ErrorString(error.code)
            span = Span(self._file, error.lineno)
            raise InputError(Diagnostic(f"not well-formed XML{inside}: {cause}", span)) from None

    def _refuse(self, message: str, kind: type[RatelawError] = InputError) -> NoReturn:
        raise kind(Diagnostic(message, Span(self._file, self._parser.CurrentLineNumber)))

    def _doctype(self, *_: object) -> None:
        self._refuse("a DOCTYPE, which could declare entities, is not allowed in SBML")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if not self._open:
            self._root(name, attributes)
        elif self._open[-1] == "apply":
            self._children[-1] += 1
            self._operands += 1
            if self._operands > MAX_OPERANDS:
                self._refuse(f"an <apply> has more than {MAX_OPERANDS} operands")
        if name in _FLUX_BALANCE and "/fbc/" in namespace:
            self._refuse("the SBML package `fbc` (flux balance) is not supported", UnsupportedError)
        self._open.append(name)
        self._children.append(0)
        if len(self._open) > MAX_NESTING:
            self._refuse(f"<{name}> is nested more than {MAX_NESTING} elements deep")

    def _end(self, _: str) -> None:
        self._open.pop()
        self._operands -= self._children.pop()

    def _root(self, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            self._refuse(f"this is not SBML: the outermost element is <{name}>")
        for attribute, value in attributes.items():
            namespace, _, local = attribute.rpartition(" ")
            package = known[1] if (known := _PACKAGE.match(namespace)) else namespace
            if local == "required" and value.strip() in ("true", "1") and package not in _UNDERSTOOD:
                self._refuse(f"the SBML package `{package}` is not supported", UnsupportedError)
