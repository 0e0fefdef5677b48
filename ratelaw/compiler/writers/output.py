"""Saving what a writer has produced."""

from collections.abc import Collection, Mapping
from pathlib import Path

from ratelaw.errors import Diagnostic, InputError, writing


def check_free(paths: Collection[Path], sources: Collection[str], overwrite: bool) -> None:
    """No file in `sources` is ever replaced. An empty file always may be."""
    for path in paths:
        with writing(path):
            if path.exists() and any(Path(source).exists() and path.samefile(source) for source in sources):
                raise InputError(f"`{path}` is one of the input files; choose another name or folder")
    for path in paths:
        with writing(path):
            if not overwrite and path.is_file() and path.stat().st_size:
                hint = "choose another name, or pass --overwrite"
                raise InputError(Diagnostic(f"`{path}` exists already", hint=hint))


def write_files(texts: Mapping[Path, str], sources: Collection[str], overwrite: bool) -> None:
    """Write each text to its path, or none if one would replace a file that it may not."""
    check_free(texts, sources, overwrite)
    for path, text in texts.items():
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8", newline="\n")
