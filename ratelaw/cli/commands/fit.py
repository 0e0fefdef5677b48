import json
from typing import Annotated, Any

from typer import Exit, Option

from ratelaw.cli import options, output, searching
from ratelaw.errors import InputError

EXAMPLES = [
    "ratelaw fit model.kin --plot fit.png",
    "ratelaw fit problem.yaml --start random --max-time 300 --out run",
    "ratelaw fit run --resume --max-time 600",
    "ratelaw fit model.kin --method dops --max-evaluations 4000 --option particles=60 --polish",
]

_METHODS = "auto [default], scatter, dops, msdops, dds, multistart, local, de, annealing or cmaes."


def _method_options(texts: list[str] | None) -> dict[str, Any] | None:
    found = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"`--option {text}` must have the form NAME=VALUE")
        try:
            found[name] = json.loads(value.lower())
        except ValueError:
            found[name] = value
    return found or None


def fit(
    file: options.File,
    method: Annotated[str | None, Option("--method", metavar="NAME", help=_METHODS)] = None,
    seed: searching.Seed = None,
    max_time: searching.MaxTime = None,
    max_evaluations: searching.MaxEvaluations = None,
    target: Annotated[
        float | None, Option("--target", metavar="VALUE", help="Stop at this value of the objective.")
    ] = None,
    start: searching.Start = None,
    polish: Annotated[bool, Option("--polish", help="End with a local search, within the budgets.")] = False,
    option: Annotated[
        list[str] | None,
        Option("--option", metavar="NAME=VALUE", help="An option of the method. May be repeated."),
    ] = None,
    settings: options.Set = None,
    rtol: Annotated[float | None, Option("--rtol", metavar="TOL", help="Relative tolerance [1e-8].")] = None,
    atol: Annotated[float | None, Option("--atol", metavar="TOL", help="Absolute tolerance [1e-8].")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
    out: options.Out = None,
    resume: searching.Resume = False,
) -> None:
    """Estimate the unknowns from the data, with standard errors.

    With no budget the search stops when more of it finds nothing better. --max-time and --max-evaluations
    are budgets, not caps on that rule: `auto` goes on until one is spent or --target is reached, however
    early it finds the best value.

    Ctrl-C ends the search with the best so far, and with --out, --resume goes on from there. The run folder
    gets the fitted values as a PEtab parameter table too.
    """
    from ratelaw.runtime.estimate.appraisal import appraise
    from ratelaw.runtime.estimate.fit import fit_with
    from ratelaw.runtime.estimate.result import Status

    problem, plan, out = searching.gather(
        "fit",
        file,
        out,
        resume,
        settings,
        method=method,
        seed=seed,
        max_time=max_time,
        max_evaluations=max_evaluations,
        target=target,
        start=start,
        polish=polish or None,
        options=_method_options(option),
        rtol=rtol,
        atol=atol,
    )
    with output.progress("Fitting") as update:
        found = fit_with(problem, plan, options.workers(workers, scheduler), out, resume, update)
    output.finish(appraise(problem, found), as_json, out)
    if found.status is Status.INTERRUPTED:
        raise Exit(output.INTERRUPTED)
