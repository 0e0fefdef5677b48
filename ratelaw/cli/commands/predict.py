from typing import Annotated

from typer import Argument, Option

import ratelaw
from ratelaw.cli import collaboration as shared
from ratelaw.cli import options, output

EXAMPLES = [
    "ratelaw predict spring.kin peak_velocity --tolerance 0.002",
    "ratelaw predict spring.kin --unknowns",
    "ratelaw predict spring.kin z --time 3",
]


def predict(
    file: shared.File,
    names: Annotated[
        list[str] | None,
        Argument(metavar="[NAME]...", help="Features or unknowns. By default, all `predict` lines."),
    ] = None,
    unknowns: Annotated[bool, Option("--unknowns", help="Bound every unknown.")] = False,
    time: Annotated[
        float | None, Option(metavar="T", help="NAME is an observable or a state at this time.")
    ] = None,
    experiment: Annotated[str | None, Option(metavar="NAME", help="The experiment for --time.")] = None,
    *,
    search: shared.SearchOptions,
    settings: options.Set = None,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """The range of a feature over all parameter values that explain the data.

    The feature cannot leave the outer interval, and reaches both ends of the inner one. With --out, a
    certificate is saved too.
    """
    from ratelaw.runtime.collaborate.prediction import Predictions, unknown_names

    problem = options.load(file, settings)
    asked = [*(options.names(names, problem) or ()), *(unknown_names(problem) if unknowns else ())]
    if not asked and len(problem.ir.predictions) == 1:
        asked = [problem.ir.predictions[0].name]
    output.prepare(out, problem, seed=search.seed)
    with search.arguments() as arguments:
        feature = asked[0] if len(asked) == 1 else asked or None
        result = ratelaw.predict(problem, feature, time=time, experiment=experiment, **arguments)
    shared.save_certificate(result, out)
    output.finish(result, as_json, out)
    predictions = result.predictions if isinstance(result, Predictions) else (result,)
    shared.exit_if_interrupted(prediction.status for prediction in predictions)
