from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import ratelaw
from ratelaw.cli import collaboration as shared
from ratelaw.cli import options, output

EXAMPLES = [
    "ratelaw discriminate cell-division.kin cell-division-feedback.kin",
    "ratelaw discriminate a.kin b.kin --fit run-a --fit run-b",
]


def discriminate(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Two or more models of the same data.")],
    fit: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE_OR_RUN_FOLDER", help="A fit for each model in turn; adds chi-square, AIC and BIC."
        ),
    ] = None,
    *,
    question: shared.MeasureOptions,
    search: shared.SearchOptions,
    settings: options.Set = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Rank models of the same data by their consistency measures.

    The models share --max-time. With --out, their certificates are saved in the subfolders 1, 2, ...
    """
    problems = [options.load(file, settings) for file in files]
    fits = [options.values(path, settings) for path in fit] if fit else None
    output.prepare(out, problems, seed=search.seed)
    with search.arguments() as arguments:
        ranking = ratelaw.discriminate(problems, fits=fits, **asdict(question), **arguments)
    for candidate in ranking.candidates:
        shared.save_certificate(candidate.consistency, out, str(candidate.position + 1))
    output.finish(ranking, as_json, out)
    shared.exit_if_interrupted(candidate.consistency.status for candidate in ranking.candidates)
