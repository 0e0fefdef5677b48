"""Workspaces for any number of threads."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ratelaw.errors import InputError
from ratelaw.runtime.objective.plan import Plan
from ratelaw.runtime.objective.workspace import Workspace

TIGHTEST_RTOL = 1e-14
DIFFERENCES_WARNING = "this model uses `delay`, so its derivatives are finite differences"


def for_differences(rtol: float, atol: float, max_steps: int) -> tuple[float, float, int]:
    """The finer settings of the runs that finite differences are taken from."""
    return max(rtol / 100, TIGHTEST_RTOL), atol / 100, 3 * max_steps


class Pool:
    """Lends each caller a workspace of its own, and keeps it for the next."""

    def __init__(self, plan: Plan, rtol: float, atol: float, max_steps: int, priors: bool = False) -> None:
        if not (TIGHTEST_RTOL <= rtol < 1 and 0 < atol < math.inf and max_steps >= 1):
            raise InputError(
                f"rtol must be at least {TIGHTEST_RTOL:g} and below 1, and atol and max_steps positive, "
                f"not {rtol:g}, {atol:g} and {max_steps}"
            )
        self.plan = plan
        self._settings = rtol, atol, int(max_steps), bool(priors)
        self._idle: list[Workspace] = []

    def take(self) -> Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            return Workspace(self.plan, *self._settings)

    def give(self, workspace: Workspace) -> None:
        self._idle.append(workspace)

    @contextmanager
    def borrow(self) -> Iterator[Workspace]:
        """`take` and `give`, for callers to whom a microsecond does not matter."""
        workspace = self.take()
        try:
            yield workspace
        finally:
            self.give(workspace)
