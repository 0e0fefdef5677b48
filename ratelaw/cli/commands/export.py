from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ratelaw.cli import options

EXAMPLES = [
    "ratelaw export model.xml readable.kin",
    "ratelaw export model.kin fitted.xml --parameters run",
    "ratelaw export model.kin petab/problem.yaml --parameters run",
    "ratelaw export model.kin equations.py --experiment control",
]


def export(
    file: options.FileOrFit,
    target: Annotated[Path, Argument(metavar="TARGET", help="The file to write.")],
    parameters: options.Parameters = None,
    settings: options.Set = None,
    experiment: options.Experiment = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
) -> None:
    """Write a model as .kin, SBML, PEtab, LaTeX or a NumPy module.

    The ending of TARGET chooses: .kin, .xml, .yaml, .tex or .py. --parameters become the nominal values.
    """
    from ratelaw.compiler.writers.formats import holds_model_alone

    alone = holds_model_alone(target)
    problem, values = options.load_with_values(file, parameters, settings, model_alone=alone)
    problem.export(target, values, experiment=experiment, overwrite=overwrite)
