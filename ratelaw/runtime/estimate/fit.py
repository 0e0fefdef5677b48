"""Estimate the unknowns of a problem."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.runtime.arguments import Values, as_numbers
from ratelaw.runtime.estimate.appraisal import appraise
from ratelaw.runtime.estimate.cost import ProblemCost
from ratelaw.runtime.estimate.descent import local_solver
from ratelaw.runtime.estimate.methods import make_method
from ratelaw.runtime.estimate.parameter_table import PARAMETER_TABLE, parameter_table
from ratelaw.runtime.estimate.result import Fit
from ratelaw.runtime.estimate.running import Progress, minimise
from ratelaw.runtime.estimate.settings import Settings, open_run
from ratelaw.runtime.estimate.space import Space, problem_space
from ratelaw.runtime.problem import Problem, require_problem
from ratelaw.runtime.runs import RunFolder
from ratelaw.runtime.workers import WorkerChoice, open_workers


def fit(
    problem: Problem,
    method: str = "auto",
    seed: int = 0,
    workers: WorkerChoice = None,
    max_time: float | None = None,
    max_evaluations: int | None = None,
    target: float | None = None,
    *,
    start: str | Values = "nominal",
    polish: bool = False,
    options: Mapping[str, Any] | None = None,
    rtol: float = 1e-8,
    atol: float = 1e-8,
    out: str | Path | None = None,
    resume: bool = False,
) -> Fit:
    """Minimise the problem's objective within its bounds and constraints. See docs/estimation.md.

    The search ends at `target`, when a budget is spent, or at Ctrl-C, with the best point so far. Without
    a budget `auto` stops by its own rule. `start` is "nominal", which makes the nominal values one of the
    starting points; "random", which makes no use of them; or values in natural units. `polish` ends any
    method with a local search, within the same budgets. `options` belong to the method. `workers` is a
    number of threads (all cores by default), a Dask client or the address of a scheduler. `out` names a
    run folder, and `resume` continues the run in it. `identify(problem, fit)` gives the standard errors.
    """
    settings = Settings(
        method,
        seed,
        max_time,
        max_evaluations,
        target,
        starting(start),
        polish,
        dict(options or {}),
        rtol,
        atol,
    )
    found = fit_with(problem, settings, workers, out, resume)
    if out is not None:
        RunFolder.open(out).save(appraise(problem, found), [problem])
    return found


def starting(start: Any) -> str | dict[str, float]:
    return start if isinstance(start, str) else as_numbers(start)


def search_space(problem: Problem, start: str | dict[str, float]) -> Space:
    require_problem(problem)
    if isinstance(start, str) and start not in ("nominal", "random"):
        raise InputError(f"start must be `nominal`, `random` or values of the unknowns, not `{start}`")
    unknowns = {unknown.name: unknown for unknown in problem.ir.unknowns}
    values = {name: None if start == "random" else unknown.nominal for name, unknown in unknowns.items()}
    for name, value in start.items() if isinstance(start, dict) else ():
        if name not in unknowns:
            raise InputError(Diagnostic(f"there is no unknown `{name}`", hint=suggestion(name, unknowns)))
        if not unknowns[name].lower <= value <= unknowns[name].upper:
            raise InputError(f"the start of `{name}`, {value:g}, is outside its bounds")
        values[name] = value
    scaled = [
        np.nan if value is None else unknowns[name].scale.apply(value) for name, value in values.items()
    ]
    return problem_space(problem.ir, np.array(scaled, dtype=float))


def fit_with(
    problem: Problem,
    settings: Settings,
    workers: WorkerChoice,
    out: str | Path | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Fit:
    """The result is a checkpoint in the folder; the caller ends the run with `RunFolder.save`."""
    method = make_method(settings.method, settings.options)
    cost = ProblemCost(problem, search_space(problem, settings.start), settings.rtol, settings.atol)
    method.check(cost.space)
    local_solver(cost, settings.options.get("local"))
    with open_workers(workers) as pool:
        folder, settings = open_run("fit", problem, settings, pool.count, out, resume)
        found = minimise(cost, method, settings, pool, folder, progress)
    if folder:
        folder.write_text(PARAMETER_TABLE, parameter_table(problem, found.parameters, settings.set))
    return replace(found, _problem=problem)
