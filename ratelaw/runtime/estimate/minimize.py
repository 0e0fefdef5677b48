"""The same methods on any Python function."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ratelaw.runtime.estimate.cost import Function, FunctionCost
from ratelaw.runtime.estimate.methods import make_method
from ratelaw.runtime.estimate.result import Fit
from ratelaw.runtime.estimate.running import minimise
from ratelaw.runtime.estimate.settings import Settings
from ratelaw.runtime.estimate.space import function_space
from ratelaw.runtime.workers import WorkerChoice, open_workers


def minimize(
    function: Function,
    lower: ArrayLike,
    upper: ArrayLike,
    method: str = "auto",
    seed: int = 0,
    max_evaluations: int | None = None,
    *,
    max_time: float | None = None,
    target: float | None = None,
    constraints: Function | Iterable[Function] = (),
    start: ArrayLike | None = None,
    polish: bool = False,
    options: Mapping[str, Any] | None = None,
    workers: WorkerChoice = 1,
) -> Fit:
    """Minimise `function(x)` within the bounds, where every `constraint(x) >= 0`. The rest is as in `fit`.

    A value that is not finite costs that one point; an exception ends the search and is raised as it is.
    The function is never called outside the bounds. It is called from one thread unless `workers` says
    otherwise.
    """
    settings = Settings(method, seed, max_time, max_evaluations, target, polish=polish)
    cost = FunctionCost(function, function_space(lower, upper, start), constraints)
    chosen = make_method(method, options or {})
    chosen.check(cost.space)
    with open_workers(workers) as pool:
        return minimise(cost, chosen, settings.for_workers(pool.count), pool)
