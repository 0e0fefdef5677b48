"""New start values in the text of an SBML file. libSBML would round every number in it to 15 digits."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from xml.parsers import expat

from ratelaw.compiler.ir.numbers import number_text

#: The id of an element, after that of its reaction if it is a local parameter and otherwise after "".
Address = tuple[str, str]

_ATTRIBUTE = rb"""\s+([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')"""
_TAG = re.compile(rb"<[^\s/>]+(?:%s)*\s*/?>" % _ATTRIBUTE)
_SPECIES_VALUES = (b"initialAmount", b"initialConcentration")
_VALUES = {
    "compartment": b"size",
    "parameter": b"value",
    "localParameter": b"value",
    "speciesReference": b"stoichiometry",
}
_PASSED_OVER = {"notes", "annotation", "listOfModelDefinitions"}


@dataclass(frozen=True, slots=True)
class NewValue:
    number: float
    is_amount: bool  # of a species


@dataclass(frozen=True, slots=True)
class _Element:
    name: str
    attributes: dict[str, str]
    start: int  # in bytes


def with_start_values(text: str, values: Mapping[Address, NewValue]) -> str:
    """The screened document with these values, in place of any initial assignments. All else stays."""
    content = text.encode()
    for start, end, replacement in sorted(_Edits(content, values).found, reverse=True):
        content = content[:start] + replacement + content[end:]
    # It has been decoded, and will be saved as UTF-8.
    return re.sub(r"""\A\s*(<\?xml[^>]*encoding\s*=\s*["'])[^"']*""", r"\1UTF-8", content.decode())


class _Edits:
    def __init__(self, content: bytes, values: Mapping[Address, NewValue]) -> None:
        self.found: list[tuple[int, int, bytes]] = []
        self._content, self._values = content, values
        self._open: list[_Element] = []
        self._keeps_assignments = False
        self._parser = expat.ParserCreate("UTF-8")
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        # A declaration may follow white space, which the reader forgives and expat does not.
        self._offset = len(content) - len(content.lstrip())
        self._parser.Parse(content[self._offset :], True)

    def _position(self) -> int:
        return self._offset + self._parser.CurrentByteIndex

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(_Element(tag.rpartition(":")[2], attributes, self._position()))

    def _end(self, _: str) -> None:
        element = self._open.pop()
        if any(outer.name in _PASSED_OVER for outer in self._open):
            return
        if element.name == "species" or element.name in _VALUES:
            if value := self._values.get((self._owner(), element.attributes.get("id", ""))):
                self._set(element, value)
        elif element.name == "initialAssignment":
            if ("", element.attributes.get("symbol", "")) in self._values:
                self._remove(element)
            else:
                self._keeps_assignments = True
        elif element.name == "listOfInitialAssignments":
            was_edited = any(start > element.start for start, _, _ in self.found)
            if was_edited and not self._keeps_assignments:  # most levels allow no empty list
                self._remove(element)

    def _owner(self) -> str:
        around = {outer.name: outer for outer in self._open}
        return around["reaction"].attributes.get("id", "") if "kineticLaw" in around else ""

    def _tag(self, position: int) -> bytes:
        found = _TAG.match(self._content, position)
        assert found, "expat has seen a tag here"
        return found[0]

    def _set(self, element: _Element, value: NewValue) -> None:
        name = _VALUES.get(element.name) or _SPECIES_VALUES[not value.is_amount]
        attribute = b'%s="%s"' % (name, number_text(value.number).encode())
        tag = self._tag(element.start)
        attributes = list(re.finditer(_ATTRIBUTE, tag))
        if old := next((each for each in attributes if each[1] in (name, *_SPECIES_VALUES)), None):
            start, end = old.start(1), old.end()
        else:
            start = end = attributes[-1].end()
            attribute = b" " + attribute
        self.found.append((element.start + start, element.start + end, attribute))

    def _remove(self, element: _Element) -> None:
        """With the white space before it, and in place of the edits inside it."""
        tag = self._tag(element.start)
        is_empty = tag.endswith(b"/>")
        end = element.start + len(tag) if is_empty else self._content.index(b">", self._position()) + 1
        self.found = [edit for edit in self.found if edit[0] < element.start]
        self.found.append((len(self._content[: element.start].rstrip()), end, b""))
