"""COMBINE archives. Members are read into memory, and never written anywhere."""

import io
import lzma
import os
import posixpath
import zipfile
import zlib
from pathlib import Path
from xml.parsers import expat

from ratelaw.compiler.readers.text import MAX_FILE_BYTES
from ratelaw.errors import Diagnostic, InputError, Span, suggestion

MAX_MEMBERS = 10_000

# zipfile raises RuntimeError for a password, and its subclass NotImplementedError for a rare method.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


class Archive:
    """A member is addressed as if the archive were a folder: `problem.omex/model.xml`."""

    def __init__(self, content: bytes, path: Path) -> None:
        self._path = path
        self._budget = MAX_FILE_BYTES
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except _DAMAGE as error:
            raise self._error(f"the archive is damaged: {error}") from None
        if len(self._zip.infolist()) > MAX_MEMBERS:
            raise self._error(f"the archive has more than {MAX_MEMBERS} members")
        self._members = {_normal(member.filename): member for member in self._zip.infolist()}

    def fetch(self, path: Path, referred_from: Span | None) -> bytes:
        name = _normal(os.path.relpath(path, self._path)) if path.anchor == self._path.anchor else str(path)
        if name not in self._members:
            message = f"the archive `{self._path}` has no member `{name}`"
            raise InputError(Diagnostic(message, referred_from, suggestion(name, self._members)))
        member = self._members[name]
        self._budget -= member.file_size
        if self._budget < 0:
            raise self._error(f"the archive expands to more than the limit of {MAX_FILE_BYTES // 2**20} MiB")
        try:
            with self._zip.open(member) as stream:
                return stream.read(member.file_size)
        except _DAMAGE as error:
            raise self._error(f"cannot unpack `{name}`: {error}") from None

    def main_file(self) -> Path:
        """The only YAML file, or the one that the manifest calls the master."""
        names = [
            name for name in self._members if name.endswith((".yaml", ".yml")) and "__MACOSX/" not in name
        ]
        if len(names) > 1 and "manifest.xml" in self._members:
            masters = self._masters()
            names = [name for name in names if name in masters] or names
        if not names:
            raise self._error("the archive holds no PEtab YAML file")
        if len(names) > 1:
            raise self._error(f"the manifest does not say which is the master file: {', '.join(names)}")
        return self._path / names[0]

    def _masters(self) -> set[str]:
        masters = set()

        def element(_: str, attributes: dict[str, str]) -> None:
            if attributes.get("master") in ("true", "1"):
                masters.add(_normal(attributes.get("location", "")))

        def doctype(*_: object) -> None:
            raise self._error("a DOCTYPE is not allowed in `manifest.xml`")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.StartDoctypeDeclHandler = element, doctype
        try:
            parser.Parse(self.fetch(self._path / "manifest.xml", None), True)
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise self._error(f"`manifest.xml` is not well-formed XML: {error}") from None
        return masters

    def _error(self, message: str) -> InputError:
        return InputError(Diagnostic(message, Span(str(self._path))))


def _normal(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/"))
