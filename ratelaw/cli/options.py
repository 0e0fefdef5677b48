"""The arguments that commands share, so that each has one name and one meaning."""

import math
import warnings
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ratelaw.cli import output
from ratelaw.errors import Diagnostic, InputError

if TYPE_CHECKING:
    from ratelaw.runtime.problem import Problem

_MOST_TIMES = 1_000_000

File = Annotated[
    Path, Argument(metavar="FILE", help="A .kin file, an SBML model, or a PEtab YAML file or archive.")
]
FileOrFit = Annotated[
    Path,
    Argument(
        metavar="FILE",
        help="A .kin file, an SBML model, a PEtab YAML file or archive; or a fit's run folder, for its "
        "problem, its --set and its values.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Out = Annotated[Path | None, Option("--out", metavar="FOLDER", help="Save the run in this folder.")]
Plot = Annotated[
    Path | None, Option("--plot", metavar="FILE", help="Draw the result into a .png, .svg or .pdf file.")
]
View = Annotated[
    str | None, Option("--view", metavar="NAME", help="The picture for --plot, as the report names it.")
]
Seed = Annotated[int, Option("--seed", min=0, metavar="N", help="Seed of the random numbers.")]
Workers = Annotated[int | None, Option("--workers", min=1, metavar="N", help="Threads to use.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
MaxTime = Annotated[
    float | None,
    Option("--max-time", metavar="SECONDS", help="Stop after this long, with what has been found."),
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Fix a parameter or an initial value. Repeat, or join with commas.",
    ),
]
Parameters = Annotated[
    Path | None,
    Option(
        "--parameters",
        metavar="FILE_OR_RUN_FOLDER",
        help="Values of the unknowns: a fit's run folder, a JSON file, a PEtab parameter table, or a "
        "table with the columns `parameter` and `value`.",
    ),
]
Level = Annotated[float, Option("--level", metavar="P", help="Confidence level of the intervals.")]
Times = Annotated[
    str | None,
    Option(
        "--times", metavar="LIST", help="Times, as in `1,2,5,inf`. `0:10:0.5` is 0 to 10 in steps of 0.5."
    ),
]
Observables = Annotated[
    list[str] | None,
    Option(
        "--observable",
        metavar="NAME",
        help="What can be measured. Repeat, or join with commas. [default: all]",
    ),
]
Experiments = Annotated[
    list[str] | None,
    Option("--experiment", metavar="NAME", help="An experiment. Repeat, or join with commas. [default: all]"),
]
Experiment = Annotated[
    str | None, Option("--experiment", metavar="NAME", help="The experiment, if there are several.")
]
Select = Annotated[
    list[str] | None,
    Option(
        "--select",
        metavar="NAME",
        help="A quantity. A bare species `S` is its amount here, even where data and --set mean its "
        "concentration, which is `[S]`. Repeat, or join with commas. "
        "[default: states and observables, as in data]",
    ),
]
Noise = Annotated[
    float | None,
    Option("--noise", metavar="SD", help="Standard deviation of all data, if the problem states no noise."),
]
Rtol = Annotated[float, Option("--rtol", metavar="TOL", help="Relative tolerance of the integration.")]
Atol = Annotated[float, Option("--atol", metavar="TOL", help="Absolute tolerance of the integration.")]


def names(given: list[str] | None, problem: "Problem | None" = None) -> list[str] | None:
    """Those of a repeated option. Commas separate them, unless the whole is a name in the problem."""
    if not given:
        return None
    known = _names_in(problem) if problem else set()
    found = []
    for text in given:
        is_one = "," not in text or text in known or (text[0] + text[-1] == "[]" and text[1:-1] in known)
        found += [text] if is_one else [part.strip() for part in text.split(",") if part.strip()] or [text]
    return found


def _names_in(problem: "Problem") -> set[str]:
    held = problem.ir
    groups = (
        held.model.variables,
        held.model.reactions,
        held.observables,
        held.experiments,
        held.predictions,
    )
    return {each.name for group in groups for each in group} | {unit.feature.name for unit in held.units}


def _settings_in(text: str) -> list[str]:
    """`a=1,b=2` holds two, but `a=0,5` is one with a decimal comma."""
    parts = text.split(",")
    return parts if all("=" in part for part in parts) else [text]


def assignments(settings: list[str] | None) -> dict[str, float]:
    """The values given with `--set`."""
    values: dict[str, float] = {}
    for setting in (each for text in settings or () for each in _settings_in(text)):
        name, _, text = (part.strip() for part in setting.rpartition("="))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (name and math.isfinite(value)):
            raise InputError(f"`--set {setting}` must have the form NAME=NUMBER, as in `--set k1=0.5`")
        if values.setdefault(name, value) != value:
            raise InputError(f"`--set` gives `{name}` two values")
    return values


def _instead_of(folder: Path) -> str:
    """A hint for a folder that was given as the model."""
    from ratelaw.runtime.runs import is_run

    if is_run(folder):
        return "this command does not take a run folder; name the model's file"
    inside = sorted([*folder.glob("*.yaml"), *folder.glob("*.kin")])
    return f"did you mean `{inside[0]}`?" if inside else ""


def _read(file: Path) -> "Problem":
    from ratelaw.runtime.problem import load

    if file.is_dir():
        raise InputError(Diagnostic(f"`{file}` is a folder, not a model", hint=_instead_of(file)))
    return load(file)


def _adopt(problem: "Problem", fixed: dict[str, float], model_alone: bool = False) -> "Problem":
    """With these values fixed, and noted for the command's run folder and picture."""
    from ratelaw.compiler.passes.values import check_settable, with_values
    from ratelaw.runtime.problem import Problem

    if fixed:
        check_settable(problem.ir, fixed, model_alone)
        problem = Problem(with_values(problem.ir, fixed))
        output.current.settings["set"] = fixed
    output.current.problems.append(problem)
    return problem


def load(file: Path, settings: list[str] | None = None) -> "Problem":
    """The problem in a file. An unknown that `--set` names becomes known."""
    return _adopt(_read(file), assignments(settings))


def load_with_values(
    file: Path,
    parameters: Path | None,
    settings: list[str] | None,
    set_as_values: bool = False,
    model_alone: bool = False,
) -> tuple["Problem", dict[str, float] | None]:
    """What FILE, `--parameters` and `--set` give together. A fit's run folder has defaults for the last two.

    With `set_as_values`, `--set` joins the values and leaves the problem its unknowns. With `model_alone`,
    it may name what every experiment sets.
    """
    from ratelaw.runtime.runs import RunFolder, is_run

    given = assignments(settings)
    if is_run(file):
        if (run := RunFolder.open(file)).kind != "fit":
            hint = f"name the model's file, and take any values of this run with `--parameters {file}`"
            raise InputError(Diagnostic(f"`{file}` holds a run of `{run.kind}`, not of `fit`", hint=hint))
        problem, inherited, parameters = run.load_problem(), run.settings.get("set", {}), parameters or file
    else:
        problem, inherited = _read(file), {}
    problem = _adopt(problem, inherited if set_as_values else inherited | given, model_alone)
    point = None if parameters is None else _values(parameters, inherited | given)
    return problem, (point or {}) | given if set_as_values else point


def values(parameters: Path, settings: list[str] | None) -> dict[str, float]:
    """What a file or a run folder holds, without the names that `--set` has fixed."""
    return _values(parameters, assignments(settings))


def _values(parameters: Path, fixed: dict[str, float]) -> dict[str, float]:
    from ratelaw.runtime.points import read_point

    point = {name: value for name, value in read_point(parameters).items() if name not in fixed}
    _warn_of_forgotten_settings(parameters, fixed)
    # The file is no input of the problem, so the run folder has no copy of it.
    output.current.settings.setdefault("values", {})[str(parameters)] = point
    return point


def _warn_of_forgotten_settings(source: Path, fixed: dict[str, float]) -> None:
    """Values that were fitted under `--set` belong to that problem, not to the one in the file."""
    from ratelaw.runtime.runs import RunFolder, is_run

    if is_run(folder := source if source.is_dir() else source.parent):
        earlier = RunFolder.open(folder).settings.get("set", {})
        if lost := " ".join(
            f"--set {name}={value!r}" for name, value in earlier.items() if name not in fixed
        ):
            warnings.warn(
                f"the run in `{folder}` was made with `{lost}`, which is not given here", stacklevel=1
            )


def workers(count: int | None, scheduler: str | None) -> int | str | None:
    """What the library takes as `workers`."""
    if count is not None and scheduler is not None:
        raise InputError("give either `--workers` or `--scheduler`, not both")
    return count if scheduler is None else scheduler


def times(text: str | None) -> list[float] | None:
    """The times given with `--times`. Decimal arithmetic makes the third step of 0.1 exactly 0.3."""
    if text is None:
        return None
    found: list[float] = []
    for part in text.split(","):
        try:
            if ":" not in part:
                found.append(float(part))
                continue
            first, last, step = map(Decimal, part.split(":"))
            if step <= 0 or last < first:
                raise ValueError(part)
            count = int((last - first) / step) + 1
        except (ValueError, ArithmeticError):
            raise InputError(f"`{part}` in `--times` is neither a number nor FIRST:LAST:STEP") from None
        if len(found) + count > _MOST_TIMES:
            raise InputError(f"`--times` lists more than {_MOST_TIMES:,} times")
        found += [float(first + k * step) for k in range(count)]
    return found
