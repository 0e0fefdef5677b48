"""Other people's optimisers under the same driver, for comparison."""

import warnings
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
from numpy.random import Generator
from scipy.optimize import differential_evolution, dual_annealing

from ratelaw.errors import InputError, UnsupportedError
from ratelaw.runtime.estimate.driver import Search
from ratelaw.runtime.estimate.methods.base import Method
from ratelaw.runtime.estimate.space import Space
from ratelaw.runtime.objective.likelihood import Vector

_WORST = 1e300  # stands in for inf, with which the libraries would compute NaN


def _merits(search: Search, unit: Vector) -> Vector:
    """The libraries see the unit cube of the unknowns that are free."""
    points = np.zeros((len(unit), search.space.size))
    points[:, search.space.free] = unit
    return np.minimum(search.evaluate(search.space.at(points)), _WORST)


def _starts(search: Search, rng: Generator, count: int) -> Vector:
    space = search.space
    return np.clip(space.unit(space.with_start(space.uniform(rng, count)))[:, space.free], 0.0, 1.0)


@dataclass(frozen=True)
class DifferentialEvolution(Method):
    """SciPy's, without its polish. Its default of 15 members an unknown would soon spend a small budget."""

    population: int = 40

    def check(self, space: Space) -> None:
        if self.population < 5:
            raise InputError("differential evolution needs a population of at least 5")

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> None:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                differential_evolution(
                    lambda columns: _merits(search, columns.T),
                    [(0, 1)] * len(search.space.free),
                    init=_starts(search, rng, self.population),
                    maxiter=10**9,
                    tol=1e-12,
                    polish=False,
                    vectorized=True,
                    updating="deferred",
                    seed=int(rng.integers(2**32)),
                )
        except RuntimeError as error:  # SciPy wraps some of the function's own errors
            raise (error.__cause__ or error) from None


@dataclass(frozen=True)
class Annealing(Method):
    """SciPy's generalised simulated annealing, without its local search."""

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            dual_annealing(
                lambda unit: _merits(search, unit[None])[0],
                [(0, 1)] * len(search.space.free),
                x0=_starts(search, rng, 1)[0],
                no_local_search=True,
                seed=int(rng.integers(2**32)),
            )


@dataclass(frozen=True)
class Cmaes(Method):
    """Hansen's `cma` package, started again from a new point when it has converged."""

    step: float = 0.25  # the first standard deviation, as a share of the range

    def check(self, space: Space) -> None:
        if not find_spec("cma"):
            raise UnsupportedError("`cmaes` needs the cma package: pip install 'ratelaw[cma]'")
        if len(space.free) < 2 or not self.step:
            raise InputError("`cmaes` needs at least two unknowns and a positive `step`")

    def run(self, search: Search, rng: Generator, evaluations: int | None) -> None:
        with warnings.catch_warnings(action="ignore"):  # it warns if it cannot plot
            import cma
        # With a seed of its own it would reset NumPy's global generator.
        settings = {"bounds": [0, 1], "seed": np.nan, "randn": lambda *shape: rng.standard_normal(shape)}
        strategy = cma.CMAEvolutionStrategy(
            _starts(search, rng, 1)[0], self.step, {**settings, "verbose": -9, "verb_log": 0}
        )
        while not strategy.stop():
            points = strategy.ask()
            merits = _merits(search, np.array(points))
            with np.errstate(over="ignore", invalid="ignore"):
                strategy.tell(points, merits.tolist())
