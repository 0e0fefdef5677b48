"""The content of a certificate, and its file."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ratelaw.errors import InputError
from ratelaw.runtime.collaborate.answers import Answer, Branch
from ratelaw.runtime.collaborate.dataset import Dataset
from ratelaw.runtime.collaborate.knowledge import Aim, Knowledge
from ratelaw.runtime.collaborate.sampling import Point
from ratelaw.runtime.collaborate.settings import Settings
from ratelaw.runtime.results import Result, plain
from ratelaw.runtime.runs import write_atomically

FORMAT, VERSION = "ratelaw certificate", 1
FILE = "certificate.json"  # in a run folder


@dataclass(frozen=True, eq=False)
class Claim:
    """No point scores more than `bound`, and `point` reaches its own score."""

    aim: Aim
    target: int | None  # the row of the feature that is predicted
    bound: float
    point: Point | None
    tree: tuple[Branch, ...]


@dataclass(frozen=True)
class Target:
    """How a predicted feature was asked for."""

    name: str
    time: float | None = None
    experiment: str | None = None


@dataclass(frozen=True, eq=False)
class Certificate:
    knowledge: Knowledge
    settings: Settings
    targets: tuple[Target, ...]
    claims: tuple[Claim, ...]

    @classmethod
    def of(cls, dataset: Dataset, answers: Sequence[Answer], targets: Sequence[Target] = ()) -> "Certificate":
        claims = (Claim(a.goal.aim, a.goal.target, a.bound, a.best, tuple(a.tree)) for a in answers)
        return cls(dataset.knowledge, dataset.settings, tuple(targets), tuple(claims))

    def document(self) -> dict[str, Any]:
        content = plain(self)
        return {"format": FORMAT, "version": VERSION, "sha256": digest(content), "content": content}


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


@dataclass(frozen=True)
class Certified(Result):
    """A result whose bounds have a certificate. That is large, so `to_dict` leaves it out."""

    _certificate: Certificate | None = field(default=None, kw_only=True, repr=False, compare=False)

    def certificate(self) -> dict[str, Any]:
        """As plain JSON."""
        if self._certificate is None:
            raise InputError(f"a result that was read back has no certificate; verify its `{FILE}` instead")
        return self._certificate.document()

    def save_certificate(self, path: str | os.PathLike[str]) -> None:
        text = json.dumps(self.certificate(), separators=(",", ":"), allow_nan=False)
        write_atomically(Path(path), text + "\n")
