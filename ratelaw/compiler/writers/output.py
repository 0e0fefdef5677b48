"""Saving what a writer has produced."""

from collections.abc import Collection, Mapping
from pathlib import Path

from ratelaw.errors import InputError


def write_files(texts: Mapping[Path, str], sources: Collection[str]) -> None:
    """Write each text to its path, or none of them if one would replace a file in `sources`."""
    try:
        for path in texts:
            if path.exists() and any(Path(source).exists() and path.samefile(source) for source in sources):
                raise InputError(f"`{path}` is one of the input files; choose another name or folder")
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8", newline="\n")
    except OSError as error:
        raise InputError(f"cannot write `{path}`: {(error.strerror or str(error)).lower()}") from None
