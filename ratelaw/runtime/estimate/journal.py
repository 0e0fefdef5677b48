"""The record of finished tasks, from which a run resumes.

Methods are deterministic, so a resumed run simply starts again and finds the outcomes of its tasks here.
Each line has a checksum and is appended whole or not at all, as far as a reader can tell.
"""

import json
import math
import os
import sys
import warnings
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ratelaw.errors import Diagnostic, InputError, os_reason, writing
from ratelaw.runtime.estimate.tasks import Outcome
from ratelaw.runtime.results import plain

JOURNAL = "journal.log"


def _parsed(line: bytes) -> tuple[str, Outcome]:
    checksum, _, text = line.rstrip(b"\n").partition(b" ")
    if int(checksum, 16) != zlib.crc32(text):
        raise ValueError("wrong checksum")
    key, seconds, merit, evaluations, with_derivatives, x, details = json.loads(text)
    x, details = (np.array(part, dtype=object).astype(float) for part in (x, details))
    return key, Outcome(x, float(merit), evaluations, with_derivatives, details, seconds=seconds)


class Journal:
    def __init__(self, folder: Path) -> None:
        self._path = folder / JOURNAL
        self._outcomes: dict[str, Outcome] = {}
        #: The time that the run had taken, and its best outcome, when it last stopped.
        self.seconds = 0.0
        self.best: Outcome | None = None
        with writing(self._path):
            self._file = self._path.open("ab", buffering=0)
            self._lock()
            self._read()

    def _lock(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._file.close()
                raise InputError(f"another process is still running in `{self._path.parent}`") from None
            except OSError:  # some network file systems have no locks
                pass

    def _read(self) -> None:
        length = spoilt = 0
        with self._path.open("rb") as lines:
            for line in lines:
                if not line.endswith(b"\n"):  # the process or the disk gave out while it was written
                    break
                length += len(line)
                try:
                    key, outcome = _parsed(line)
                except (TypeError, ValueError):
                    spoilt += 1
                    continue
                self._outcomes[key] = outcome
                self.seconds = max(self.seconds, outcome.seconds or 0.0)
                if outcome.merit < (self.best.merit if self.best else math.inf):
                    self.best = outcome
        self._file.truncate(length)
        if spoilt:
            warnings.warn(
                f"`{self._path}` has {spoilt} damaged lines; their work is done again", stacklevel=2
            )

    def find(self, key: str) -> Outcome | None:
        return self._outcomes.get(key)

    def best_of_points(self) -> Outcome | None:
        """The best of the plain evaluations, which have a row for each point, leaving out local searches."""
        evaluations = (outcome for outcome in self._outcomes.values() if outcome.details.ndim == 2)
        return min(evaluations, key=lambda outcome: outcome.merit, default=None)

    def add(self, key: str, outcome: Outcome, seconds: float) -> None:
        """An outcome that was cut short is kept for its point, but cannot stand in for its task."""
        if not outcome.complete:
            key, outcome = "", replace(outcome, details=np.empty(0))
        counts = outcome.evaluations, outcome.with_derivatives
        record = [key, round(seconds, 3), outcome.merit, *counts, outcome.x, outcome.details]
        text = json.dumps(plain(record), separators=(",", ":")).encode()
        line = b"%08x %s\n" % (zlib.crc32(text), text)
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            message = f"cannot write `{self._path}`: {os_reason(error)}"
            raise InputError(
                Diagnostic(message, hint="what was finished is kept; `--resume` goes on")
            ) from None

    def flush(self) -> None:
        with writing(self._path):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        with suppress(OSError):
            os.fsync(self._file.fileno())
        self._file.close()
