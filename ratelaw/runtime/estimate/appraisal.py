"""A fit together with what the data say about its precision."""

from dataclasses import dataclass

import pandas as pd

from ratelaw.errors import RatelawError
from ratelaw.runtime.estimate.result import Fit, Status
from ratelaw.runtime.identify.fisher import Identifiability, identify
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import frame_text, paragraphs


@dataclass(frozen=True, eq=False)
class AppraisedFit(Fit):
    """Saved, it can also be read as a plain `Fit`."""

    identifiability: Identifiability | None = None
    note: str = ""  # why there is none

    def to_frame(self) -> pd.DataFrame:
        return self.identifiability.to_frame() if self.identifiability else super().to_frame()

    def __str__(self) -> str:
        if not self.identifiability:
            return "\n\n".join(filter(None, [super().__str__(), self.note]))
        meaning = (
            f"Lower and upper are the ends of linearised {100 * self.identifiability.level:g} % intervals."
        )
        findings = paragraphs([meaning, *self.identifiability.findings()])
        return f"{self.summary()}\n\n{frame_text(self.to_frame(), 5)}\n\n{findings}"


def appraise(problem: Problem, found: Fit) -> AppraisedFit:
    """The fit is never lost because its standard errors cannot be had."""
    reason = "the fit was interrupted"
    try:
        if found.status is not Status.INTERRUPTED:
            return AppraisedFit(**vars(found), identifiability=identify(problem, found.parameters))
    except RatelawError as error:
        reason = error.diagnostics[0].message
    except KeyboardInterrupt:
        reason = "their calculation was interrupted"
    return AppraisedFit(**vars(found), note=f"There are no standard errors: {reason}.")
