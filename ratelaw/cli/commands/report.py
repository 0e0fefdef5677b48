from pathlib import Path
from typing import Annotated

from typer import Argument

from ratelaw.cli import output

EXAMPLES = ["ratelaw report run", "ratelaw report run --plot residuals.pdf --view residuals"]


def report(folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")]) -> None:
    """Rebuild the report.html of a run folder, and print its path.

    The folder alone is needed, and the analysis is not repeated.
    """
    from ratelaw.report.page import write_report
    from ratelaw.runtime.runs import RunFolder
    from ratelaw.runtime.saved import saved_result

    run = RunFolder.open(folder)
    result = saved_result(run)
    output.current.problems = run.load_problems()
    output.show(str(write_report(run, result, output.current.problems)))
    output.draw(result)
