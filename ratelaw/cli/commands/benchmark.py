import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ratelaw.cli import options, output, searching
from ratelaw.errors import InputError

EXAMPLES = [
    "ratelaw benchmark problems --max-time 300 --out bench",
    "ratelaw benchmark problems --method auto --method scatter --seeds 5 --max-time 60 --out bench --resume",
]


def benchmark(
    collection: Annotated[
        Path, Argument(metavar="DIR", help="A folder of PEtab or .kin problems, or of folders with one each.")
    ],
    out: Annotated[
        Path, Option("--out", metavar="FOLDER", help="For the table, the plots and each fit's run folder.")
    ] = Path("benchmark"),
    method: Annotated[
        list[str] | None,
        Option("--method", metavar="NAME", help="As in `fit` [auto]. Repeat, or join with commas."),
    ] = None,
    problem: Annotated[
        list[str] | None,
        Option(
            "--problem",
            metavar="NAME",
            help="Only problems whose names start so. Repeat, or join with commas.",
        ),
    ] = None,
    seeds: Annotated[
        int, Option("--seeds", min=1, metavar="N", help="Fits of each problem by each method.")
    ] = 1,
    max_time: searching.MaxTime = None,
    max_evaluations: searching.MaxEvaluations = None,
    targets: Annotated[
        Path | None,
        Option(
            "--targets",
            metavar="FILE",
            help="Best known values, in columns `problem` and `value` [DIR/best-known.tsv]. "
            "Unless --problem is given, problems that it does not list are left out.",
        ),
    ] = None,
    margin: Annotated[
        float, Option("--margin", min=0, metavar="GAP", help="A fit succeeds within this of the best value.")
    ] = 1.92,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    resume: Annotated[
        bool, Option("--resume", help="Go on with the benchmark in --out, if there is one.")
    ] = False,
) -> None:
    """Compare methods over a collection of problems.

    Each fit starts at random, and stops at its target or when its budget is spent.
    """
    from ratelaw.report.canvas import encoded
    from ratelaw.report.searches import benchmark_convergence
    from ratelaw.runtime.estimate import benchmark as suite
    from ratelaw.runtime.results import csv_text
    from ratelaw.runtime.runs import write_atomically

    if not math.isfinite(margin):
        raise InputError(f"`--margin` must be a finite number, not {margin}")
    files = suite.choose(suite.find_problems(collection), options.names(problem) or ())
    table = targets or collection / suite.BEST_KNOWN
    known = suite.read_targets(table) if targets or table.exists() else {}
    if known and not problem:
        files = {name: file for name, file in files.items() if name in known}
    if not files:
        raise InputError(f"`{table}` lists none of the problems in `{collection}`")
    trials = suite.Trials(
        tuple(dict.fromkeys(options.names(method) or ["auto"])), seeds, max_time, max_evaluations, margin
    )
    pool = options.workers(workers, scheduler)
    output.current.resumable = out
    result, fits = suite.run_benchmark(files, known, trials, pool, out, resume, output.say)
    output.finish(result, as_json, out)
    write_atomically(out / "runs.csv", csv_text(result.runs))
    if fits:
        write_atomically(out / "convergence.svg", encoded(benchmark_convergence(fits, known, margin), "svg"))
