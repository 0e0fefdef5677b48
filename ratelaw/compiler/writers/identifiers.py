"""Identifiers for formats that allow only ASCII letters, digits and underscores."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from ratelaw.compiler import ir


def names_of(model: ir.Model) -> list[str]:
    return [variable.name for variable in model.variables] + [r.name for r in model.reactions]


class Identifiers:
    """Names that are valid already stay as they are. `reserved` words are given in lower case."""

    def __init__(self, names: Iterable[str], reserved: Collection[str] = ()) -> None:
        self._reserved = reserved
        names = list(names)
        self._taken = {name for name in names if name == ascii_name(name) and name.lower() not in reserved}
        kept = set(self._taken)
        self._ids = {name: name if name in kept else self.fresh(name) for name in names}

    def __getitem__(self, name: str) -> str:
        return self._ids[name]

    def add(self, name: str) -> str:
        """A new name that resembles `name`, and is its own identifier."""
        identifier = self.fresh(name)
        self._ids[identifier] = identifier
        return identifier

    def fresh(self, name: str) -> str:
        """A new identifier that resembles `name`."""
        candidate = stem = ascii_name(name)
        count = 1
        while candidate in self._taken or candidate.lower() in self._reserved:
            count += 1
            candidate = f"{stem}_{count}"
        self._taken.add(candidate)
        return candidate


def ascii_name(name: str) -> str:
    """Greek letters are spelled out and accents dropped. Any other sign becomes an underscore."""
    text = "".join(map(_spell, unicodedata.normalize("NFKD", name)))
    return text if re.match("[A-Za-z_]", text) else f"_{text}"


def _spell(character: str) -> str:
    if character.isascii() and character.isalnum():
        return character
    if unicodedata.combining(character):
        return ""
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        letter = greek[2].replace("LAMDA", "LAMBDA")
        return letter.lower() if greek[1] == "SMALL" else letter.title()
    return "_"
