"""Estimate an ensemble of parameter sets that trade several objectives against each other."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.runtime.estimate.cost import Function
from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.fit import search_space, starting
from ratelaw.runtime.estimate.front import Ensemble
from ratelaw.runtime.estimate.objectives import Grouping, Several, SeveralFunctions, SplitProblem
from ratelaw.runtime.estimate.poets import Acceptance, Cooling, Neighbour, Poets, Rules
from ratelaw.runtime.estimate.result import Status
from ratelaw.runtime.estimate.running import Progress, nothing_found, open_search
from ratelaw.runtime.estimate.settings import Settings, open_run
from ratelaw.runtime.estimate.space import Space, function_space
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.runs import RunFolder
from ratelaw.runtime.scalars import whole_number
from ratelaw.runtime.workers import WorkerChoice, Workers, open_workers

EVALUATIONS = 20_000  # if no budget is given
CHAINS, MAX_RANK = 10, 4


def ensemble(
    problem_or_f: Problem | Function,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    seed: int = 0,
    max_evaluations: int | None = None,
    *,
    max_time: float | None = None,
    objectives: Grouping = None,
    constraints: Function | Iterable[Function] = (),
    start: Any = None,
    chains: int = CHAINS,
    max_rank: int = MAX_RANK,
    refine: bool | None = None,
    integers: Sequence[int | str] = (),
    neighbour: Neighbour | None = None,
    acceptance: Acceptance | None = None,
    cooling: Cooling | None = None,
    workers: WorkerChoice = None,
    out: str | Path | None = None,
    resume: bool = False,
) -> Ensemble:
    """Simulated annealing on Pareto rank (POETs). See docs/estimation.md.

    For a problem, `objectives` is "groups", "experiments", "observables", or a mapping from titles to
    names of experiments or observables. A function returns its objectives, needs bounds, may have
    `constraints` that must be at least 0, and is called from one thread unless `workers` says otherwise.

    The unknowns in `integers` take whole values; bounds of 0 and 1 make them binary. `neighbour(x, rng)`
    gives a new point on the search scale, `acceptance(rank, temperature)` a probability, and
    `cooling(temperature)` the next temperature. `refine` runs local searches between rounds; with a
    `neighbour` of your own it is off unless asked for, since it would not keep to your moves.
    """
    settings = Settings("poets", seed, max_time, max_evaluations)
    refine = neighbour is None if refine is None else bool(refine)
    rules = Rules(chains, max_rank, refine, tuple(integers), neighbour, acceptance, cooling)
    if isinstance(problem_or_f, Problem):
        if lower is not None or upper is not None or constraints:
            raise InputError("a problem brings its own bounds and constraints")
        settings = replace(settings, start="nominal" if start is None else starting(start))
        found = ensemble_with(problem_or_f, settings, objectives, rules, workers, out, resume)
        if out is not None:
            RunFolder.open(out).save(found, [problem_or_f])
        return found
    if objectives is not None or out is not None or resume:
        raise InputError("`objectives`, `out` and `resume` are for problems, not for functions")
    cost = SeveralFunctions(problem_or_f, function_space(lower, upper, start), constraints)
    with open_workers(1 if workers is None else workers) as pool:
        return _anneal(cost, _checked(rules, cost.space), settings, pool)


def ensemble_with(
    problem: Problem,
    settings: Settings,
    objectives: Grouping,
    rules: Rules,
    workers: WorkerChoice,
    out: str | Path | None,
    resume: bool,
    progress: Progress | None = None,
) -> Ensemble:
    """The result is a checkpoint in the folder; the caller ends the run with `RunFolder.save`."""
    if isinstance(objectives, Mapping):
        objectives = {title: [v] if isinstance(v, str) else sorted(v) for title, v in objectives.items()}
    cost = SplitProblem(
        problem, search_space(problem, settings.start), settings.rtol, settings.atol, objectives
    )
    rules = _checked(rules, cost.space)
    options = {name: "custom" if callable(value) else value for name, value in vars(rules).items()}
    settings = replace(settings, options={"objectives": objectives, **options})
    with open_workers(workers) as pool:
        folder, settings = open_run("ensemble", problem, settings, pool.count, out, resume)
        return replace(_anneal(cost, rules, settings, pool, folder, progress), _problem=problem)


def _checked(rules: Rules, space: Space) -> Rules:
    chains, max_rank = whole_number("chains", rules.chains, 1), whole_number("max_rank", rules.max_rank, 0)
    for name in ("neighbour", "acceptance", "cooling"):
        if not ((function := getattr(rules, name)) is None or callable(function)):
            raise InputError(f"{name} must be a function, not {function!r}")
    places: dict[int | str, int] = {key: k for k, name in enumerate(space.names) for key in (k, name)}
    for key in rules.integers:
        if key not in places or isinstance(key, bool | np.bool_):
            message = f"`integers` must hold names or positions of unknowns, not `{key}`"
            raise InputError(Diagnostic(message, hint=suggestion(str(key), space.names)))
        k = places[key]
        if not space.linear[k] or math.ceil(space.low[k]) > space.high[k]:
            raise InputError(f"`{space.names[k]}` needs a linear scale and a whole number within its bounds")
    integers = tuple(sorted({places[key] for key in rules.integers}))
    return replace(rules, chains=chains, max_rank=max_rank, integers=integers)


def _result(poets: Poets, cost: Several, seed: int, status: Status, search: Search) -> Ensemble | None:
    archive = poets.archive
    if not len(archive):
        return None
    order = np.lexsort((archive.objectives.sum(axis=1), archive.ranks))
    names = cost.names or [f"f{k}" for k in range(archive.objectives.shape[1])]
    return Ensemble(
        parameters=pd.DataFrame(
            [cost.natural(archive.point(k)) for k in order], columns=list(cost.space.names)
        ),
        objectives=pd.DataFrame(archive.objectives[order], columns=list(names)),
        ranks=archive.ranks[order],
        status=status,
        seed=seed,
        evaluations=search.evaluations,
        seconds=search.seconds,
    )


def _anneal(
    cost: Several,
    rules: Rules,
    settings: Settings,
    workers: Workers,
    folder: RunFolder | None = None,
    progress: Progress | None = None,
) -> Ensemble:
    if not (settings.max_evaluations or settings.max_time):
        settings = replace(settings, max_evaluations=EVALUATIONS)
    poets = Poets(rules, settings.seed, settings.max_evaluations or EVALUATIONS)
    result = partial(_result, poets, cost, settings.seed)
    snapshot = partial(result, Status.RUNNING)
    with open_search(cost, settings, workers, folder, progress, snapshot) as (search, _):
        status = search.run(
            partial(poets.run, search), settings.max_evaluations or math.inf, settings.max_time or math.inf
        )
        status = Status.INTERRUPTED if status is Status.INTERRUPTED else Status.FINISHED
        if (found := result(status, search)) is None:
            raise nothing_found(search, status)
        if folder:
            folder.checkpoint(found)
        return found
