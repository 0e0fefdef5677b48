from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

import ratelaw
from ratelaw.cli import collaboration as shared
from ratelaw.cli import options, output
from ratelaw.runtime.collaborate.settings import MAX_TIME

EXAMPLES = [
    "ratelaw discriminate cell-division.kin cell-division-feedback.kin",
    "ratelaw discriminate a.kin b.kin --fit run-a --fit run-b",
]


def discriminate(
    context: Context,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Two or more models of the same data.")],
    fit: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE_OR_RUN_FOLDER", help="A fit for each model in turn; adds chi-square, AIC and BIC."
        ),
    ] = None,
    measure: shared.Measure = "relative",
    tolerance: shared.Tolerance = None,
    method: shared.Method = "branch-and-bound",
    sign_only: shared.SignOnly = False,
    sigmas: shared.Sigmas = None,
    width: shared.Width = None,
    relative_width: shared.RelativeWidth = None,
    model_errors: shared.ModelErrors = True,
    degree: shared.Degree = 2,
    order: shared.Order = None,
    design: shared.Design = "composite",
    norm: shared.Norm = "2",
    max_boxes: shared.MaxBoxes = None,
    max_time: options.MaxTime = MAX_TIME,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    settings: options.Set = None,
    rtol: options.Rtol = 1e-8,
    atol: options.Atol = 1e-12,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Rank models of the same data by their consistency measures.

    The models share --max-time. With --out, their certificates are saved in the subfolders 1, 2, ...
    """
    problems = [options.load(file, settings) for file in files]
    fits = [options.values(path, settings) for path in fit] if fit else None
    output.prepare(out, problems, seed=seed)
    with shared.arguments(context) as arguments:
        ranking = ratelaw.discriminate(
            problems, measure, fits=fits, method=method, sign_only=sign_only, **arguments
        )
    for candidate in ranking.candidates:
        shared.save_certificate(candidate.consistency, out, str(candidate.position + 1))
    output.finish(ranking, as_json, out)
