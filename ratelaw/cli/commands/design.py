from typing import Annotated

from typer import Option

import ratelaw
from ratelaw.cli import options, output

EXAMPLES = [
    "ratelaw design run --count 3",
    "ratelaw design model.kin --times 0:120:5 --observable P --criterion E",
    "ratelaw design model.kin --parameters run --prediction peak_velocity",
]


def design(
    file: options.FileOrFit,
    parameters: options.Parameters = None,
    criterion: Annotated[
        str | None,
        Option(
            "--criterion", metavar="D|A|E", help="Shrink the joint (D, default), mean (A) or worst (E) error."
        ),
    ] = None,
    prediction: Annotated[
        str | None,
        Option("--prediction", metavar="NAME", help="Instead, shrink the error of this prediction."),
    ] = None,
    times: options.Times = None,
    observables: options.Observables = None,
    experiments: options.Experiments = None,
    count: Annotated[int, Option("--count", metavar="N", help="Measurements to choose in turn.")] = 1,
    noise: options.Noise = None,
    settings: options.Set = None,
    rtol: options.Rtol = 1e-10,
    atol: options.Atol = 1e-12,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Rank the measurements that could be made next by what they would add.

    Without --times, each experiment is tried on a grid up to its last measurement or its end.
    """
    problem, values = options.load_with_values(file, parameters, settings)
    output.prepare(out, problem)
    result = ratelaw.design(
        problem,
        values,
        criterion=criterion,
        prediction=prediction,
        times=options.times(times),
        observables=options.names(observables, problem),
        experiments=options.names(experiments, problem),
        count=count,
        noise=noise,
        rtol=rtol,
        atol=atol,
    )
    output.finish(result, as_json, out)
