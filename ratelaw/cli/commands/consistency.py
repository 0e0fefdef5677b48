from dataclasses import asdict

import ratelaw
from ratelaw.cli import collaboration as shared
from ratelaw.cli import options, output

EXAMPLES = [
    "ratelaw consistency cubic-decay.kin --out run    # then: ratelaw verify run",
    "ratelaw consistency problem.yaml --sigmas 3 --sign-only",
    "ratelaw consistency dataset.json --measure absolute --width 0.08 --method trust-region",
]


def consistency(
    file: shared.File,
    question: shared.MeasureOptions,
    search: shared.SearchOptions,
    settings: options.Set = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Can any parameter values explain all the data?

    Bounds the consistency measure from both sides, and names the data and parameter bounds that limit it.
    With --out, a certificate is saved too.
    """
    problem = options.load(file, settings)
    output.prepare(out, problem, seed=search.seed)
    with search.arguments() as arguments:
        result = ratelaw.consistency(problem, **asdict(question), **arguments)
    shared.save_certificate(result, out)
    output.finish(result, as_json, out)
    shared.exit_if_interrupted([result.status])
