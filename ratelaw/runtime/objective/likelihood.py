"""Measurements as the solver scores them, and their linearisation."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ratelaw.compiler import ir
from ratelaw.compiler.backend.compile import compile_problem
from ratelaw.runtime.objective.plan import SCALES, Plan, Reading
from ratelaw.runtime.solver import records

Vector = NDArray[np.float64]


class Likelihood:
    """The data of a problem, in the order of its measurements."""

    def __init__(self, problem: ir.Problem) -> None:
        self.problem = problem
        index = {observable.name: k for k, observable in enumerate(problem.observables)}
        kinds = [index[measurement.observable] for measurement in problem.measurements]
        #: Without noise the objective is the plain sum of squares.
        self.has_noise = any(problem.observables[kind].noise is not None for kind in set(kinds))
        laplace = [o.distribution is ir.Distribution.LAPLACE for o in problem.observables]
        self.is_laplace = np.array(laplace, dtype=bool)[kinds]
        self._log_of_base = np.array([o.transformation.log_of_base for o in problem.observables])[kinds]
        measured = np.array([measurement.value for measurement in problem.measurements], dtype=float)
        #: On each observable's scale.
        self.data = self.transformed(measured)

        constant = 0.0
        if self.has_noise:
            constant = np.where(self.is_laplace, math.log(2), 0.5 * math.log(2 * math.pi)).sum()
            constant -= np.log(self.slope(measured)).sum()  # the change of variable
        scores = [records.LAPLACE if is_laplace else records.NORMAL for is_laplace in laplace]
        scoring = [
            (score if self.has_noise else records.SQUARES, SCALES[observable.transformation])
            for score, observable in zip(scores, problem.observables, strict=True)
        ]
        readings = [
            Reading(m.experiment, m.time, kind, datum, m.overrides)
            for m, kind, datum in zip(problem.measurements, kinds, self.data.tolist(), strict=True)
        ]
        self.plan = Plan(compile_problem(problem), problem.unknowns, readings, scoring, float(constant))

    def transformed(self, values: Vector) -> Vector:
        logarithmic = self._log_of_base > 0
        result = values.copy()
        result[logarithmic] = np.log(values[logarithmic]) / self._log_of_base[logarithmic]
        return result

    def slope(self, values: Vector) -> Vector:
        """The derivative of `transformed`."""
        return 1 / np.where(self._log_of_base > 0, values * self._log_of_base, 1.0)

    def residuals(self, simulations: Vector, noise: Vector) -> Vector:
        """Simulation minus data on the observable's scale, in units of the noise."""
        return (self.transformed(simulations) - self.data) / noise


@dataclass(frozen=True)
class Linearisation:
    """The model of each measurement at one point. Derivatives are by the search vector."""

    likelihood: Likelihood
    simulations: Vector  # in natural units
    noise: Vector  # 1 where none is stated
    jacobian: Vector  # of the simulations: measurements by unknowns
    noise_jacobian: Vector

    @property
    def residuals(self) -> Vector:
        return self.likelihood.residuals(self.simulations, self.noise)

    @property
    def signal(self) -> float:
        """The size of all simulations together, in units of their noise."""
        return float(np.linalg.norm(self.likelihood.slope(self.simulations) * self.simulations / self.noise))

    @property
    def information_root(self) -> Vector:
        """R such that RᵀR is the Fisher information: a row for each mean, then one for each noise level."""
        by_mean = (self.likelihood.slope(self.simulations) / self.noise)[:, None] * self.jacobian
        weight = np.where(self.likelihood.is_laplace, 1.0, math.sqrt(2)) / self.noise
        return np.vstack([by_mean, weight[:, None] * self.noise_jacobian])
