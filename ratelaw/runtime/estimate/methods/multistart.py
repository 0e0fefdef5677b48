"""Local searches from independent starts."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ratelaw.errors import InputError
from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.methods.base import Method
from ratelaw.runtime.estimate.result import Status
from ratelaw.runtime.estimate.space import Space

STARTS = 100
SIMPLEX_LIMIT = 20  # unknowns, beyond which Nelder and Mead's method is too slow to help


@dataclass(frozen=True)
class Multistart(Method):
    """The starts are uniform on the search scale."""

    starts: int | None = None  # by default as many as the budget allows, or without one `STARTS`
    local: str | None = None

    ends_itself = True

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> Status:
        starts, begun = self.starts or (STARTS if evaluations is None else np.inf), 0
        while begun < starts or search.waiting:
            while begun < starts and search.has_room(self.local):
                start = search.space.uniform(rng, 1)
                search.begin(start if begun else search.space.with_start(start), self.local)
                begun += 1
            search.minima.append((search.take().merit, True))
        return Status.FINISHED


@dataclass(frozen=True)
class Local(Method):
    """One search from the starting values, continued for as long as it gains."""

    local: str | None = None

    ends_itself = True

    def check(self, space: Space) -> None:
        missing = [space.names[k] for k in space.free if np.isnan(space.start[k])]
        if missing:
            raise InputError(f"the method `local` needs a starting value for `{missing[0]}`")

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> Status:
        search.evaluate(search.space.with_start(search.space.low[None].copy()))
        return polish(search, self.local)


def polish(search: Search, solver: str | None = None) -> Status:
    """Descend from the best point so far."""
    while search.best:
        before = search.merit
        search.descend(search.best.x, solver)
        if not search.merit < before - search.cost.resolution(search.merit):
            break
    # Finite differences fail at kinks, and where the optimum is far smaller than the bounds.
    if search.best and not (solver or search.cost.objective) and len(search.space.free) <= SIMPLEX_LIMIT:
        search.descend(search.best.x, "nelder-mead")
    return Status.FINISHED
