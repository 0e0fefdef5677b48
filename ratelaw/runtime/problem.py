"""A model with unknowns and data."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.compiler.passes.values import check_settable, with_values
from ratelaw.compiler.readers import read
from ratelaw.errors import Diagnostic, InputError, Span
from ratelaw.runtime import trajectories
from ratelaw.runtime.arguments import Values, as_numbers, as_path
from ratelaw.runtime.objective.failures import failure
from ratelaw.runtime.objective.likelihood import Likelihood
from ratelaw.runtime.objective.objective import MAX_STEPS, Objective
from ratelaw.runtime.objective.pool import Pool
from ratelaw.runtime.solver import records
from ratelaw.runtime.summary import Summary, summarise
from ratelaw.runtime.trajectories import Simulator, point


@dataclass(frozen=True)
class Evaluation:
    """A problem at one point."""

    value: float  # of the objective, with any priors
    kind: str  # what the value is, in words
    nllh: float  # the negative log-likelihood; NaN if no noise is stated
    chi2: float  # the sum of squared residuals, each in units of its noise
    log_prior: float
    log_priors: pd.Series  # by unknown
    simulations: pd.DataFrame  # a row for each measurement, in their order

    def __repr__(self) -> str:
        return f"<Evaluation: {self.kind} {self.value:.9g} over {len(self.simulations)} measurements>"


class Problem:
    """What every analysis takes. `load` makes one; it is compiled when it is first evaluated."""

    def __init__(self, problem: ir.Problem) -> None:
        self.ir = problem
        self._simulator = Simulator(problem)

    @cached_property
    def _likelihood(self) -> Likelihood:
        if not self.ir.measurements:
            place = Span(self.ir.sources[0]) if self.ir.sources else None
            raise InputError(Diagnostic("there are no measurements to compare the model with", place))
        return Likelihood(self.ir)

    def objective(
        self,
        rtol: float = 1e-8,
        atol: float = 1e-8,
        priors: bool = True,
        *,
        max_steps: int = MAX_STEPS,
        workers: int | None = 1,
    ) -> Objective:
        """With several `workers`, or None for all cores, each evaluation shares out its experiments."""
        return Objective(self._likelihood, rtol, atol, priors, max_steps, workers)

    def evaluate(
        self, parameters: Values | None = None, rtol: float = 1e-10, atol: float = 1e-12
    ) -> Evaluation:
        """At the nominal values, with `parameters` in natural units replacing any of them or any known value.

        Raises SimulationError, with the reason, where the model cannot be integrated.
        """
        given = as_numbers(parameters)
        unknowns = self.ir.unknowns
        if known := {name: given[name] for name in given.keys() - {unknown.name for unknown in unknowns}}:
            check_settable(self.ir, sorted(known))
            rest = {name: value for name, value in given.items() if name not in known}
            return Problem(with_values(self.ir, known)).evaluate(rest, rtol, atol)

        likelihood, natural = self._likelihood, point(unknowns, given)
        for unknown, value in zip(unknowns, natural, strict=True):
            if unknown.prior and value < 0 and unknown.scale is not ir.Scale.LINEAR:
                message = f"`{unknown.name}` has a prior and a logarithmic scale, so it cannot be {value:g}"
                raise InputError(Diagnostic(message, unknown.span))
        objective = self.objective(rtol, atol)
        workspace = Pool(likelihood.plan, rtol, atol, trajectories.MAX_STEPS).take()
        run = workspace.run
        run.natural[:], run.natural_given = natural, 1  # a logarithm does not come back exactly
        if workspace.evaluate(records.VALUE):
            raise failure(workspace, self.ir.measurements)
        cost, (simulations, noise) = run.value, run.values.reshape(-1, 2).T.copy()
        prior_costs = workspace.prior_terms(objective.to_search(natural))[0]
        log_priors = pd.Series(-prior_costs, objective.ids).iloc[run.prior_unknowns]

        residuals = likelihood.residuals(simulations, noise)
        table = pd.DataFrame(
            [(m.experiment, m.observable, m.time, m.value) for m in self.ir.measurements],
            columns=["experiment", "observable", "time", "measurement"],
        ).assign(simulation=simulations, noise=noise if likelihood.has_noise else np.nan, residual=residuals)
        return Evaluation(
            value=cost - float(log_priors.sum()),
            kind=objective.kind,
            nllh=cost if likelihood.has_noise else np.nan,
            chi2=float(residuals @ residuals),
            log_prior=float(log_priors.sum()),
            log_priors=log_priors,
            simulations=table,
        )

    def simulate(
        self,
        times: ArrayLike,
        select: Iterable[str] | None = None,
        rtol: float = 1e-8,
        atol: float = 1e-12,
        *,
        parameters: Values | None = None,
        experiment: str | None = None,
        sensitivities: bool | Iterable[str] = False,
        max_steps: int = trajectories.MAX_STEPS,
    ) -> pd.DataFrame:
        """As `Model.simulate`, for one experiment, which must be named if there are several."""
        return self._simulator.simulate(
            times, select, parameters, experiment, rtol, atol, max_steps, sensitivities
        )

    def summary(self) -> Summary:
        """States, unknowns, experiments and conserved totals. Raises for what cannot be compiled."""
        return summarise(self.ir)

    def export(
        self,
        path: str | os.PathLike[str],
        parameters: Values | None = None,
        *,
        experiment: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write `.kin`, SBML (`.xml`), PEtab (`.yaml`), LaTeX (`.tex`) or a NumPy module (`.py`).

        `parameters` become the nominal values. A module is that of one `experiment`.
        """
        from ratelaw.compiler.writers.formats import write  # most runs need no writer

        write(self.ir, as_path(path), as_numbers(parameters), experiment, overwrite)

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.ir,)

    def __repr__(self) -> str:
        counts = (len(self.ir.unknowns), len(self.ir.experiments), len(self.ir.measurements))
        return "<Problem {!r}: {} unknowns, {} experiments, {} measurements>".format(
            self.ir.model.name, *counts
        )


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        message = f"expected a problem, not a value of type {type(problem).__name__}"
        raise InputError(Diagnostic(message, hint="`ratelaw.load(path)` makes one"))


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a PEtab problem (its YAML file or a COMBINE archive), a `.kin` file or an SBML model."""
    return Problem(read(as_path(path)))
