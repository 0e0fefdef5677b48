"""What the commands that search share: budgets, starts, and going on with an earlier run."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ratelaw.cli import options, output
from ratelaw.errors import Diagnostic, InputError

if TYPE_CHECKING:
    from ratelaw.runtime.estimate.settings import Settings
    from ratelaw.runtime.problem import Problem

# These default to None, so that a resumed run can tell what it was not given.
Seed = Annotated[int | None, Option("--seed", min=0, metavar="N", help="Seed of the random numbers [0].")]
MaxTime = Annotated[
    float | None,
    Option("--max-time", metavar="SECONDS", help="A budget of time, which the search spends."),
]
MaxEvaluations = Annotated[
    int | None,
    Option("--max-evaluations", min=1, metavar="N", help="A budget of evaluations, which the search spends."),
]
Start = Annotated[
    str | None,
    Option(
        "--start",
        metavar="FROM",
        help="`nominal` makes the nominal values one of the starts [default]; `random` ignores them; "
        "or a run folder or file with values.",
    ),
]
Resume = Annotated[
    bool, Option("--resume", help="Go on with the run in --out, or with the run folder given as FILE.")
]


def gather(
    kind: str, file: Path, out: Path | None, resume: bool, fixed: list[str] | None, **given: Any
) -> tuple["Problem", "Settings", Path | None]:
    """The problem, the settings and the run folder. What a resumed run is not given comes from its folder."""
    from dataclasses import replace

    from ratelaw.runtime.estimate.settings import Settings
    from ratelaw.runtime.runs import RunFolder, is_run

    if is_run(file) and not resume:
        hint = "name the model's file"
        if RunFolder.open(file).kind == kind:
            hint = f"go on with it by `ratelaw {kind} {shlex.quote(str(file))} --resume`, or {hint}"
        raise InputError(Diagnostic(f"`{file}` is a run folder, not a model", hint=hint))
    output.current.resumable = out or file
    if given["start"] not in (None, "nominal", "random"):
        if not Path(given["start"]).exists():
            raise InputError(
                f"`--start` must be `nominal`, `random`, a file or a run folder, not `{given['start']}`"
            )
        given["start"] = options.values(Path(given["start"]), fixed)
    given = {name: value for name, value in given.items() if value is not None}
    given |= {"set": options.assignments(fixed)} if fixed else {}
    if not resume:
        return options.load(file, fixed), Settings(**given), out
    if file.is_dir() == (out is not None):
        raise InputError(
            f"resume with `ratelaw {kind} FOLDER --resume`, or with `FILE --out FOLDER --resume`"
        )
    folder = RunFolder.open(out or file, kind)
    settings = replace(Settings.of(folder), **given)
    if out is None:
        problem = folder.load_problem()
        output.current.problems.append(problem)
        return problem, settings, file
    return options.load(file, [f"{name}={value!r}" for name, value in settings.set.items()]), settings, out
