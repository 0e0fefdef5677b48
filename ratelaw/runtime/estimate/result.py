"""What a minimisation returns."""

from dataclasses import dataclass, field
from enum import Enum

import numpy as np
import pandas as pd

from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import Result, frame_text

CONVINCING_HITS = 20  # independent starts that end at the best value


class Status(Enum):
    CONVERGED = "further searches found nothing better"
    FINISHED = "the searches that were asked for are done"
    TARGET_REACHED = "the target was reached"
    OUT_OF_EVALUATIONS = "the evaluations ran out; more may find a better value"
    OUT_OF_TIME = "the time ran out; more may find a better value"
    INTERRUPTED = "it was interrupted; this is the best so far"
    RUNNING = "this is a checkpoint of a run that had not ended"


@dataclass(frozen=True, eq=False)
class Fit(Result):
    """The best point found. It meets the bounds and all constraints."""

    value: float
    kind: str  # what the value is, in words
    parameters: pd.Series  # in natural units
    x: np.ndarray  # on the search scale
    status: Status
    method: str
    seed: int
    evaluations: int  # simulations of all experiments, or calls of the function
    with_derivatives: int  # the evaluations that included sensitivities
    seconds: float
    searches: int  # local searches
    hits: int  # the searches that ended at the best value
    independent_hits: int  # those among them whose start owed nothing to earlier results
    at_bounds: tuple[str, ...]
    history: pd.DataFrame  # evaluations, seconds and value at each improvement
    minima: np.ndarray  # the values at which the local searches ended, sorted; failed ones are left out
    _problem: Problem | None = field(default=None, repr=False)

    def to_frame(self) -> pd.DataFrame:
        return self.parameters.rename("value").rename_axis("parameter").to_frame()

    def summary(self) -> str:
        derived = f" ({self.with_derivatives} with sensitivities)" if self.with_derivatives else ""
        lines = [
            f"{self.kind.capitalize()}: {self.value:.9g}",
            f"Method {self.method}, seed {self.seed}: {self.evaluations} evaluations{derived} "
            f"in {self.seconds:.3g} s.",
            f"Stopped: {self.status.value}.",
        ]
        if self.searches:
            lines.append(
                f"{self.hits} of {self.searches} local searches ended at this value, "
                f"{self.independent_hits} of them from independent starts."
            )
        spent = self.status in (Status.OUT_OF_TIME, Status.OUT_OF_EVALUATIONS)
        if spent and self.method == "auto" and self.independent_hits >= CONVINCING_HITS:
            lines.append("A budget is spent in full. Without one, the fit stops when its searches agree.")
        return "\n".join(lines)

    def __str__(self) -> str:
        table = self.to_frame()
        if self.at_bounds:
            table["note"] = ["at a bound" if name in self.at_bounds else "" for name in table.index]
        return f"{self.summary()}\n\n{frame_text(table)}"
