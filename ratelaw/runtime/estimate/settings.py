"""What decides the course of a run, as its folder records it."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import ratelaw
from ratelaw.errors import Diagnostic, InputError
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import plain
from ratelaw.runtime.runs import MANIFEST, RunFolder, damaged
from ratelaw.runtime.scalars import check_positive, real_number, whole_number

WIDTH = 16  # local searches under way at once, unless there are more than half as many workers

#: A resumed run may be given other values of these.
_EXTENSIBLE = ("max_time", "max_evaluations", "target", "width")


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    seed: int = 0
    max_time: float | None = None
    max_evaluations: int | None = None
    target: float | None = None
    start: str | dict[str, float] = "nominal"
    polish: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    rtol: float = 1e-8
    atol: float = 1e-8
    width: int | None = None
    set: dict[str, float] = field(default_factory=dict)  # what the command line fixed in the problem

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        for name in ("max_evaluations", "width"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(name, value, 1))
        check_positive("max_time", self.max_time, optional=True)
        if self.target is not None and math.isinf(real_number("target", self.target)):
            raise InputError(f"target must be a finite number, not {self.target!r}")

    def for_workers(self, count: int) -> Self:
        return replace(self, width=self.width or max(WIDTH, 2 * count))

    @classmethod
    def of(cls, folder: RunFolder) -> Self:
        try:
            return cls(**{part.name: folder.settings[part.name] for part in fields(cls)})
        except (KeyError, InputError) as error:
            raise damaged(folder.path / MANIFEST, f"a setting is missing or wrong: {error}") from None


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [
        f"{name} = {old[name]!r}, not {new[name]!r}"
        for name in new
        if name not in _EXTENSIBLE and old[name] != new[name]
    ]


def open_run(
    kind: str, problem: Problem, settings: Settings, workers: int, out: Path | str | None, resume: bool
) -> tuple[RunFolder | None, Settings]:
    """The folder, if there is to be one, and the settings that hold. A resumed run keeps its budgets."""
    if not resume:
        settings = settings.for_workers(workers)
        if out is None:
            return None, settings
        return RunFolder.create(out, kind, problem, asdict(settings), settings.seed), settings
    if out is None:
        raise InputError("to resume a run, name its folder")
    folder, hint = RunFolder.open(out, kind), "start a new run in another folder"
    folder.check_inputs(problem)
    recorded = Settings.of(folder)
    if changes := _differences(asdict(recorded), plain(asdict(settings))):
        raise InputError(Diagnostic(f"the run in `{out}` has {'; '.join(changes)}", hint=hint))
    if (begun := folder.versions.get("ratelaw")) != ratelaw.__version__:
        message = (
            f"the run in `{out}` was begun with ratelaw {begun}, so it may take another course from here"
        )
        warnings.warn(message, stacklevel=4)
    given = {name: value for name in _EXTENSIBLE if (value := getattr(settings, name)) is not None}
    settings = replace(recorded, **given)
    return folder if settings == recorded else folder.with_settings(asdict(settings)), settings
