"""Results go to standard output; progress and messages go to standard error."""

import re
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ratelaw.errors import InputError, RatelawError

if TYPE_CHECKING:
    from ratelaw.runtime.problem import Problem
    from ratelaw.runtime.results import Result

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PLOT_ENDINGS = (".png", ".svg", ".pdf")

_arguments: list[str] = []  # of the running command, its name first
_started: list[Path] = []
#: Settings for the run folder, which the shared options add to.
recorded: dict[str, Any] = {}
#: The problems that the command has read, for its pictures.
loaded: "list[Problem]" = []
_plots: list[tuple[Path, str | None]] = []  # the file and the view that were asked for


def _write(text: str, stream: TextIO) -> None:
    """A name in a model must neither steer the terminal nor fail on its encoding."""
    encoding = stream.encoding or "utf-8"
    safe = _CONTROLS.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
    print(safe, file=stream, flush=True)


def show(text: str) -> None:
    _write(text, sys.stdout)


def say(message: str) -> None:
    _write(message, sys.stderr)


@contextmanager
def invocation(arguments: Sequence[str]) -> Iterator[None]:
    """Around a command. If its input is refused, the run folder does not stand in the way of a second try."""
    _arguments[:] = arguments
    for state in (_started, _plots, loaded, recorded):
        state.clear()
    try:
        yield
    except RatelawError:
        for folder in _started:
            _abandon(folder)
        raise


def _abandon(folder: Path) -> None:
    from ratelaw.runtime.runs import INPUTS, MANIFEST

    with suppress(OSError):
        if {path.name for path in folder.iterdir()} <= {INPUTS, MANIFEST}:
            (folder / MANIFEST).unlink()
            shutil.rmtree(folder / INPUTS)
            folder.rmdir()


def prepare(
    out: Path | None,
    problems: "Problem | Sequence[Problem]" = (),
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> None:
    """Start the run folder before the work, so that one which cannot be written wastes nothing."""
    from ratelaw.runtime.runs import RunFolder

    if out is not None:
        RunFolder.create(
            out, _arguments[0], problems, {"command": _arguments, **recorded, **(settings or {})}, seed
        )
        _started.append(out)


def finish(result: "Result", as_json: bool, out: Path | None = None) -> None:
    """Print the result, and save it in the run folder that was started at `out`. Pictures come last."""
    from ratelaw.runtime.results import json_text

    try:
        show(json_text(result.to_dict()) if as_json else str(result))
    finally:  # also if nobody reads what is printed
        if out is not None:
            _save(result, out)
    draw(result)


def _save(result: "Result", out: Path) -> None:
    from ratelaw.runtime.runs import REPORT, RunFolder

    run = RunFolder.open(out)
    if "--resume" in _arguments or "command" not in run.settings:
        run = run.with_settings({"resumed" if "--resume" in _arguments else "command": _arguments})
    with progress("Writing the report"):
        run.save(result, loaded)
    if sys.stderr.isatty() and (out / REPORT).exists():
        say(f"Report: {out / REPORT}")


def request_plot(file: Path | None, view: str | None) -> None:
    """Before the work, so that a name which cannot be used wastes nothing."""
    if file is None:
        if view is not None:
            raise InputError("`--view` needs `--plot FILE`")
    elif file.suffix.lower() not in _PLOT_ENDINGS:
        raise InputError(f"the name of `--plot {file}` must end in one of {', '.join(_PLOT_ENDINGS)}")
    else:
        _plots.append((file, view))


def draw(result: "Result") -> None:
    for file, view in _plots:
        from ratelaw.report.views import plot
        from ratelaw.runtime.runs import write_atomically

        picture = plot(result, view, loaded[0] if len(loaded) == 1 else None)
        write_atomically(file, picture.encoded(file.suffix[1:].lower()))


@contextmanager
def progress(description: str) -> Iterator[Callable[..., None]]:
    """Yields `update(done, total=None, note="")`, which draws a bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda *_, **__: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=Console(stderr=True, markup=False, highlight=False, emoji=False),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(description, total=None, note="")

        def update(done: float, total: float | None = None, note: str = "") -> None:
            bar.update(task, completed=done, total=total, note=_CONTROLS.sub("?", note))

        yield update
