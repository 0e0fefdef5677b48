from typing import Annotated

from typer import Exit, Option

from ratelaw.cli import options, output, searching
from ratelaw.errors import InputError

EXAMPLES = [
    "ratelaw ensemble model.kin --objectives experiments --out run",
    "ratelaw ensemble model.kin --times 0:100:1 --out run    # also run/bands.csv",
]

BANDS = "bands.csv"


def ensemble(
    file: options.File,
    objectives: Annotated[
        str | None,
        Option(
            "--objectives",
            metavar="WAY",
            help="groups, experiments or observables; by default the first of them that gives several.",
        ),
    ] = None,
    seed: searching.Seed = None,
    max_time: searching.MaxTime = None,
    max_evaluations: searching.MaxEvaluations = None,
    start: searching.Start = None,
    chains: Annotated[
        int | None, Option("--chains", min=1, metavar="N", help="Annealing chains [10].")
    ] = None,
    max_rank: Annotated[
        int | None, Option("--max-rank", min=0, metavar="N", help="Keep members that at most N dominate [4].")
    ] = None,
    times: Annotated[
        str | None,
        Option(
            "--times",
            metavar="LIST",
            help=f"Save the mean and bands of every experiment at these times as {BANDS} in --out.",
        ),
    ] = None,
    settings: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
    resume: searching.Resume = False,
) -> None:
    """Find the parameter sets that trade conflicting data against each other.

    Simulated annealing on Pareto rank (POETs), with 20000 evaluations unless a budget is given.
    """
    import pandas as pd

    from ratelaw.runtime.estimate.ensemble import CHAINS, MAX_RANK, ensemble_with
    from ratelaw.runtime.estimate.poets import Rules
    from ratelaw.runtime.estimate.result import Status
    from ratelaw.runtime.results import csv_text
    from ratelaw.runtime.runs import write_atomically

    budgets = {"max_time": max_time, "max_evaluations": max_evaluations}
    problem, plan, out = searching.gather(
        "ensemble", file, out, resume, settings, method="poets", seed=seed, start=start, **budgets
    )
    if (grid := options.times(times)) is not None and out is None:
        raise InputError(f"`--times` needs `--out`, where {BANDS} is saved")
    earlier = plan.options.get
    rules = Rules(
        chains or earlier("chains", CHAINS),
        earlier("max_rank", MAX_RANK) if max_rank is None else max_rank,
        earlier("refine", True),
        earlier("integers", ()),
    )
    with output.progress("Annealing") as update:
        pool = options.workers(workers, scheduler)
        found = ensemble_with(
            problem, plan, objectives or earlier("objectives"), rules, pool, out, resume, update
        )
    output.finish(found, as_json, out)
    if found.status is Status.INTERRUPTED:
        raise Exit(output.INTERRUPTED)
    if grid is not None and out is not None:
        names = [experiment.name for experiment in problem.ir.experiments]
        bands = [found.simulate(grid, experiment=name).assign(experiment=name) for name in names]
        write_atomically(out / BANDS, csv_text(pd.concat(bands).set_index("experiment")))
