"""Local identifiability from the Fisher information."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ratelaw.errors import Diagnostic, InputError
from ratelaw.runtime.arguments import Values
from ratelaw.runtime.identify.anchor import ATOL, RTOL, TOUCHING, Anchor, check_level, fits_noise
from ratelaw.runtime.identify.groups import Group, find_groups
from ratelaw.runtime.identify.planned import planned, with_candidates, with_noise
from ratelaw.runtime.identify.residuals import misfit
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.problem import Problem, require_problem
from ratelaw.runtime.results import Result, frame_text, listed, paragraphs

#: A gain in log-likelihood above this puts the optimum more than half a standard error away.
_NOT_OPTIMAL = 0.125


class Verdict(StrEnum):
    IDENTIFIABLE = "identifiable"
    WEAK = "poorly determined"  # the interval's half-width exceeds the value
    ON_BOUND = "on a bound"
    UNDETERMINED = "undetermined"  # others can cancel its effect
    NO_EFFECT = "no effect"


@dataclass(frozen=True)
class Identifiability(Result):
    """All in natural units, by unknown."""

    parameters: pd.Series
    standard_errors: pd.Series  # inf for an unknown that the data do not determine
    intervals: pd.DataFrame  # `lower` and `upper`; NaN if the point is not an optimum
    correlation: pd.DataFrame  # NaN for undetermined unknowns
    verdicts: pd.Series  # the text of a `Verdict`
    groups: tuple[Group, ...]
    ranking: tuple[str, ...]  # each has the largest relative effect that those before it cannot mimic
    subset: tuple[str, ...]  # all identifiable once the other unknowns are fixed; none can be added
    spectrum: np.ndarray  # eigenvalues of the information on relative changes, largest first
    rank: int
    measurements: int
    noise: float | None  # the standard deviation estimated from a plain sum of squares
    level: float
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        columns = {"value": self.parameters, "standard error": self.standard_errors, **self.intervals}
        return pd.DataFrame({**columns, "verdict": self.verdicts}).rename_axis("parameter")

    def findings(self) -> list[str]:
        """In sentences, everything that the table of standard errors does not say."""
        idle = self.verdicts.index[self.verdicts == Verdict.NO_EFFECT]
        found = [*self.notes, *map(str, self.groups)]
        return found + [f"The measurements do not depend on {listed(idle)} here."] * bool(len(idle))

    def __str__(self) -> str:
        count, good = len(self.parameters), int((self.verdicts == Verdict.IDENTIFIABLE).sum())
        head = (
            f"{good} of {count} unknowns are identifiable from {self.measurements} measurements "
            f"(Fisher information of rank {self.rank}; {100 * self.level:g} % intervals, linearised)."
        )
        tail = self.findings()
        if 0 < len(self.subset) < count:
            rest = [name for name in self.ranking if name not in self.subset]
            tail.append(f"Fixing {listed(rest)} would make the other {len(self.subset)} identifiable.")
        if count > 1:
            tail.append(
                f"By relative effect that earlier ones cannot mimic, largest first: {listed(self.ranking)}."
            )
        return "\n\n".join(
            filter(None, [paragraphs([head]), frame_text(self.to_frame(), 4), paragraphs(tail)])
        )


def identify(
    problem: Problem,
    parameters: Values | None = None,
    *,
    level: float = 0.95,
    times: ArrayLike | None = None,
    observables: Iterable[str] | None = None,
    noise: float | None = None,
    rtol: float = RTOL,
    atol: float = ATOL,
) -> Identifiability:
    """Standard errors, and what the data leave undetermined, at `parameters` or else the nominal values.

    The covariance is the inverse of the expected information, with the curvature of any priors. For a
    plain sum of squares σ² = SSE / (N - rank), and intervals are p ± t(N - rank) √C, unless `noise` gives σ.
    Rodriguez-Fernandez, Egea and Banga (2006), doi:10.1186/1471-2105-7-483.

    With `times` no data are needed or used: the answer is for one measurement of each of `observables`
    at each time in each experiment.
    """
    require_problem(problem)
    check_level(level)
    problem, notes = _analysed(problem, parameters, times, observables, noise)
    anchor = Anchor(problem, parameters, rtol, atol)
    if times is not None and not anchor.has_noise:
        raise InputError("without data the noise cannot be estimated: state it in the model, or give `noise`")

    information, names, quantile = anchor.information, anchor.names, anchor.quantile(level)
    errors = anchor.errors(np.eye(len(names)))
    on_bound, limits = _limits(anchor, errors, quantile)
    verdicts = np.select(
        [anchor.lower == anchor.upper, information.no_effect, np.isinf(errors), on_bound],
        [Verdict.ON_BOUND, Verdict.NO_EFFECT, Verdict.UNDETERMINED, Verdict.ON_BOUND],
        np.where(quantile * errors > anchor.size, Verdict.WEAK, Verdict.IDENTIFIABLE),
    )
    ends = anchor.natural[:, None] + quantile * np.outer(errors, [-1, 1])
    if times is not None:
        notes.append("These are the errors to expect from the planned measurements, if the values are right.")
    elif anchor.is_exact:
        notes.append(
            "The data are matched exactly, so the errors say nothing about real data. State a noise."
        )
    elif (gain := _gain_nearby(anchor)) > _NOT_OPTIMAL:
        ends[:] = math.nan
        notes.append(
            f"These values are not an optimum: a step from them gains {gain:.3g} in log-likelihood. No "
            "intervals are given, and the rest describes this point only. Fit first."
        )
    else:
        notes += misfit(anchor)
        limits += _doubts(anchor, verdicts, ends, quantile)
    ranking, variance = information.ranking(anchor.size), max(anchor.noise, 1e-100) ** 2
    index = pd.Index(names, name="parameter")
    return Identifiability(
        parameters=pd.Series(anchor.natural, names),
        standard_errors=pd.Series(errors, names),
        intervals=pd.DataFrame(ends, index, ["lower", "upper"]),
        correlation=pd.DataFrame(_correlation(anchor, errors), index, names),
        verdicts=pd.Series(verdicts.tolist(), names),
        groups=find_groups(anchor, errors),
        ranking=tuple(names[k] for k in ranking),
        subset=tuple(names[k] for k in information.subset(ranking, anchor.size / quantile / variance**0.5)),
        spectrum=information.spectrum(anchor.size) / variance,
        rank=information.rank,
        measurements=anchor.count,
        noise=None if anchor.has_noise else anchor.noise,
        level=level,
        notes=(*anchor.notes, *notes, *_cautions(anchor), *limits),
    )


def _analysed(
    problem: Problem,
    parameters: Values | None,
    times: ArrayLike | None,
    observables: Iterable[str] | None,
    noise: float | None,
) -> tuple[Problem, list[str]]:
    """The problem with the given noise and, if there are times, with the planned measurements as its data."""
    if times is not None:
        design, names = with_candidates(problem.ir, observables)
        design, notes = planned(with_noise(design, noise), parameters, names, times, None)
        return Problem(design), notes
    hint = "give the times of planned measurements to see what they would determine"
    if not problem.ir.measurements:
        raise InputError(Diagnostic("there are no measurements to analyse", hint=hint))
    if observables is not None:
        raise InputError(Diagnostic("observables can be chosen only for planned measurements", hint=hint))
    return problem if noise is None else Problem(with_noise(problem.ir, noise)), []


def _correlation(anchor: Anchor, errors: Vector) -> Vector:
    white = anchor.information.whitened(np.eye(len(errors)))
    lengths = np.where(np.isfinite(errors) & (errors > 0), np.linalg.norm(white, axis=1), np.nan)
    unit = white / lengths[:, None]
    return (unit @ unit.T).clip(-1, 1)


def _limits(anchor: Anchor, errors: Vector, quantile: float) -> tuple[NDArray[np.bool_], list[str]]:
    """Which unknowns lie on a bound or an active constraint, and notes on them."""
    on_bound = anchor.on_bound(errors)
    notes = []
    if touching := [name for name, flag in zip(anchor.names, on_bound, strict=True) if flag]:
        notes.append(f"On a bound: {listed(touching)}. The intervals take no account of bounds; profiles do.")
    if anchor.constraints is not None:
        margins, slopes = anchor.constraints.linearise(anchor.x)
        gradients = slopes / anchor.chain
        for constraint, margin, gradient, error in zip(
            anchor.problem.ir.constraints, margins, gradients, anchor.errors(gradients), strict=True
        ):
            if margin <= TOUCHING * min(error, np.abs(gradient) @ anchor.size):
                on_bound |= gradient != 0
            if margin < quantile * error:
                place = f" at {constraint.span}" if constraint.span else ""
                notes.append(f"The intervals reach beyond the constraint{place}; profiles keep within it.")
    return on_bound, notes


def _doubts(anchor: Anchor, verdicts: NDArray[np.str_], ends: Vector, quantile: float) -> Iterator[str]:
    """Notes on the intervals and verdicts that may owe more to the linearisation than to the data.

    Where the effects of two unknowns cancel to first order only, the bending of the model can determine
    both far better than the information says. It can also leave an interval open that looks closed.
    """
    names, weak = np.array(anchor.names), verdicts == Verdict.WEAK
    beyond = (ends[:, 0] < anchor.lower) | (ends[:, 1] > anchor.upper)
    beyond &= weak | (verdicts == Verdict.IDENTIFIABLE)
    reasons = {"reach beyond the bounds": beyond, "reach further than the size of the value": weak & ~beyond}
    for reason, flags in reasons.items():
        if flags.any():
            yield (
                f"The linearised intervals {reason} for {listed(names[flags])}. So wide an interval, and its "
                "verdict, can be far off either way: use `profile` for these."
            )
    held = anchor.on_bound(anchor.errors(np.eye(len(names))))
    if held.any() and weak.any():
        errors = anchor.noise * np.sqrt(anchor.information.holding(held).variances(np.eye(len(names))))
        if (freed := weak & (quantile * errors <= anchor.size)).any():
            yield (
                f"With {listed(names[held])} held on the bound, {listed(names[freed])} would be identifiable."
            )


def _cautions(anchor: Anchor) -> Iterator[str]:
    count = anchor.count
    yield from anchor.scarcity()
    if math.isinf(anchor.noise):
        yield "No degrees of freedom are left to estimate the noise, so no error is known. State the noise."
    elif not anchor.has_noise:
        yield f"The noise is estimated as {anchor.noise:.4g}, with {anchor.freedom} degrees of freedom."
    elif fits_noise(anchor.linearisation) and anchor.freedom < 0.75 * count:
        yield (
            f"The noise is fitted with only {max(anchor.freedom, 0)} of {count} degrees of freedom left, so "
            "it comes out too small, and so do the errors."
        )
    if anchor.priors:
        yield f"The curvature of the priors of {listed(anchor.priors)} counts as information."


def _gain_nearby(anchor: Anchor) -> float:
    """The most log-likelihood that damped Gauss-Newton steps gain: proof of a better point, if any."""
    objective, x = anchor.objective, anchor.x
    value, gradient, curvature = objective.value_gradient_curvature(x)
    near = TOUCHING**2 * anchor.size / anchor.chain
    blocked = np.where(gradient > 0, x - objective.lower, objective.upper - x) <= near
    free = ~blocked & ~anchor.information.no_effect & (curvature.diagonal() > 0)
    if math.isinf(anchor.noise) or not free.any():
        return 0.0
    scale = np.sqrt(curvature.diagonal()[free])
    eigenvalues, vectors = np.linalg.eigh(curvature[np.ix_(free, free)] / np.outer(scale, scale))
    slopes, best = vectors.T @ (gradient[free] / scale), value
    for damping in np.logspace(-9, 6, 16):
        trial = x.copy()
        trial[free] -= vectors @ (slopes / (eigenvalues.clip(0) + damping)) / scale
        trial = trial.clip(objective.lower, objective.upper)
        if anchor.satisfied(trial):
            best = min(best, objective(trial))
    return anchor.rise(value, best)
