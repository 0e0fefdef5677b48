"""Files that one file names. They are looked for on this machine only."""

import re
from collections.abc import Callable
from pathlib import Path

from ratelaw.compiler.readers.text import read_bytes
from ratelaw.errors import Diagnostic, Span, UnsupportedError

#: Gives the content of a file, on disk or in an archive. The span is the place that names the file.
Fetch = Callable[[Path, Span | None], bytes]

# A scheme has two letters or more, so that `C:` is a drive. Two slashes start a network share.
_REMOTE = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:|[/\\]{2}")


def local_file(reference: str, beside: Path, span: Span) -> Path:
    """The path of `reference`, which is absolute or relative to the file `beside`."""
    name = re.sub(r"^file:(//(?=/))?", "", reference.strip())
    if _REMOTE.match(name):
        message = f"`{reference}` is not a local file, and ratelaw never opens the network"
        raise UnsupportedError(Diagnostic(message, span, "save a copy and name it by its path"))
    return beside.parent / name.replace("\\", "/")


def recording(sources: list[str]) -> Fetch:
    """Reads from disk, and lists the files in `sources`."""

    def fetch(file: Path, referred_from: Span | None) -> bytes:
        sources.append(str(file))
        return read_bytes(file, referred_from)

    return fetch
