"""Results go to standard output; progress and messages go to standard error."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from ratelaw.errors import InputError, os_reason

if TYPE_CHECKING:
    from ratelaw.runtime.problem import Problem
    from ratelaw.runtime.results import Result

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PLOT_ENDINGS = (".png", ".svg", ".pdf")
INTERRUPTED = 130  # the exit status that shells give to Ctrl-C
_BROKEN_PIPE = 141  # what a shell reports for a program that SIGPIPE ended


@dataclass
class Invocation:
    """What the shared options learn while a command runs, for its run folder and its picture."""

    arguments: list[str]  # the command's name first
    problems: "list[Problem]" = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    plot: Path | None = None
    view: str | None = None
    started: Path | None = None  # the run folder that `prepare` made
    resumable: Path | None = None  # the run folder of a command that takes --resume
    output_error: OSError | None = None  # why standard output did not take the result


current = Invocation([])


def _write(text: str, stream: TextIO) -> None:
    """A name in a model must neither steer the terminal nor fail on its encoding."""
    encoding = stream.encoding or "utf-8"
    safe = _CONTROLS.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
    print(safe, file=stream, flush=True)


def show(text: str) -> None:
    """If nobody reads it, as after `| head`, the command still goes on to write its files."""
    try:
        _write(text, sys.stdout)
    except OSError as error:
        current.output_error = error
        with open(os.devnull, "w") as nowhere:  # Python flushes standard output again as it exits
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def say(message: str) -> None:
    _write(message, sys.stderr)


@contextmanager
def invocation(arguments: Sequence[str]) -> Iterator[None]:
    """Around a command, which ends by `SystemExit` or by an error."""
    global current
    current = Invocation(list(arguments))
    try:
        yield
    except SystemExit as ending:
        if ending.code == INTERRUPTED:
            _say_how_to_resume()
        if isinstance(current.output_error, BrokenPipeError):
            sys.exit(_BROKEN_PIPE)
        if current.output_error:
            raise InputError(f"cannot write to standard output: {os_reason(current.output_error)}") from None
        raise
    finally:
        if current.started:
            _remove_if_unused(current.started)


def _say_how_to_resume() -> None:
    from ratelaw.runtime.runs import is_run

    if current.resumable and is_run(current.resumable):
        words = [word for word in current.arguments if word != "--resume"]
        say(f"To go on with this run: {shlex.join(['ratelaw', *words, '--resume'])}")


def _remove_if_unused(folder: Path) -> None:
    """After refused input or Ctrl-C, a folder with no result must not stand in the way of a second try."""
    from ratelaw.runtime.runs import INPUTS, MANIFEST

    with suppress(OSError):
        if {path.name for path in folder.iterdir()} <= {INPUTS, MANIFEST}:
            (folder / MANIFEST).unlink()
            shutil.rmtree(folder / INPUTS)
            folder.rmdir()


def prepare(out: Path | None, problems: "Problem | Sequence[Problem]", seed: int | None = None) -> None:
    """Start the run folder before the work, so that one which cannot be written wastes nothing."""
    from ratelaw.runtime.runs import RunFolder

    if out is not None:
        settings = {"command": current.arguments, **current.settings}
        RunFolder.create(out, current.arguments[0], problems, settings, seed)
        current.started = out


def finish(result: "Result", as_json: bool, out: Path | None = None) -> None:
    """Print the result, and save it in the run folder that was started at `out`. Pictures come last."""
    from ratelaw.runtime.results import json_text

    show(json_text(result.to_dict()) if as_json else str(result))
    if out is not None:
        _save(result, out)
    draw(result)


def _save(result: "Result", out: Path) -> None:
    from ratelaw.runtime.runs import REPORT, RunFolder

    run = RunFolder.open(out)
    # The searches start their own folders, and know nothing of the command line.
    if "--resume" in current.arguments:
        run = run.with_settings({"resumed": current.arguments})
    elif "command" not in run.settings:
        run = run.with_settings({"command": current.arguments})
    with progress("Writing the report"):
        run.save(result, current.problems)
    if sys.stderr.isatty() and (out / REPORT).exists():
        say(f"Report: {out / REPORT}")


def request_plot(file: Path | None, view: str | None) -> None:
    """Before the work, so that a name which cannot be used wastes nothing."""
    if file is None and view is not None:
        raise InputError("`--view` needs `--plot FILE`")
    if file is not None and file.suffix.lower() not in _PLOT_ENDINGS:
        raise InputError(f"the name of `--plot {file}` must end in one of {', '.join(_PLOT_ENDINGS)}")
    current.plot, current.view = file, view


def draw(result: "Result") -> None:
    """Write the picture that `--plot` asked for, if it did."""
    if current.plot is None:
        return

    from ratelaw.report.canvas import encoded
    from ratelaw.runtime.runs import write_atomically

    figure = result.plot(current.view, current.problems[0] if len(current.problems) == 1 else None)
    write_atomically(current.plot, encoded(figure, current.plot.suffix[1:].lower()))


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
