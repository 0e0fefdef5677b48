"""Workspaces for any number of threads."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from ratelaw.errors import InputError
from ratelaw.runtime.objective.plan import Plan
from ratelaw.runtime.objective.workspace import Workspace
from ratelaw.runtime.scalars import real_number, whole_number

TIGHTEST_RTOL = 1e-14
_MOST_STEPS = 2**62  # what a native counter holds, and as good as no limit


class Pool:
    """Lends each caller a workspace of its own, and keeps it for the next."""

    def __init__(self, plan: Plan, rtol: float, atol: float, max_steps: int, priors: bool = False) -> None:
        rtol, atol = real_number("rtol", rtol), real_number("atol", atol)
        if not (TIGHTEST_RTOL <= rtol < 1 and 0 < atol < math.inf):
            raise InputError(
                f"rtol must be at least {TIGHTEST_RTOL:g} and below 1, and atol positive, "
                f"not {rtol:g} and {atol:g}"
            )
        self.plan, self.rtol = plan, rtol
        self._settings = rtol, atol, min(whole_number("max_steps", max_steps, 1), _MOST_STEPS), bool(priors)
        self._idle: list[Workspace] = []

    @cached_property
    def finer(self) -> "Pool":
        """For the runs that finite differences are taken from. It leaves out the priors."""
        rtol, atol, max_steps, _ = self._settings
        return Pool(self.plan, max(rtol / 100, TIGHTEST_RTOL), atol / 100, 3 * max_steps)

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
