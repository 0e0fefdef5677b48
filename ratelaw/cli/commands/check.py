from typing import Annotated

from typer import Option

from ratelaw.cli import options, output

EXAMPLES = ["ratelaw check model.kin", "ratelaw check model.xml --all", "ratelaw check problem.yaml --json"]


def check(
    file: options.File,
    settings: options.Set = None,
    complete: Annotated[bool, Option("--all", help="List every row and equation.")] = False,
    as_json: options.Json = False,
) -> None:
    """Report every error in a model, or summarise it.

    The summary has its values, unknowns, experiments, equations and conserved totals. Errors give status 2.
    """
    summary = options.load(file, settings).summary()
    if complete and not as_json:
        output.show(summary.text(complete=True))
    else:
        output.finish(summary, as_json)
