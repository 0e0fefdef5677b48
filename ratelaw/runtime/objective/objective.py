"""The objective as a function of the search vector."""

import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.errors import InputError, SimulationError
from ratelaw.runtime.objective.differences import by_search_values
from ratelaw.runtime.objective.failures import failure
from ratelaw.runtime.objective.likelihood import Likelihood, Linearisation, Vector
from ratelaw.runtime.objective.parallel import evaluate_all
from ratelaw.runtime.objective.pool import Pool
from ratelaw.runtime.objective.workspace import Workspace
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
        self.exact_derivatives = likelihood.plan.exact_derivatives
        self._threads = Workers(thread_count(workers))
        self._splits = self._threads.count > 1 and len(likelihood.plan.groups) > 1

    @property
    def kind(self) -> str:
        """What the value is, in words."""
        if not self._likelihood.has_noise:
            return "sum of squares" + " plus negative log-prior" * self._priors
        return "negative log-posterior" if self._priors else "negative log-likelihood"

    def __repr__(self) -> str:
        return (
            f"<Objective of {self._likelihood.problem.model.name!r}: {self.kind}, {len(self.ids)} unknowns>"
        )

    def to_search(self, natural: ArrayLike) -> Vector:
        values = self._checked(natural).tolist()
        return np.array([u.scale.apply(value) for u, value in zip(self._unknowns, values, strict=True)])

    def to_natural(self, x: ArrayLike) -> Vector:
        values = self._checked(x).tolist()
        return np.array([u.scale.undo(value) for u, value in zip(self._unknowns, values, strict=True)])

    def __call__(self, x: ArrayLike) -> float:
        if self._splits:
            return float(self._split(x, records.VALUE)[0])
        workspace = self._evaluated(x, records.VALUE)
        value = workspace.run.value
        self._pool.give(workspace)
        return value

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        """Where the value is inf, the gradient is NaN."""
        if not self.exact_derivatives:
            return self._by_differences(x)[:2]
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
        """The curvature is the expected Hessian: Gauss-Newton's, with the terms of noise and priors."""
        if not self.exact_derivatives:
            return self._by_differences(x)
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
            if self.exact_derivatives:
                self._values(x, records.ADJOINT)
            else:
                self._differenced(x)
        except SimulationError as error:
            return str(error)
        return None

    def simulations(self, x: ArrayLike) -> Vector:
        """The model's value for each measurement. Raises SimulationError where the objective is inf."""
        return self._values(x)[0][:, 0]

    def linearise(self, x: ArrayLike) -> Linearisation:
        """Simulations and noise with their derivatives. Raises SimulationError where the objective is inf."""
        if not self.exact_derivatives:
            return self._differenced(x)[0]
        return self._linearisation(*self._values(x, records.JACOBIAN))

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

    def _evaluated(self, x: ArrayLike, mode: int) -> Workspace:
        """The caller gives it back to the pool."""
        vector = self._checked(x)
        workspace = self._pool.take()
        workspace.run.x[:] = vector
        workspace.evaluate(mode)
        return workspace

    def _run_or_raise(self, workspace: Workspace, x: ArrayLike, mode: int) -> records.Run:
        workspace.run.x[:] = self._checked(x)
        if workspace.evaluate(mode):
            raise failure(workspace, self._likelihood.problem.measurements)
        return workspace.run

    def _values(self, x: ArrayLike, mode: int = records.VALUE) -> tuple[Vector, Vector]:
        """Simulation and noise by measurement, and their Jacobian if the mode yields it."""
        with self._pool.borrow() as workspace:
            run = self._run_or_raise(workspace, x, mode)
            values = run.values.reshape(-1, 2).copy()
            if mode != records.JACOBIAN:
                return values, np.empty(0)
            return values, run.value_jacobian.reshape(*values.shape, run.unknowns).copy()

    def _linearisation(self, values: Vector, jacobian: Vector) -> Linearisation:
        return Linearisation(self._likelihood, values[:, 0], values[:, 1], jacobian[:, 0], jacobian[:, 1])

    def _differenced(self, x: ArrayLike) -> tuple[Linearisation, Vector]:
        """With the gradient of the objective, less its priors, from the same runs."""
        values, pool = self._values(x)[0], self._pool.finer
        with pool.borrow() as workspace:

            def outputs(point: Vector) -> Vector:
                run = self._run_or_raise(workspace, point, records.VALUE)
                return np.append(run.values, run.value)

            slopes = by_search_values(outputs, self._checked(x), self._unknowns, pool.rtol)
        return self._linearisation(values, slopes[:-1].reshape(*values.shape, *self._shape)), slopes[-1]

    def _by_differences(self, x: ArrayLike) -> tuple[float, Vector, Vector]:
        """As `value_gradient_curvature`. The terms of the priors are exact."""
        failed = math.inf, np.full(self._shape, math.nan), np.full(self._shape * 2, math.nan)
        try:
            at, gradient = self._differenced(x)
        except SimulationError:
            return failed
        root = at.information_root
        curvature = root.T @ root * (1 if self._likelihood.has_noise else 2)
        if self._priors:
            with self._pool.borrow() as workspace:
                _, slopes, bends = workspace.prior_terms(self._checked(x))
            gradient, curvature = gradient + slopes, curvature + np.diag(bends.clip(0))
        return (self(x), gradient, curvature) if np.isfinite(gradient).all() else failed


def _rebuilt(problem: ir.Problem, *settings: Any) -> Objective:
    return Objective(Likelihood(problem), *settings)
