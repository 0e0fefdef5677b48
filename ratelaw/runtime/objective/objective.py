"""The objective as a function of the search vector."""

import math
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.errors import InputError, SimulationError
from ratelaw.runtime.objective.failures import failure
from ratelaw.runtime.objective.likelihood import Likelihood, Linearisation, Vector
from ratelaw.runtime.objective.parallel import evaluate_all
from ratelaw.runtime.objective.pool import DIFFERENCES_WARNING, Pool, for_differences
from ratelaw.runtime.objective.workspace import Workspace, typical_change
from ratelaw.runtime.solver import records
from ratelaw.runtime.workers import Workers, open_workers, thread_count

MAX_STEPS = 50_000  # between two measurements


class Objective:
    """The sum of squares, or with noise the negative log-likelihood, plus the negative log prior.

    Vectors are on the search scale, in the order of `ids`. Where the model cannot be integrated the value
    is inf, and `explain` says why. An objective may be called from many threads at once, and pickled.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        rtol: float,
        atol: float,
        priors: bool,
        max_steps: int,
        workers: int | None = 1,
    ) -> None:
        self._likelihood, self._settings = likelihood, (rtol, atol, priors, max_steps, workers)
        self._pool = Pool(likelihood.plan, rtol, atol, max_steps, priors)
        self._unknowns = unknowns = likelihood.problem.unknowns
        self._priors = priors and any(unknown.prior for unknown in unknowns)
        self._shape = (len(unknowns),)
        self.ids = [unknown.name for unknown in unknowns]
        self.lower = self.to_search([unknown.lower for unknown in unknowns])
        self.upper = self.to_search([unknown.upper for unknown in unknowns])
        #: NaN for an unknown that has no nominal value.
        self.nominal = self.to_search([math.nan if u.nominal is None else u.nominal for u in unknowns])
        #: False for a model with `delay`, whose derivatives are finite differences.
        self.exact_derivatives = not likelihood.plan.program.lags.sources.size
        self._threads = Workers(thread_count(workers))
        self._splits = self._threads.count > 1 and len(likelihood.plan.groups) > 1
        if not self.exact_derivatives:
            self._fine_pool = Pool(likelihood.plan, *for_differences(rtol, atol, max_steps), priors)

    @property
    def kind(self) -> str:
        """What the value is, in words."""
        if not self._likelihood.has_noise:
            return "sum of squares" + " plus negative log-prior" * self._priors
        return "negative log-posterior" if self._priors else "negative log-likelihood"

    def to_search(self, natural: ArrayLike) -> Vector:
        values = self._checked(natural).tolist()
        return np.array([u.scale.apply(value) for u, value in zip(self._unknowns, values, strict=True)])

    def to_natural(self, x: ArrayLike) -> Vector:
        values = self._checked(x).tolist()
        return np.array([u.scale.undo(value) for u, value in zip(self._unknowns, values, strict=True)])

    def __call__(self, x: ArrayLike) -> float:
        if self._splits:
            return float(self._split(x, records.VALUE)[0])
        return self._value(x, self._pool)

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        """Where the value is inf, the gradient is NaN."""
        if not self.exact_derivatives:
            return self._by_differences(x, records.GRADIENT)[:2]
        if self._splits:
            result = self._split(x, records.ADJOINT)
            return float(result[0]), result[1:]
        workspace = self._evaluated(x, records.ADJOINT)
        value, gradient = workspace.run.value, workspace.run.gradient.copy()
        self._pool.give(workspace)
        return value, gradient if value < math.inf else gradient * math.nan

    def values(self, points: ArrayLike, workers: int | None = None) -> Vector:
        """The value at each row of `points`, on all cores or on so many threads."""
        return self._batch(points, records.VALUE, workers)[:, 0]

    def values_and_gradients(self, points: ArrayLike, workers: int | None = None) -> tuple[Vector, Vector]:
        """`value_and_gradient` for each row of `points`, on all cores or on so many threads."""
        results = self._batch(points, records.ADJOINT, workers)
        return results[:, 0], results[:, 1:]

    def value_gradient_curvature(self, x: ArrayLike) -> tuple[float, Vector, Vector]:
        """The curvature is the expected Hessian: Gauss-Newton's, with the terms of noise and priors.

        Without `exact_derivatives` it lacks those of the priors; the value and the gradient have them.
        """
        if not self.exact_derivatives:
            return self._by_differences(x, records.CURVATURE)
        workspace = self._evaluated(x, records.CURVATURE)
        run = workspace.run
        valid = 1.0 if run.value < math.inf else math.nan
        result = run.value, valid * run.gradient, valid * run.curvature.reshape(self._shape * 2)
        self._pool.give(workspace)
        return result

    def explain(self, x: ArrayLike) -> str | None:
        """Why the value or the gradient is not finite at x: which experiment, time and state. Else None."""
        try:
            self._values(x)
            self._values(x, records.ADJOINT if self.exact_derivatives else records.VALUE)
        except SimulationError as error:
            return str(error)
        return None

    def simulations(self, x: ArrayLike) -> Vector:
        """The model's value for each measurement. Raises SimulationError where the objective is inf."""
        return self._values(x)[0][:, 0]

    def linearise(self, x: ArrayLike) -> Linearisation:
        """Simulations and noise with their derivatives. Raises SimulationError where the objective is inf."""
        if self.exact_derivatives:
            values, jacobian = self._values(x, records.JACOBIAN)
        else:
            values = self._values(x)[0]
            jacobian = self._differences(lambda x: self._values(x, pool=self._fine_pool)[0], x)
        return Linearisation(self._likelihood, values[:, 0], values[:, 1], jacobian[:, 0], jacobian[:, 1])

    def workspace(self) -> AbstractContextManager[Workspace]:
        """For native optimisers, which call the solver themselves and must leave the request as it was."""
        return self._pool.borrow()

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._likelihood.problem, *self._settings)

    def _checked(self, x: ArrayLike, batch: bool = False) -> Vector:
        try:
            vector = np.asarray(x, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"a parameter vector must hold numbers: {error}") from None
        if (vector.shape[1:] if batch else vector.shape) != self._shape:
            expected = (
                f"{'rows' if batch else 'a vector'} of {len(self._unknowns)} values, one for each unknown"
            )
            raise InputError(f"expected {expected}, not an array of shape {vector.shape}")
        return vector

    def _split(self, x: ArrayLike, mode: int) -> Vector:
        return evaluate_all(self._pool, self._checked(x).reshape(1, -1).copy(), mode, self._threads)[0]

    def _batch(self, points: ArrayLike, mode: int, workers: int | None) -> Vector:
        matrix = np.ascontiguousarray(self._checked(points, batch=True))
        with open_workers(thread_count(workers)) as threads:
            if mode == records.VALUE or self.exact_derivatives:
                return evaluate_all(self._pool, matrix, mode, threads)
            rows = threads.map(lambda x: np.append(*self.value_and_gradient(x)), matrix)
        return np.reshape(rows, (len(matrix), 1 + matrix.shape[1]))

    def _evaluated(self, x: ArrayLike, mode: int, pool: Pool | None = None) -> Workspace:
        vector = self._checked(x)
        workspace = (pool or self._pool).take()
        workspace.run.x[:] = vector
        workspace.evaluate(mode)
        return workspace

    def _value(self, x: ArrayLike, pool: Pool) -> float:
        workspace = self._evaluated(x, records.VALUE, pool)
        value = workspace.run.value
        pool.give(workspace)
        return value

    def _values(
        self, x: ArrayLike, mode: int = records.VALUE, pool: Pool | None = None
    ) -> tuple[Vector, Vector]:
        """Simulation and noise by measurement, and their Jacobian if the mode yields it."""
        workspace = self._evaluated(x, mode, pool)
        try:
            run = workspace.run
            if run.status:
                raise failure(workspace, self._likelihood.problem.measurements)
            values = run.values.reshape(-1, 2).copy()
            if mode != records.JACOBIAN:
                return values, np.empty(0)
            return values, run.value_jacobian.reshape(*values.shape, run.unknowns).copy()
        finally:
            (pool or self._pool).give(workspace)

    def _differences(self, function: Callable[[Vector], Vector], x: ArrayLike) -> Vector:
        """Second-order differences along the last axis: central, or one-sided at a bound."""
        warnings.warn(DIFFERENCES_WARNING, stacklevel=4)
        x, columns = self._checked(x), []
        for k, unknown in enumerate(self._unknowns):
            size = max(abs(x[k]), typical_change(unknown)) if unknown.scale is ir.Scale.LINEAR else 1.0
            step = np.eye(len(x))[k] * size * max(self._settings[0] / 100, 1e-12) ** (1 / 3)
            if self.lower[k] <= x[k] - step[k] and x[k] + step[k] <= self.upper[k]:
                change = function(x + step) - function(x - step)
            else:
                step *= -1 if x[k] + step[k] > self.upper[k] else 1
                change = 4 * function(x + step) - 3 * function(x) - function(x + 2 * step)
            columns.append(change / (2 * step[k]))
        return np.stack(columns, axis=-1) if columns else function(x)[..., None][..., :0]

    def _by_differences(self, x: ArrayLike, mode: int) -> tuple[float, Vector, Vector]:
        def fine_value(x: Vector) -> Vector:
            value = self._value(x, self._fine_pool)
            return np.array(value if value < math.inf else math.nan)

        value, gradient, curvature = self(x), self._differences(fine_value, x), np.zeros(self._shape * 2)
        if not (value < math.inf and np.isfinite(gradient).all()):
            return math.inf, gradient * math.nan, curvature * math.nan
        if mode == records.CURVATURE:
            root = self.linearise(x).information_root
            curvature = root.T @ root * (1 if self._likelihood.has_noise else 2)
        return value, gradient, curvature


def _rebuilt(problem: ir.Problem, *settings: Any) -> Objective:
    return Objective(Likelihood(problem), *settings)
