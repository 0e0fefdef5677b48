"""A model to simulate."""

import os
from collections.abc import Iterable
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.compiler.passes.values import without_experiments
from ratelaw.compiler.readers import read
from ratelaw.runtime.arguments import Values, as_path
from ratelaw.runtime.trajectories import MAX_STEPS, Simulator


class Model:
    """A mechanism with its stated values, apart from any experiments. `load_model` makes one."""

    def __init__(self, problem: ir.Problem) -> None:
        self.ir = problem.model
        self._problem = problem
        self._simulator = Simulator(without_experiments(problem))

    def simulate(
        self,
        times: ArrayLike,
        select: Iterable[str] | None = None,
        rtol: float = 1e-8,
        atol: float = 1e-12,
        *,
        parameters: Values | None = None,
        sensitivities: bool | Iterable[str] = False,
        max_steps: int = MAX_STEPS,
    ) -> pd.DataFrame:
        """A table of `time` and the selection, from a run that starts at time 0.

        `"S"` selects the amount of a species and `"[S]"` its concentration; a reaction's name selects its
        rate. A time of inf gives the steady state. `parameters` replaces values, initial ones included.
        By default all states and observables are selected, each species as what its name means in the model.
        To select `"time"` changes nothing, unless the model has a quantity of that name.

        `sensitivities` adds a column `d(S)/d(k)` for each of these parameters or initial values. True means
        the unknowns or, if there are none, all parameters that are given as numbers.
        """
        return self._simulator.simulate(times, select, parameters, None, rtol, atol, max_steps, sensitivities)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._problem,)

    def __repr__(self) -> str:
        model = self.ir
        return f"<Model {model.name!r}: {len(model.variables)} variables, {len(model.reactions)} reactions>"


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read an SBML or `.kin` file, or the model of a PEtab problem."""
    return Model(read(as_path(path)))
