from typing import Annotated

from typer import Option

import ratelaw
from ratelaw.cli import options, output

EXAMPLES = [
    "ratelaw bootstrap run",
    "ratelaw bootstrap model.kin --parameters run --times 0:60:1 --select P --out bands",
]


def bootstrap(
    file: options.FileOrFit,
    parameters: options.Parameters = None,
    samples: Annotated[int, Option("--samples", metavar="N", help="Data sets to draw and refit.")] = 1000,
    level: options.Level = 0.95,
    times: options.Times = None,
    select: options.Select = None,
    experiments: options.Experiments = None,
    noise: options.Noise = None,
    settings: options.Set = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    max_time: options.MaxTime = None,
    rtol: options.Rtol = 1e-8,
    atol: options.Atol = 1e-10,
    as_json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Intervals from refits to simulated data, and bands on trajectories.

    Bands are computed at --times.
    """
    problem, values = options.load_with_values(file, parameters, settings)
    output.prepare(out, problem, seed=seed)
    with output.progress("Refitting") as update:
        result = ratelaw.bootstrap(
            problem,
            values,
            level,
            samples=samples,
            times=options.times(times),
            select=options.names(select, problem),
            experiments=options.names(experiments, problem),
            noise=noise,
            seed=seed,
            workers=options.workers(workers, scheduler),
            max_time=max_time,
            rtol=rtol,
            atol=atol,
            progress=update,
        )
    output.finish(result, as_json, out)
