"""The report of a run: one HTML file that needs no network and no scripts."""

import base64
import dataclasses
import inspect
import json
import shlex
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

import ratelaw
from ratelaw.report.canvas import encoded
from ratelaw.report.equations import equations
from ratelaw.report.views import CAPTIONS, View, views
from ratelaw.runtime.collaborate.answers import interval_text
from ratelaw.runtime.collaborate.discrimination import Ranking
from ratelaw.runtime.collaborate.prediction import Prediction, Predictions
from ratelaw.runtime.estimate.appraisal import AppraisedFit
from ratelaw.runtime.estimate.benchmark import Benchmark
from ratelaw.runtime.identify.diagnostics import Diagnostics
from ratelaw.runtime.identify.fisher import Identifiability
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import Result, cell_text
from ratelaw.runtime.runs import REPORT, RunFolder, write_atomically
from ratelaw.runtime.trajectories import TimeCourse

_MOST_ROWS, _MOST_CELLS = 500, 20_000  # of a table
_DIGITS = 8
_COMMANDS = ("command", "resumed")  # the settings that hold command lines

T = TypeVar("T")


def verdict(result: Result) -> list[str]:
    """What the result says in words, with its caveats. Most results print that before their tables."""
    # `paragraphs` indents the rest of a wrapped sentence by two spaces; this joins it up again.
    blocks = [block.replace("\n  ", " ").splitlines() for block in str(result).split("\n\n")]
    match result:
        case TimeCourse():
            return [f"{result.table.shape[1] - 1} quantities were simulated at {len(result.table)} times."]
        case AppraisedFit():
            precision = verdict(result.identifiability) if result.identifiability else [result.note]
            return [*blocks[0], *filter(None, precision)]
        case Ranking():
            first = result[0]
            return [f"`{first.name}` ranks first; its verdict is: {first.consistency.verdict}.", *blocks[-1]]
        case Prediction() | Predictions():
            each = result.predictions if isinstance(result, Predictions) else (result,)
            return [*(_predicted(p) for p in each if p.outer), *blocks[-1]]
        case Benchmark() | Diagnostics():
            return blocks[-1]
        case Identifiability():
            return [*blocks[0], *result.findings()]
    said = [*_prose(blocks), *getattr(result, "notes", ())]
    return list(dict.fromkeys(said))


def _predicted(prediction: Prediction) -> str:
    assert prediction.outer
    inner = prediction.inner and interval_text(*prediction.inner, outwards=False)
    reached = f", and reaches both ends of {inner}" if inner else ""
    return f"`{prediction.name}` cannot leave {interval_text(*prediction.outer)}{reached}."


def _prose(blocks: list[list[str]]) -> list[str]:
    """The first block, and the later ones that are sentences and not tables."""
    later = [line for block in blocks[1:] if all(line.endswith(".") for line in block) for line in block]
    return [*blocks[0], *later]


@dataclasses.dataclass(frozen=True)
class _Table:
    header: list[str]
    numeric: list[bool]  # by column
    rows: list[list[str]]  # those that are shown
    total: int


def _table(frame: pd.DataFrame) -> _Table:
    if frame.index.name or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=frame.index.name or "", allow_duplicates=True)
    shown = frame.head(min(_MOST_ROWS, 1 + _MOST_CELLS // max(frame.shape[1], 1)))
    return _Table(
        header=list(frame.columns),
        numeric=[pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes],
        rows=[[cell_text(cell, _DIGITS) for cell in row] for row in shown.itertuples(index=False)],
        total=len(frame),
    )


def _tables(result: Result) -> dict[str, _Table]:
    """The main table, and every other that is a field of the result."""
    main = result.to_frame()
    others = {
        name: field
        for name, field in vars(result).items()
        if isinstance(field, pd.DataFrame) and field is not main and len(field)
    }
    return {name: _table(frame) for name, frame in {"result": main, **others}.items()}


def _image(view: View) -> str:
    return base64.b64encode(encoded(view.draw(), "png")).decode()


def _recipe(run: RunFolder) -> list[str]:
    """The commands that made the run or, for a search that no command began, the same call in Python."""
    if "command" not in run.settings and run.kind in ("fit", "ensemble"):
        options = run.settings.get("options")  # for an ensemble these are arguments too
        given = (options if isinstance(options, dict) else {}) | run.settings
        taken = inspect.signature(getattr(ratelaw, run.kind)).parameters
        arguments = ", ".join(f"{name}={given[name]!r}" for name in taken if given.get(name) is not None)
        return ['problem = ratelaw.load_run(".").problem', f"ratelaw.{run.kind}(problem, {arguments})"]
    commands = [run.settings.get(key) for key in _COMMANDS]
    return [shlex.join(["ratelaw", *map(str, words)]) for words in commands if isinstance(words, list)]


def write_report(run: RunFolder, result: Result, problems: Sequence[Problem]) -> Path:
    """A part that cannot be made is named, on the page and in a warning, and the rest is kept."""
    missing = []

    def attempt(what: str, make: Callable[[], T]) -> T | None:
        try:
            return make()
        except Exception as error:
            missing.append(f"{what} could not be drawn: {' '.join(str(error).split()) or repr(error)}")
            warnings.warn(f"in the report, {missing[-1]}", stacklevel=1)
            return None

    chosen = views(result, problems[0] if len(problems) == 1 else None)
    images = {view.name: attempt(f"the view `{view.name}`", partial(_image, view)) for view in chosen}
    models = [(p.ir.model.name, attempt("the equations", partial(equations, p.ir))) for p in problems]
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    text = environment.get_template("report.html.jinja").render(
        run=run,
        title=", ".join(Path(files[0]["copy"]).name for files in run.problems if files),
        verdict=verdict(result),
        printed="" if isinstance(result, TimeCourse) else str(result),
        models=[(name, sections) for name, sections in models if sections],
        images=[(name, CAPTIONS[name], image) for name, image in images.items() if image],
        missing=missing,
        tables=_tables(result),
        recipe=_recipe(run),
        settings={
            name: json.dumps(value, ensure_ascii=False)
            for name, value in ({"seed": run.seed} | run.settings).items()
            if name not in _COMMANDS and value not in (None, {})
        },
    )
    write_atomically(run.path / REPORT, text.encode(errors="replace"))
    return run.path / REPORT
