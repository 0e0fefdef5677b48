"""Run folders: what a command was given and what it found, in plain files. See docs/run-folders.md."""

import hashlib
import json
import os
import platform
import shutil
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import ratelaw
from ratelaw.compiler.passes.values import with_values
from ratelaw.errors import Diagnostic, InputError, Span, os_reason, writing
from ratelaw.runtime.problem import Problem, load
from ratelaw.runtime.results import Result, csv_text, json_text

FORMAT = 1
MANIFEST, RESULT, REPORT, INPUTS = "run.json", "result.json", "report.html", "inputs"

_RESUMABLE = ("fit", "ensemble", "benchmark")
_STAGING = ".inputs.partial"
_LIBRARIES = ("numpy", "scipy", "pandas", "sympy", "llvmlite", "numba", "python-libsbml")
_FIELDS = {"kind": str, "settings": dict, "versions": dict, "problems": list}


def write_atomically(path: Path, content: str | bytes) -> None:
    """Whatever stops the process, the file is either as it was or complete."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def damaged(path: Path, reason: str) -> InputError:
    return InputError(Diagnostic(f"the run folder is damaged: {reason}", Span(str(path))))


def is_run(path: Path) -> bool:
    return os.path.isfile(path / MANIFEST)


def _occupied(path: Path, kind: str) -> InputError:
    hint = "choose another folder, or remove this one"
    with suppress(InputError):
        if kind in _RESUMABLE and _read_json(path / MANIFEST).get("kind") == kind:
            hint = f"go on with it by `--resume` (in Python, `resume=True`), {hint}"
    return InputError(Diagnostic(f"`{path}` already holds a run, which would be overwritten", hint=hint))


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read `{path}`: {os_reason(error)}") from None


def _digest(path: Path) -> str:
    return hashlib.sha256(_content(path)).hexdigest()


def _sources(problem: Problem) -> list[Path]:
    return list(dict.fromkeys(Path(os.path.abspath(source)) for source in problem.ir.sources))


def _copy_inputs(problem: Problem, staging: Path, prefix: str) -> list[dict[str, str]]:
    """The copies keep their places relative to each other, so that they still find one another."""
    sources, records = _sources(problem), []
    for source in sources:
        copy = Path(prefix, source.relative_to(os.path.commonpath([s.parent for s in sources])))
        write_atomically(staging / copy, _content(source))
        records.append(
            {
                "original": str(source),
                "copy": f"{INPUTS}/{copy.as_posix()}",
                "sha256": _digest(staging / copy),
            }
        )
    return records


@dataclass(frozen=True)
class RunFolder:
    """The folder and the fields of its manifest. Users read one through `ratelaw.load_run`."""

    path: Path
    kind: str  # the command
    settings: dict[str, Any]
    seed: int | None
    versions: dict[str, str]
    problems: list[list[dict[str, str]]]  # the files of each, the main one first

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        kind: str,
        problems: Problem | Sequence[Problem] = (),
        settings: Mapping[str, Any] | None = None,
        seed: int | None = None,
    ) -> "RunFolder":
        """Start a run in a new or empty folder. Call it first, so that a refusal costs nothing."""
        path = Path(path)
        problems = [problems] if isinstance(problems, Problem) else problems
        with writing(path):
            if (path / MANIFEST).exists():
                raise _occupied(path, kind)
            if path.exists() and not (path.is_dir() and all(p.match(".*.partial") for p in path.iterdir())):
                raise InputError(f"`{path}` exists and is not an empty folder; choose another")
            shutil.rmtree(path / _STAGING, ignore_errors=True)
            (path / _STAGING).mkdir(parents=True)
        manifest = {
            "format": FORMAT,
            "kind": kind,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "settings": settings or {},
            "seed": seed,
            "versions": {
                "ratelaw": ratelaw.__version__,
                "python": platform.python_version(),
                **{name: version(name) for name in _LIBRARIES},
            },
            "problems": [
                _copy_inputs(problem, path / _STAGING, str(k + 1) if len(problems) > 1 else "")
                for k, problem in enumerate(problems)
            ],
        }
        write_atomically(path / MANIFEST, json_text(manifest) + "\n")
        return cls.open(path)

    @classmethod
    def open(cls, path: str | os.PathLike[str], kind: str | None = None) -> "RunFolder":
        """An existing run, which must be of `kind` if that is given."""
        path = Path(path)
        if not is_run(path):
            raise InputError(f"`{path}` is not a run folder: it has no `{MANIFEST}`")
        manifest = _read_json(path / MANIFEST)
        if manifest.get("format", FORMAT) != FORMAT:
            raise InputError(
                f"`{path}` has format {manifest['format']}, but this ratelaw reads only {FORMAT}"
            )
        for name, expected in {"format": int, **_FIELDS}.items():
            if not isinstance(manifest.get(name), expected):
                raise damaged(path / MANIFEST, f"`{name}` is missing or of the wrong type")
        if not all(map(_lists_files, manifest["problems"])):
            raise damaged(path / MANIFEST, "`problems` does not list the input files")
        if not _gives_numbers(manifest["settings"].get("set", {})):
            raise damaged(path / MANIFEST, "the setting `set` does not give names with numbers")
        if kind and manifest["kind"] != kind:
            raise InputError(f"`{path}` holds a run of `{manifest['kind']}`, not of `{kind}`")
        if (path / _STAGING).is_dir():  # the manifest commits the copies; this completes the step
            with writing(path):
                (path / _STAGING).rename(path / INPUTS)
        return cls(path, seed=manifest.get("seed"), **{name: manifest[name] for name in _FIELDS})

    def with_settings(self, settings: Mapping[str, Any]) -> "RunFolder":
        self.write_json(MANIFEST, self.read_json(MANIFEST) | {"settings": self.settings | dict(settings)})
        return self.open(self.path)

    def write_json(self, name: str, data: Mapping[str, Any]) -> None:
        write_atomically(self.path / name, json_text(data) + "\n")

    def write_text(self, name: str, text: str) -> None:
        write_atomically(self.path / name, text)

    def read_json(self, name: str) -> dict[str, Any]:
        return _read_json(self.path / name)

    def checkpoint(self, result: Result) -> None:
        """Write the result as JSON alone, which is cheap enough to repeat during a search."""
        self.write_json(RESULT, result.to_dict())

    def save(self, result: Result, problems: Sequence[Problem] = ()) -> None:
        """End the run: write the result as JSON, as a table and as text, and then its report.

        `problems` spares loading the copies of the inputs. A report that fails costs only a warning.
        """
        self.checkpoint(result)
        self.write_text("result.csv", csv_text(result.to_frame()))
        self.write_text("result.txt", f"{result}\n")
        try:
            (self.path / REPORT).unlink(missing_ok=True)  # after a resumed run it shows an earlier result
            from ratelaw.report.page import write_report  # against the layers; it loads matplotlib

            write_report(self, result, problems or self.load_problems())
        except Exception as error:
            warnings.warn(
                f"the result is saved in `{self.path}`, but it has no report: {error}", stacklevel=1
            )

    def result(self, kind: Any = None) -> Any:
        """What `save` wrote: as a dictionary, or through `kind.from_dict`."""
        if not (self.path / RESULT).exists():
            raise InputError(f"`{self.path}` has no `{RESULT}`: the run ended before it had a result")
        data = self.read_json(RESULT)
        try:
            return kind.from_dict(data) if kind else data
        except InputError as error:
            raise damaged(self.path / RESULT, error.diagnostics[0].message) from None

    def load_problem(self, index: int = 0) -> Problem:
        """The problem, from the folder's own copies, with any values in the setting `set`."""
        if index >= len(self.problems) or not self.problems[index]:
            raise InputError(f"`{self.path}` holds no input files")
        for file in self.problems[index]:
            copy = self.path / file["copy"]
            if not copy.is_file() or _digest(copy) != file["sha256"]:
                raise damaged(copy, "this copy of an input is missing or has been changed")
        problem = load(self.path / self.problems[index][0]["copy"])
        self.check_inputs(problem, index)  # a file that is named by an absolute path is read from there
        fixed = self.settings.get("set")
        return Problem(with_values(problem.ir, fixed)) if fixed else problem

    def load_problems(self) -> list[Problem]:
        return [self.load_problem(index) for index in range(len(self.problems))]

    def check_inputs(self, problem: Problem, index: int = 0) -> None:
        """Refuse a problem whose files are not those of the run."""
        recorded = [file["sha256"] for files in self.problems[index : index + 1] for file in files]
        sources = _sources(problem)
        for source, digest in zip(sources, recorded, strict=False):
            if _digest(source) != digest:
                message = f"`{source}` has changed since the run in `{self.path}` began"
                raise InputError(Diagnostic(message, hint="start a new run in another folder"))
        if len(sources) != len(recorded):
            raise InputError(f"the run in `{self.path}` was made from other files")


def _lists_files(files: Any) -> bool:
    return isinstance(files, list) and all(
        isinstance(file, dict) and all(isinstance(file.get(key), str) for key in ("copy", "sha256"))
        for file in files
    )


def _gives_numbers(values: Any) -> bool:
    return isinstance(values, dict) and all(isinstance(value, int | float) for value in values.values())


def _read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(_content(path))
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"this is not JSON: {error}") from None
    if not isinstance(data, dict):
        raise damaged(path, "this is not a JSON object")
    return data
