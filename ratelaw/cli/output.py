"""Results go to standard output; progress and messages go to standard error."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from ratelaw.runtime.results import Result

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _write(text: str, stream: TextIO) -> None:
    """A name in a model must neither steer the terminal nor fail on its encoding."""
    encoding = stream.encoding or "utf-8"
    safe = _CONTROLS.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
    print(safe, file=stream, flush=True)


def show(text: str) -> None:
    _write(text, sys.stdout)


def say(message: str) -> None:
    _write(message, sys.stderr)


def prepare(out: Path | None) -> None:
    """Call before a long computation, so that a folder that cannot be written does not waste it."""
    from ratelaw.runtime.results import make_folder

    if out is not None:
        make_folder(out)


def finish(result: "Result", as_json: bool, out: Path | None = None) -> None:
    """Print the result, and save it in the run folder even if nobody reads what is printed."""
    from ratelaw.runtime.results import json_text, save

    try:
        show(json_text(result.to_dict()) if as_json else str(result))
    finally:
        if out is not None:
            save(result, out)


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
