"""Entry points into native code: functions of one struct, which run without the interpreter's lock."""

import ctypes
import hashlib
import logging
import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from ratelaw.compiler.backend.machine import Library
from ratelaw.runtime.native.structs import Struct, address_of

SYMBOL = "entry"

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (ratelaw[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_LOCK = threading.Lock()
_log = logging.getLogger("ratelaw")


def _fingerprint(*modules: str) -> str:
    """A hash of the source of these modules and of all of ours that they import."""
    sources: dict[str, str] = {}
    pending = list(modules)
    while pending:
        name = pending.pop()
        path = _ROOT.joinpath(*name.split("."))
        path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        if name not in sources and path.is_file():
            sources[name] = path.read_text(encoding="utf-8")
            for module, members in _IMPORT.findall(sources[name]):  # a member may be a module itself
                pending += [module, *(f"{module}.{member}" for member in re.findall(r"\w+", members))]
    return hashlib.sha256("".join(sources[name] for name in sorted(sources)).encode()).hexdigest()


class Entry:
    """A `@native` function of one struct, compiled or loaded when it is first needed."""

    def __init__(self, module: str, function: str, description: str) -> None:
        self._module, self._function, self._description = module, function, description
        self._address = 0
        self._call: Callable[[int], None] = self._load_and_call

    @property
    def address(self) -> int:
        """For `run_entry`."""
        self.load()
        return self._address

    def load(self) -> None:
        with _LOCK:
            if not self._address:
                sources = _fingerprint(self._module, f"{__package__}.build")
                self._library = Library(f"{self._function} {sources} {version('numba')}", self._build)
                self._address = self._library.address(SYMBOL)
                self._call = _SIGNATURE(self._address)

    def __call__(self, struct: Struct) -> None:
        self._call(address_of(struct))

    def _load_and_call(self, pointer: int) -> None:
        self.load()
        self._call(pointer)

    def _build(self) -> bytes:
        _log.warning("Compiling %s for this machine. This happens once.", self._description)
        # Numba would optimise each function again in every caller; the whole is optimised once instead.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= {"NUMBA_OPT": "0", "PYTHONPATH": os.pathsep.join((str(_ROOT), *sys.path))}
        command = [sys.executable, "-P", "-m", f"{__package__}.build", self._module, self._function]
        child = subprocess.run(command, env=environment, capture_output=True, check=False)
        if child.returncode:
            raise RuntimeError(
                f"compiling {self._description} failed:\n{child.stderr.decode(errors='replace')}"
            )
        return child.stdout
