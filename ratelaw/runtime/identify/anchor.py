"""The point that an analysis starts from, checked against its problem."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from ratelaw.compiler import ir
from ratelaw.compiler.passes.check import raise_all
from ratelaw.errors import Diagnostic, InputError, SimulationError, UnsupportedError, suggestion
from ratelaw.runtime.arguments import Values, as_numbers
from ratelaw.runtime.estimate.constrained import Constraints
from ratelaw.runtime.features import Features
from ratelaw.runtime.identify.information import Information
from ratelaw.runtime.objective.likelihood import Linearisation, Vector
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import listed
from ratelaw.runtime.scalars import real_number
from ratelaw.runtime.trajectories import point

#: Rank decisions need sensitivities that are far more accurate than a search does.
RTOL, ATOL = 1e-10, 1e-12

_EXACT_FIT = 1e-7  # residuals below this share of the data are integration error
#: A bound or constraint is reached if it is within this share of the value and of its standard error.
TOUCHING = 1e-3
_CANCELLED = 1e-10  # a difference below this share of its terms is rounding
_ROUNDING = 1e-6  # the share of a value by which a printed copy of it may miss a bound


def check_level(level: float) -> None:
    if not 0 < real_number("the level", level) < 1:
        raise InputError(f"the level must lie between 0 and 1, as in 0.95, not {level:g}")


def tightened(rtol: float, atol: float) -> tuple[float, float]:
    """The tolerances for the anchor of an analysis whose refits have these."""
    return min(real_number("rtol", rtol), RTOL), min(real_number("atol", atol), ATOL)


def checked_point(problem: ir.Problem, parameters: Values | None) -> tuple[Vector, list[str]]:
    """The natural values of the unknowns, and a note if some were not given."""
    given, names = as_numbers(parameters), [unknown.name for unknown in problem.unknowns]
    elsewhere = "do these values belong to another model?"
    raise_all(
        Diagnostic(f"`{name}` is not an unknown of this problem", hint=suggestion(name, names) or elsewhere)
        for name in given
        if name not in names
    )
    missing = [name for name in names if name not in given] if given else []
    notes = [f"No value was given for {listed(missing)}: the nominal one is used."] if missing else []
    return np.array(point(problem.unknowns, given), dtype=float), notes


def fits_noise(at: Linearisation) -> bool:
    """Whether some unknown changes the noise alone."""
    return bool((at.noise_jacobian.any(0) & ~at.jacobian.any(0)).any())


class Anchor:
    """A problem at one point within its bounds. `notes` collects what the user must be told."""

    def __init__(self, problem: Problem, parameters: Values | None, rtol: float, atol: float) -> None:
        if not problem.ir.unknowns:
            raise InputError("this problem has no unknowns; give a parameter an interval to make it one")
        narrowed = tuple(unknown.within_prior() for unknown in problem.ir.unknowns)
        if narrowed != problem.ir.unknowns:
            problem = Problem(replace(problem.ir, unknowns=narrowed))
        self.problem, self.unknowns, self.tolerances = problem, narrowed, (rtol, atol)
        self.objective = objective = problem.objective(rtol, atol)
        self.names = objective.ids
        natural, self.notes = checked_point(problem.ir, parameters)
        raise_all(_outside(narrowed, natural))
        self.lower, self.upper = np.array([(u.lower, u.upper) for u in narrowed], dtype=float).T
        self.natural = natural.clip(self.lower, self.upper)
        self.x = objective.to_search(self.natural).clip(objective.lower, objective.upper)
        self.linearisation = objective.linearise(self.x)
        self.has_noise = self.linearisation.likelihood.has_noise
        self.count = len(problem.ir.measurements)
        self.priors = [u.name for u in narrowed if u.prior and u.prior.family != "uniform"]
        if not self.has_noise and any(unknown.prior for unknown in narrowed):
            names = listed(f"`{unknown.name}`" for unknown in narrowed if unknown.prior)
            message = f"the prior of {names} cannot be weighed against a plain sum of squares"
            raise UnsupportedError(Diagnostic(message, hint="state the noise of the data"))

        self._log_of_base = base = np.array([unknown.scale.log_of_base for unknown in narrowed])
        self.logarithmic = base > 0
        #: The derivative of each natural value by its search value.
        self.chain = np.where(self.logarithmic, self.natural * base, 1.0)
        magnitude, span = np.abs(self.natural), self.upper - self.lower
        #: The largest change that is plausible on the linearised model.
        self.reach = np.where(np.isfinite(span), span, np.maximum(magnitude, 1))
        self.reach[self.logarithmic] = magnitude[self.logarithmic]
        #: What an error is measured against: the value or, if it may have either sign, part of its range.
        signed = (self.lower < 0) & (self.upper > 0)
        self.size = np.where(signed | (magnitude == 0), np.maximum(magnitude, self.reach / 4), magnitude)
        self.size[self.size == 0] = 1.0

        self.constraints = Constraints(problem) if problem.ir.constraints else None
        if self.constraints is not None:
            margins, slopes = self.constraints.linearise(self.x)
            slack = TOUCHING * np.abs(slopes / self.chain) @ self.size
            raise_all(
                Diagnostic("the given values violate this constraint", constraint.span)
                for constraint, holds in zip(problem.ir.constraints, margins >= -slack, strict=True)
                if not holds
            )

    @cached_property
    def information(self) -> Information:
        """By the natural values. For a sum of squares, that of noise 1: see `noise`."""
        root = np.vstack([self.root(self.linearisation), self.prior_root()])
        return Information(root, self.reach, self.linearisation.signal, self.objective.exact_derivatives)

    def root(self, at: Linearisation) -> Vector:
        """The root of the information of measurements, by the natural values."""
        root = at.information_root / self.chain * (self.lower < self.upper)
        if bad := [name for name, fine in zip(self.names, np.isfinite(root).all(0), strict=True) if not fine]:
            raise SimulationError(f"the sensitivities to {listed(bad)} are not finite at these values")
        return root

    @property
    def freedom(self) -> int:
        """Measurements less the combinations of unknowns that they determine."""
        return self.count - self.information.rank

    @cached_property
    def noise(self) -> float:
        """For a sum of squares, √(SSE / freedom), or inf if nothing is left to estimate it from. Else 1."""
        if self.has_noise:
            return 1.0
        squares = float(np.sum(self.linearisation.residuals**2))
        return math.sqrt(squares / self.freedom) if self.freedom > 0 else math.inf

    def quantile(self, level: float) -> float:
        """Half the width of an interval, in standard errors: Student's t if the noise comes from the SSE."""
        check_level(level)
        known = self.has_noise or self.freedom <= 0
        return float(ndtri((1 + level) / 2) if known else stdtrit(self.freedom, (1 + level) / 2))

    def errors(self, gradients: Vector) -> Vector:
        """Standard errors of quantities with these gradients by the natural values."""
        variances = self.information.variances(gradients * (self.lower < self.upper))
        finite = np.isfinite(variances) & (variances > 0)
        variances[finite] *= self.noise**2
        return np.sqrt(variances)

    def rise(self, value: float, best: float) -> float:
        """The difference in negative log-likelihood between two values of the objective.

        For a sum of squares the common noise level takes its best value at each: N/2 ln(SSE / SSE_best).
        """
        if self.has_noise or value == best:
            return value - best
        return self.count / 2 * (ir.Scale.LOG.apply(value) - ir.Scale.LOG.apply(best))

    def satisfied(self, x: Vector) -> bool:
        return self.constraints is None or bool((self.constraints(x) >= 0).all())

    def unit(self, best: float) -> float:
        """The change of the objective, near its value `best`, that is a change of 1 in log-likelihood."""
        return 1.0 if self.has_noise else 2 * best / self.count

    @property
    def is_exact(self) -> bool:
        """A sum of squares is no more than the error of the integration."""
        largest = np.abs(self.linearisation.likelihood.data).max()
        return not self.has_noise and bool(self.noise < _EXACT_FIT * largest)

    def require_noise(self) -> None:
        """Refuse a sum of squares from which the noise cannot be estimated."""
        hint = "state the noise of the data, in the model or with `noise`"
        if math.isinf(self.noise):
            message = (
                f"{self.count} measurements for {len(self.names)} unknowns leave none to estimate the noise"
            )
            raise InputError(Diagnostic(message, hint=hint))
        if self.is_exact:
            raise InputError(Diagnostic("the fit is exact, so it says nothing about the noise", hint=hint))

    def scarcity(self) -> Iterator[str]:
        if self.count < len(self.names):
            yield f"There are fewer measurements ({self.count}) than unknowns ({len(self.names)})."

    def nearness(self, errors: Vector) -> Vector:
        """The distance from each value within which a bound counts as reached."""
        return TOUCHING * np.minimum(errors, np.minimum(self.size, self.reach))

    def on_bound(self, errors: Vector) -> NDArray[np.bool_]:
        distance = np.minimum(self.natural - self.lower, self.upper - self.natural)
        return (distance <= self.nearness(errors)) & np.isfinite(errors)

    def stopped_by_bounds(self, reached: NDArray[np.bool_]) -> Iterator[str]:
        """A note on the intervals that reach a bound. `reached` has a lower and an upper column."""
        ends = [
            f"{self.names[k]} ({('lower', 'upper')[side]} bound {(self.lower, self.upper)[side][k]:g})"
            for k, side in np.argwhere(reached)
        ]
        if ends:
            yield (
                f"The data allow values as far as a bound for {listed(ends, len(ends))}. Such an end is "
                "shown as infinite, but nothing is known beyond the bound: widen it to find out."
            )

    def values(self, x: Vector) -> dict[str, float]:
        return dict(zip(self.names, self.objective.to_natural(x).tolist(), strict=True))

    def predictions(self, names: Sequence[str], rtol: float, atol: float) -> tuple[Features, Vector, Vector]:
        """Compiled, with their values and their gradients by the natural values."""
        known = {feature.name: feature for feature in self.problem.ir.predictions}
        raise_all(
            Diagnostic(f"there is no prediction `{name}`", hint=suggestion(name, known))
            for name in names
            if name not in known
        )
        features = Features(self.problem.ir, [known[name] for name in names], rtol, atol)
        found = features(self.x)
        for name, reason in zip(names, found.reasons, strict=True):
            if reason:
                message = f"`{name}` cannot be predicted at these values: {reason}"
                raise SimulationError(Diagnostic(message, known[name].span))
        return features, found.values, found.jacobian / self.chain

    def prior_root(self) -> Vector:
        """As `root`, from the curvature of the priors, where that is positive.

        Curvature depends on the variable, so each prior is taken in the one that it is stated in: the
        search value if it is `scaled`, the logarithm for a family such as log-normal, else the natural value.
        """
        with self.objective.workspace() as workspace:
            _, slopes, bends = workspace.prior_terms(self.x)
        # For a cost c(x) and a variable u(x), c_uu u'² = c'' - c' u''/u'.
        warps = np.zeros(len(self.names))
        for k, unknown in enumerate(self.unknowns):
            if unknown.prior is None or unknown.prior.on_search_scale:
                continue
            if not unknown.prior.family.startswith("log-"):
                warps[k] = self._log_of_base[k]
            elif not self.logarithmic[k]:
                warps[k] = -1 / self.natural[k]
        curvature = bends - slopes * warps
        curvature[curvature < _CANCELLED * (np.abs(bends) + slopes**2)] = 0.0
        return np.diag(np.sqrt(curvature) * (self.lower < self.upper) / self.chain)

    def __reduce__(self) -> tuple[Any, ...]:
        return Anchor, (self.problem, dict(zip(self.names, self.natural, strict=True)), *self.tolerances)


def _outside(unknowns: Iterable[ir.Unknown], natural: Vector) -> Iterable[Diagnostic]:
    for unknown, value in zip(unknowns, natural.tolist(), strict=True):
        slack = _ROUNDING * abs(value)
        if not (math.isfinite(value) and unknown.lower - slack <= value <= unknown.upper + slack):
            bounds = f"[{unknown.lower:g}, {unknown.upper:g}]"
            yield Diagnostic(f"`{unknown.name}` is {value:g}, outside its bounds {bounds}", unknown.span)
