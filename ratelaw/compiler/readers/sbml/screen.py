"""One quick pass over the XML, for what would crash libSBML and what it would misread without a word."""

import re
from dataclasses import dataclass
from typing import NoReturn
from xml.parsers import expat

from ratelaw.errors import Diagnostic, InputError, RatelawError, Span, UnsupportedError

# libSBML recurses over nested elements, and over the terms of a sum, until its stack overflows.
MAX_NESTING = 1000
MAX_OPERANDS = 10_000

#: By level and version. libSBML aborts the process on some files whose namespace is another.
_NAMESPACES = {
    **dict.fromkeys((("1", "1"), ("1", "2")), "level1"),
    ("2", "1"): "level2",
    **{("2", version): f"level2/version{version}" for version in "2345"},
    **{("3", version): f"level3/version{version}/core" for version in "12"},
}
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
# `distrib` mostly states uncertainties. Its random draws are refused where they stand in a formula.
_UNDERSTOOD = {"comp", "distrib", "layout", "render", "groups"}
# `fbc` never calls itself required, and kinetic models use it for charges and chemical formulas.
_FLUX_BALANCE = {"objective", "fluxBound"}
_COMMENTARY = {"notes", "annotation", "annotation-xml"}

# libSBML reads as much of a number as it can, so that `1,5` is 1.
_INTEGER, _REAL = r"\s*[-+]?\d+\s*", r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"
_NUMBERS = {
    "real": re.compile(_REAL),
    "integer": re.compile(r"\s*[-+]?\d+(\.0*)?\s*"),
    "rational": re.compile(f"{_INTEGER}<sep/>{_INTEGER}"),
    "e-notation": re.compile(f"{_REAL}<sep/>{_INTEGER}"),
}
# libSBML takes the first of two operands for the qualifier, whichever it is.
_QUALIFIERS = {"log": "logbase", "root": "degree"}
_NO_OPERANDS = {"plus", "times", "and", "or", "xor"}  # out of place, these would pass for 0 or 1


@dataclass(slots=True)
class _Element:
    name: str
    attributes: dict[str, str]
    is_commentary: bool
    children: list[str]
    text: str = ""


def screen(text: str, file: str) -> None:
    _Screen(file).run(text)


class _Screen:
    def __init__(self, file: str) -> None:
        self._file = file
        self._open: list[_Element] = []
        self._faults: list[Diagnostic] = []
        self._operands = 0  # of all open `apply` elements: a bound on the depth of libSBML's binary tree
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text

    def run(self, text: str) -> None:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            inside = f" inside <{self._open[-1].name}>" if self._open else ""
            cause = expat.ErrorString(error.code)
            cause = "the file ends too early" if re.match("no element found|unclosed", cause) else cause
            self._fault(f"not well-formed XML{inside}: {cause}")
        if self._faults:
            raise InputError(*self._faults)

    def _fault(self, message: str) -> None:
        self._faults.append(Diagnostic(message, Span(self._file, self._parser.CurrentLineNumber)))

    def _refuse(self, message: str, kind: type[RatelawError] = InputError) -> NoReturn:
        self._fault(message)
        raise kind(*self._faults)

    def _doctype(self, *_: object) -> None:
        self._refuse("a DOCTYPE, which could declare entities, is not allowed in SBML")

    def _text(self, text: str) -> None:
        element = self._open[-1]
        if element.name == "cn" or (element.name == "apply" and not text.isspace()):
            element.text += text

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        parent = self._open[-1] if self._open else None
        if parent is None:
            self._root(namespace, name, attributes)
            self._packages(attributes)
        elif parent.name == "cn":
            parent.text += f"<{name}/>"
        elif parent.name == "apply":
            parent.children.append(name)
            self._operands += 1
            if self._operands > MAX_OPERANDS:
                self._refuse(f"an <apply> has more than {MAX_OPERANDS} operands")
        if name in _FLUX_BALANCE and "/fbc/" in namespace:
            self._refuse("the SBML package `fbc` (flux balance) is not supported", UnsupportedError)
        is_commentary = name in _COMMENTARY or bool(parent and parent.is_commentary)
        self._open.append(_Element(name, attributes, is_commentary, []))
        if len(self._open) > MAX_NESTING:
            self._refuse(f"<{name}> is nested more than {MAX_NESTING} elements deep")

    def _end(self, _: str) -> None:
        element = self._open.pop()
        self._operands -= len(element.children)
        if element.is_commentary:
            return
        if element.name == "cn":
            self._number(element)
        elif element.name == "apply":
            self._application(element)
        elif (
            element.name == "species"
            and {"initialAmount", "initialConcentration"} <= element.attributes.keys()
        ):
            self._fault(f"`{element.attributes.get('id')}` has both an initial amount and a concentration")

    def _number(self, element: _Element) -> None:
        kind = element.attributes.get("type", "real")
        is_decimal = element.attributes.get("base", "10") == "10"
        if not (is_decimal and kind in _NUMBERS and _NUMBERS[kind].fullmatch(element.text)):
            self._fault(f"`{element.text.strip()}` in <cn> is not a decimal number of the type `{kind}`")

    def _application(self, element: _Element) -> None:
        operator, *operands = element.children or [""]
        qualifier = _QUALIFIERS.get(operator)
        if qualifier and len(operands) > 1 and operands[0] != qualifier:
            self._fault(f"<{operator}> takes one operand, with its <{qualifier}> before it")
        if element.text or not operator or not _NO_OPERANDS.isdisjoint(operands):
            self._fault("an <apply> must hold one operator, then its operands, and nothing else")

    def _root(self, namespace: str, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            self._refuse(f"this is not SBML: the outermost element is <{name}>")
        level, version = (attributes.get(key, "").strip() for key in ("level", "version"))
        if (level, version) not in _NAMESPACES:
            self._refuse(f'<sbml> needs a known level and version, not level="{level}" version="{version}"')
        if namespace != (wanted := f"http://www.sbml.org/sbml/{_NAMESPACES[level, version]}"):
            self._refuse(f'SBML Level {level} Version {version} needs xmlns="{wanted}"')

    def _packages(self, attributes: dict[str, str]) -> None:
        for attribute, value in attributes.items():
            namespace, _, local = attribute.rpartition(" ")
            package = known[1] if (known := _PACKAGE.match(namespace)) else namespace
            if local == "required" and value.strip() in ("true", "1") and package not in _UNDERSTOOD:
                self._refuse(f"the SBML package `{package}` is not supported", UnsupportedError)
