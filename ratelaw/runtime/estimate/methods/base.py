"""What the driver asks of a method."""

from typing import ClassVar

from numpy.random import Generator

from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.result import Status
from ratelaw.runtime.estimate.space import Space


class Method:
    #: It has a stopping rule of its own. The others get a budget of evaluations if the user gives none.
    ends_itself: ClassVar[bool] = False

    def check(self, space: Space) -> None:
        """Refuse what it cannot do, before anything is run or written."""

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> Status | None:
        """Search, and return why it ended, or None to be started again while the budget lasts.

        `evaluations` is the number to plan for; it is None if the method is to apply its own rule.
        """
        raise NotImplementedError
