"""An ensemble of parameter sets on and near a Pareto front, and its predictions."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratelaw.errors import InputError, SimulationError
from ratelaw.runtime.estimate.result import Status
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import Result, frame_text


@dataclass(frozen=True, eq=False)
class Ensemble(Result):
    """A row for each member, by rank and then by the sum of the objectives. All meet the constraints."""

    parameters: pd.DataFrame  # in natural units
    objectives: pd.DataFrame
    ranks: np.ndarray  # how many members dominate each
    status: Status
    seed: int
    evaluations: int
    seconds: float
    _problem: Problem | None = field(default=None, repr=False)

    def to_frame(self) -> pd.DataFrame:
        objectives = self.objectives.add_prefix("objective ")
        return pd.concat([pd.Series(self.ranks, name="rank"), objectives, self.parameters], axis=1)

    def __str__(self) -> str:
        total = self.objectives.sum(axis=1)
        best = total.idxmin()

        def described(table: pd.DataFrame, title: str) -> str:
            columns = {"least": table.min(), "median": table.median(), "most": table.max()}
            return frame_text(pd.DataFrame({**columns, "at least sum": table.loc[best]}).rename_axis(title))

        head = (
            f"{len(self.ranks)} members, {np.count_nonzero(self.ranks == 0)} of them on the front; the least "
            f"sum of objectives is {total[best]:.8g}.\n"
            f"Seed {self.seed}: {self.evaluations} evaluations in {self.seconds:.3g} s.\n"
            f"Stopped: {self.status.value}."
        )
        return "\n\n".join(
            [head, described(self.objectives, "objective"), described(self.parameters, "parameter")]
        )

    def simulate(
        self,
        times: ArrayLike,
        select: Iterable[str] | None = None,
        *,
        experiment: str | None = None,
        parameters: Mapping[str, float] | None = None,
        problem: Problem | None = None,
        level: float = 0.95,
        members: int | None = 1000,
    ) -> pd.DataFrame:
        """Columns time, name, mean, sd, lower and upper: the band holds the share `level` of the members.

        It shows the trade-off between the objectives, and is not a confidence interval. `parameters`
        changes the conditions, and `problem` may be another with the same unknowns and other experiments.
        At most `members` are simulated, evenly spaced through the table; None takes them all.
        """
        if (problem := problem or self._problem) is None:
            raise InputError("this ensemble has no model; pass `problem`")
        if not 0 < level <= 1 or (members is not None and members < 1):
            raise InputError("level must be above 0 and at most 1, and members at least 1")
        count = min(members or len(self.ranks), len(self.ranks))
        chosen = self.parameters.iloc[np.linspace(0, len(self.ranks) - 1, count).round().astype(int)]
        select = select if select is None or isinstance(select, str) else list(select)
        runs, errors = [], []
        for member in chosen.to_dict("records"):
            try:
                values = member | dict(parameters or {})
                runs.append(problem.simulate(times, select, parameters=values, experiment=experiment))
            except SimulationError as error:
                errors.append(error)
        if not runs:
            raise errors[0]
        if errors:
            reason = errors[0].diagnostics[0].message
            warnings.warn(
                f"{len(errors)} of {count} members are left out; in the first, {reason}", stacklevel=2
            )
        curves = np.array([run.to_numpy()[:, 1:].T.ravel() for run in runs])
        lower, upper = np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=0)
        names, grid = runs[0].columns[1:], runs[0].iloc[:, 0].to_numpy()
        table = {"time": np.tile(grid, len(names)), "name": np.repeat(names, len(grid))}
        return pd.DataFrame(table).assign(
            mean=curves.mean(axis=0), sd=curves.std(axis=0), lower=lower, upper=upper
        )
