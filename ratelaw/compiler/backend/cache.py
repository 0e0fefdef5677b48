"""Machine code on disk.

An entry's name is a hash of all that decides its content. It is written atomically and carries a
checksum, so a damaged, half-written or unwritable cache costs a compilation and nothing else.
"""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from platformdirs import user_cache_path

_MAGIC = b"ratelaw code 1\n"


def cache_folder() -> Path:
    return Path(os.environ.get("RATELAW_CACHE") or user_cache_path("ratelaw"))


def _seal(name: str, content: bytes) -> bytes:
    return _MAGIC + hashlib.sha256(name.encode() + content).digest()


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` returned for this key before, or returns now."""
    name = hashlib.sha256(key.encode()).hexdigest()
    path = cache_folder() / f"{name}.code"
    with contextlib.suppress(OSError):
        stored, length = path.read_bytes(), len(_seal(name, b""))
        if stored[:length] == _seal(name, stored[length:]):
            return stored[length:]
    content = build()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        handle, partial = tempfile.mkstemp(dir=path.parent, suffix=".partial")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_seal(name, content) + content)
            os.replace(partial, path)
        finally:
            Path(partial).unlink(missing_ok=True)
    return content
