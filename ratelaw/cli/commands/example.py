import shlex
from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Argument

import ratelaw
from ratelaw.cli import output
from ratelaw.errors import Diagnostic, InputError, suggestion, writing

EXAMPLES = ["ratelaw example", "ratelaw example pinene", "ratelaw example sbml trial"]


class Example(NamedTuple):
    about: str
    files: tuple[str, ...]
    commands: tuple[str, ...]


CATALOGUE = {
    "pinene": Example(
        "five rate constants from published data",
        ("pinene.kin", "pinene.csv"),
        (
            "fit pinene.kin --out run",
            "identify pinene.kin --parameters run",
            "profile pinene.kin --parameters run",
            "bootstrap pinene.kin --parameters run --samples 200",
            "design pinene.kin --parameters run",
            "ensemble pinene.kin --start run --max-evaluations 3000",
        ),
    ),
    "sbml": Example(
        "unknowns and data on an SBML model",
        ("drug.kin", "drug.xml", "drug.csv"),
        ("simulate drug.xml --times 0:24:2", "fit drug.kin --out drug-run"),
    ),
    "three-step": Example(
        "36 unknowns and 16 experiments",
        ("three-step.kin", "three-step.csv"),
        ("fit three-step.kin --max-time 60",),
    ),
    "cubic-decay": Example(
        "data that no parameter values explain",
        ("cubic-decay.kin",),
        ("consistency cubic-decay.kin --out proof", "verify proof cubic-decay.kin"),
    ),
    "spring": Example(
        "bounds on what was not measured", ("spring.kin",), ("predict spring.kin peak_velocity",)
    ),
    "cell-division": Example(
        "two mechanisms for the same data",
        ("cell-division.kin", "cell-division-feedback.kin"),
        ("discriminate cell-division.kin cell-division-feedback.kin",),
    ),
}


def _source() -> Path:
    """The build puts the folder into the package; in a checkout it lies beside it."""
    package = Path(ratelaw.__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Leave it out for a list.")] = None,
    folder: Annotated[Path, Argument(metavar="[FOLDER]", help="Where to put the files.")] = Path("."),
) -> None:
    """Copy a runnable example, and print the commands to try on it."""
    if name is None:
        for each, (about, _, commands) in CATALOGUE.items():
            output.show(f"{each:<15}{about}: {', '.join(command.split()[0] for command in commands)}")
        return
    if name not in CATALOGUE:
        hint = suggestion(name, CATALOGUE) or "`ratelaw example` lists them"
        raise InputError(Diagnostic(f"there is no example `{name}`", hint=hint))

    from ratelaw.runtime.runs import write_atomically

    chosen = CATALOGUE[name]
    contents = {folder / file: (_source() / file).read_bytes() for file in chosen.files}
    for path, content in contents.items():
        with writing(path):
            if path.exists() and path.read_bytes() != content:
                hint = f"name another folder, as in `ratelaw example {name} fresh`"
                raise InputError(Diagnostic(f"`{path}` exists, and is not overwritten", hint=hint))
    for path, content in contents.items():
        write_atomically(path, content)
    output.say(f"Wrote {', '.join(map(str, contents))}. Try:")
    if folder != Path("."):
        output.show(f"cd {shlex.quote(str(folder))}")
    for command in chosen.commands:
        output.show(f"ratelaw {command}")
