from typing import Annotated

from typer import Option

import ratelaw
from ratelaw.cli import options, output

EXAMPLES = [
    "ratelaw profile run --out profiles",
    "ratelaw profile model.kin --parameters run --name k1,peak_velocity",
]


def profile(
    file: options.FileOrFit,
    parameters: options.Parameters = None,
    names: Annotated[
        list[str] | None,
        Option(
            "--name",
            metavar="NAME",
            help="An unknown or a prediction. Repeat, or join with commas. [default: unknowns]",
        ),
    ] = None,
    level: options.Level = 0.95,
    noise: options.Noise = None,
    settings: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    max_time: options.MaxTime = None,
    rtol: options.Rtol = 1e-8,
    atol: options.Atol = 1e-10,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Profile likelihoods: an interval and a verdict for each unknown.

    If a better optimum turns up, the run folder holds it, and can be given as --parameters.
    """
    problem, values = options.load_with_values(file, parameters, settings)
    output.prepare(out, problem)
    with output.progress("Profiling") as update:
        result = ratelaw.profile(
            problem,
            values,
            level,
            names=options.names(names, problem),
            noise=noise,
            workers=options.workers(workers, scheduler),
            max_time=max_time,
            rtol=rtol,
            atol=atol,
            progress=update,
        )
    output.finish(result, as_json, out)
