"""A run from its settings to its result, with checkpoints and reports of progress."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import numpy as np
import pandas as pd

from ratelaw.errors import Diagnostic, InputError, SimulationError
from ratelaw.runtime.estimate.cost import INFEASIBLE, Cost
from ratelaw.runtime.estimate.descent import local_solver, usual_cap
from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.journal import Journal
from ratelaw.runtime.estimate.methods.base import Method
from ratelaw.runtime.estimate.methods.multistart import polish
from ratelaw.runtime.estimate.objectives import Several
from ratelaw.runtime.estimate.result import Fit, Status
from ratelaw.runtime.estimate.settings import WIDTH, Settings
from ratelaw.runtime.results import Result
from ratelaw.runtime.runs import RunFolder
from ratelaw.runtime.workers import Workers

CHECKPOINT_SECONDS = 5.0
POLISH_SHARE = 0.1  # of each budget
LEAST_EVALUATIONS, EVALUATIONS_PER_UNKNOWN = 4000, 400  # for a method with no rule and no budget

#: Called with how much is done, of what total if there is one, and a note.
Progress = Callable[[float, float | None, str], None]


@contextmanager
def open_search(
    cost: Cost,
    settings: Settings,
    workers: Workers,
    folder: RunFolder | None,
    progress: Progress | None,
    snapshot: Callable[[Search], Result | None],
) -> Iterator[tuple[Search, Journal | None]]:
    """A search that keeps a journal in the folder, and saves a snapshot there now and then."""
    due = time.monotonic() + 0.1 * CHECKPOINT_SECONDS

    def observe(search: Search) -> None:
        nonlocal due
        if progress:
            shares = [search.evaluations / (settings.max_evaluations or math.inf)]
            shares.append(search.seconds / (settings.max_time or math.inf))
            has_best = search.merit < INFEASIBLE and not isinstance(cost, Several)
            best = f"best {search.merit:.8g}, " if has_best else ""
            progress(max(shares), 1.0 if max(shares) else None, f"{best}{search.evaluations} evaluations")
        # While a resumed run catches up with its journal, the saved result is ahead of it.
        if folder and journal and time.monotonic() >= due and not search.replaying:
            began = time.monotonic()
            journal.flush()
            if result := snapshot(search):
                folder.checkpoint(result)
            due = time.monotonic() + max(CHECKPOINT_SECONDS, 20 * (time.monotonic() - began))

    with ExitStack() as stack:
        journal = stack.enter_context(closing(Journal(folder.path))) if folder else None
        if folder and journal:
            _check_journal(journal, cost, folder)
        observer = observe if progress or folder else None
        yield Search(cost, workers, settings.width or WIDTH, settings.target, journal, observer), journal


def nothing_found(search: Search, status: Status) -> BaseException:
    """The error for a run that has no valid point."""
    if status is Status.INTERRUPTED:
        return KeyboardInterrupt()
    if search.best is None:
        return InputError("the time ran out before the first evaluation; raise `max_time`")
    tried = f"none of the {search.evaluations} points tried"
    if search.merit < math.inf:
        hint = (
            "they may contradict each other or the bounds, leave no room, or hold only where the model fails"
        )
        return InputError(Diagnostic(f"{tried} is valid and meets the constraints", hint=hint))
    reason = search.cost.explain(search.best.x).replace("error: ", "", 1)
    return SimulationError(f"{tried} could be evaluated; at the first, {reason}")


def _repeat(method: Method, search: Search, settings: Settings, planned: int) -> Status:
    rng = np.random.default_rng(settings.seed)
    by_rule = method.ends_itself and not (settings.max_time or settings.max_evaluations)
    while not (status := method.run(search, rng, None if by_rule else planned)):
        # Only time is limited, or the method has converged early.
        planned = int(max(1, min(2 * planned, search.remaining)))
    return status


def _result(search: Search, settings: Settings, status: Status) -> Fit | None:
    if search.best is None or not search.merit < INFEASIBLE:
        return None
    cost, space, x = search.cost, search.space, search.best.x
    hits = [own for value, own in search.minima if value <= search.merit + cost.resolution(search.merit)]
    at_bounds = np.minimum(x - space.lower, space.upper - x) <= 1e-12 * space.width
    return Fit(
        value=float(search.merit),
        kind=cost.kind,
        parameters=pd.Series(cost.natural(x), list(space.names), copy=True),
        x=x.copy(),
        status=status,
        method=settings.method,
        seed=settings.seed,
        evaluations=search.evaluations,
        with_derivatives=search.with_derivatives,
        seconds=search.seconds,
        searches=len(search.minima),
        hits=len(hits),
        independent_hits=sum(hits),
        at_bounds=tuple(name for name, there in zip(space.names, at_bounds, strict=True) if there),
        minima=np.sort([value for value, _ in search.minima if value < INFEASIBLE]),
        history=pd.DataFrame(search.history, columns=["evaluations", "seconds", "value"]),
    )


def _check_journal(journal: Journal, cost: Cost, folder: RunFolder) -> None:
    """Catches changes that the hashes of the files miss, such as those made in Python or by a new version."""
    # An ensemble's local searches minimise weighted sums, and the journal does not keep the weights.
    best = journal.best_of_points() if isinstance(cost, Several) else journal.best
    if best and best.merit < INFEASIBLE:
        value = cost.merit(best.x) if len(best.x) == cost.space.size else math.inf
        if not abs(value - best.merit) <= cost.resolution(best.merit):
            raise InputError(
                f"the problem has changed since the run in `{folder.path}` began: "
                f"its best point had the value {best.merit:.9g}, and now has {value:.9g}"
            )


def minimise(
    cost: Cost,
    method: Method,
    settings: Settings,
    workers: Workers,
    folder: RunFolder | None = None,
    progress: Progress | None = None,
) -> Fit:
    usual = max(LEAST_EVALUATIONS, EVALUATIONS_PER_UNKNOWN * len(cost.space.free))
    unlimited = method.ends_itself or settings.max_time
    evaluations = settings.max_evaluations or (math.inf if unlimited else usual)
    seconds = settings.max_time or math.inf
    kept = POLISH_SHARE if settings.polish else 0.0
    spared = int(min(kept * evaluations, usual_cap(cost, local_solver(cost, None)))) if kept else 0
    planned = int(evaluations - spared) if evaluations < math.inf else usual
    snapshot = partial(_result, settings=settings, status=Status.RUNNING)
    with open_search(cost, settings, workers, folder, progress, snapshot) as (search, journal):
        status = search.run(
            partial(_repeat, method, search, settings, planned), evaluations - spared, (1 - kept) * seconds
        )
        if settings.polish and status not in (Status.INTERRUPTED, Status.TARGET_REACHED):
            last = search.run(partial(polish, search), evaluations, seconds)
            status = status if last is Status.FINISHED else last
        if journal and journal.best and status is not Status.TARGET_REACHED:
            search.adopt(journal.best)
        if (found := _result(search, settings, status)) is None:
            raise nothing_found(search, status)
        if folder:
            folder.checkpoint(found)
        return found
