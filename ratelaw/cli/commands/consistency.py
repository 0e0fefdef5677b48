from typer import Context

import ratelaw
from ratelaw.cli import collaboration as shared
from ratelaw.cli import options, output
from ratelaw.runtime.collaborate.settings import MAX_TIME

EXAMPLES = [
    "ratelaw consistency cubic-decay.kin --out run    # then: ratelaw verify run",
    "ratelaw consistency problem.yaml --sigmas 3 --sign-only",
    "ratelaw consistency dataset.json --measure absolute --width 0.08 --method trust-region",
]


def consistency(
    context: Context,
    file: shared.File,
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
    """Can any parameter values explain all the data?

    Bounds the consistency measure from both sides, and names the data and parameter bounds that limit it.
    With --out, a certificate is saved too.
    """
    problem = options.load(file, settings)
    output.prepare(out, problem, seed=seed)
    with shared.arguments(context) as arguments:
        result = ratelaw.consistency(problem, measure, method=method, sign_only=sign_only, **arguments)
    shared.save_certificate(result, out)
    output.finish(result, as_json, out)
