"""Parametric bootstrap: intervals of unknowns and predictions, and bands on trajectories."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from ratelaw.errors import Diagnostic, InputError, SimulationError, UnsupportedError
from ratelaw.runtime.arguments import Values, as_times, distinct_names
from ratelaw.runtime.identify.anchor import Anchor, check_level, tightened
from ratelaw.runtime.identify.planned import with_noise
from ratelaw.runtime.identify.refit import GAIN_WORTH_NOTING, better_note, polish, refit
from ratelaw.runtime.identify.residuals import misfit
from ratelaw.runtime.identify.tasks import Progress, deadline_after, run_tasks
from ratelaw.runtime.objective.likelihood import Likelihood, Vector
from ratelaw.runtime.objective.objective import MAX_STEPS, Objective
from ratelaw.runtime.problem import Problem, require_problem
from ratelaw.runtime.results import Result, frame_text, listed, paragraphs
from ratelaw.runtime.scalars import whole_number
from ratelaw.runtime.trajectories import Simulator
from ratelaw.runtime.workers import WorkerChoice, open_workers

_BATCH = 50  # samples in a task
_GAIN = 1e-5  # the log-likelihood that a refit may leave ungained


@dataclass(frozen=True)
class Bootstrap(Result):
    """All in natural units. An end is infinite if the data set no limit within the bounds; NaN if unknown."""

    parameters: pd.Series  # the fit that the data sets were drawn from
    improved: bool  # it is better than the given point
    estimates: pd.Series  # of the unknowns, then of the predictions
    intervals: pd.DataFrame  # `lower` and `upper`
    samples: pd.DataFrame  # the unknowns of each refit that succeeded
    failures: int
    #: Pointwise: `experiment`, `name`, `time`, `value`, `lower` and `upper`. None if no times were given.
    bands: pd.DataFrame | None
    level: float
    seed: int
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"value": self.estimates, **self.intervals}).rename_axis("parameter")

    def __str__(self) -> str:
        head = f"{100 * self.level:g} % intervals from {len(self.samples)} refits to simulated data."
        bands = "" if self.bands is None else frame_text(self.bands, 4)
        return "\n\n".join(
            filter(None, [head, frame_text(self.to_frame(), 4), bands, paragraphs(self.notes)])
        )


def bootstrap(
    problem: Problem,
    parameters: Values | None = None,
    level: float = 0.95,
    *,
    samples: int = 1000,
    times: ArrayLike | None = None,
    select: Iterable[str] | None = None,
    experiments: Iterable[str] | None = None,
    noise: float | None = None,
    seed: int = 0,
    workers: WorkerChoice = None,
    max_time: float | None = None,
    rtol: float = 1e-8,
    atol: float = 1e-10,
    progress: Progress | None = None,
) -> Bootstrap:
    """Draw data sets from the fitted model and its noise, refit each, and take bias-corrected percentiles.

    For a plain sum of squares each data set has its own σ² = SSE / χ²(N - rank), which gives a linear model
    Student's intervals. With `times` there are bands for `select`, as in `simulate`, in `experiments`.
    """
    require_problem(problem)
    check_level(level)
    samples, seed = whole_number("samples", samples, 0), whole_number("the seed", seed, 0)
    fewest = math.ceil(round(4 / (1 - level), 6))  # two beyond each end
    if samples < fewest:
        raise InputError(f"{100 * level:g} % intervals need at least {fewest} samples, not {samples}")
    if times is None and (distinct_names(select) or distinct_names(experiments)):
        raise InputError("bands need the times at which to compute them")
    deadline = deadline_after(max_time)
    problem = problem if noise is None else Problem(with_noise(problem.ir, noise))
    given = Anchor(problem, parameters, *tightened(rtol, atol))
    if given.priors:
        message = f"the bootstrap cannot honour the prior of {listed(f'`{n}`' for n in given.priors)}"
        raise UnsupportedError(Diagnostic(message, hint="it would pull all refits together; use `profile`"))
    given.require_noise()
    objective = given.problem.objective(rtol, atol)
    anchor = polish(given, objective, given.x)
    gain = anchor.rise(objective(given.x), objective(anchor.x))
    predicted = [feature.name for feature in problem.ir.predictions]
    features, predictions, gradients = anchor.predictions(predicted, rtol, atol)
    courses = [] if times is None else list(_courses(anchor, as_times(times), select, experiments))

    batches = [range(k, min(k + _BATCH, samples)) for k in range(0, samples, _BATCH)]
    with open_workers(workers) as pool:
        task = partial(_refits, anchor, seed, rtol, atol, deadline)
        found = np.vstack(run_tasks(pool, task, batches, progress))
    failed = np.isnan(found).any(1)
    natural = np.array([objective.to_natural(x) for x in found]).reshape(found.shape)
    forecasts = np.full((len(found), len(predicted)), math.nan)
    for k in np.flatnonzero(~failed) if predicted else ():
        forecasts[k] = features(found[k], False).values

    names, count = [*anchor.names, *predicted], len(anchor.names)
    estimates = np.concatenate([anchor.natural, predictions])
    errors = anchor.errors(np.vstack([np.eye(count), gradients]))
    ends = _intervals(np.hstack([natural, forecasts]), estimates, errors, level, fewest)
    reached = _at_bounds(anchor, ends[:count], errors[:count])
    ends[:count] = np.where(reached, [-math.inf, math.inf], ends[:count])
    bands = [course(natural, level, fewest) for course in courses]
    notes = [*given.notes, *better_note(gain), *misfit(anchor), *_cautions(anchor, errors[:count], level)]
    notes += anchor.stopped_by_bounds(reached)
    if len(found) < samples:
        notes.append(f"Time ran out after {len(found)} of {samples} samples.")
    if failed.any():
        notes.append(f"{failed.sum()} of the refits failed or did not converge, and are left out.")
    if unknown := [name for name, pair in zip(names, ends, strict=True) if np.isnan(pair).any()]:
        notes.append(f"Too many samples are missing to give intervals for {listed(unknown)}.")
    return Bootstrap(
        parameters=pd.Series(anchor.natural, anchor.names),
        improved=gain > GAIN_WORTH_NOTING,
        estimates=pd.Series(estimates, names),
        intervals=pd.DataFrame(ends, pd.Index(names, name="parameter"), ["lower", "upper"]),
        samples=pd.DataFrame(natural[~failed], columns=anchor.names),
        failures=int(failed.sum()),
        bands=pd.concat(bands, ignore_index=True) if bands else None,
        level=level,
        seed=seed,
        notes=tuple(notes),
    )


def _refits(anchor: Anchor, seed: int, rtol: float, atol: float, deadline: float, batch: range) -> Vector:
    """A row of the search vector for each sample that there was time for; NaN if its fit failed."""
    likelihood = Likelihood(anchor.problem.ir)  # of this task alone, since its data are overwritten
    objective = Objective(likelihood, rtol, atol, False, MAX_STEPS)
    at, rows = anchor.linearisation, []
    unit = 1.0 if anchor.has_noise else 2 * anchor.noise**2
    for sample in batch:
        if time.time() > deadline:
            break
        # Pairs of samples have opposite errors, which steadies the median and so the bias correction.
        random, sign = np.random.default_rng([seed, sample // 2]), (-1) ** sample
        errors = np.where(
            likelihood.is_laplace, random.laplace(size=anchor.count), random.normal(size=anchor.count)
        )
        if not anchor.has_noise:
            errors *= anchor.noise * math.sqrt(anchor.freedom / random.chisquare(anchor.freedom))
        data = likelihood.transformed(at.simulations) + sign * at.noise * errors
        likelihood.plan.readings.data[:] = data[likelihood.plan.order]
        found = refit(anchor, objective, anchor.x, _GAIN, unit)
        rows.append(found.x if found.converged and found.value < math.inf else found.x * math.nan)
    return np.array(rows).reshape(len(rows), len(anchor.x))


def _intervals(samples: Vector, estimates: Vector, errors: Vector, level: float, fewest: int) -> Vector:
    """Efron's bias-corrected percentiles of each column.

    A refit stays where it starts along a direction that the data do not see, so a quantity with an infinite
    standard error gets an infinite interval. Missing samples might all lie in one tail, so half a tail of
    them is the most that is tolerated.
    """
    ends = np.full((len(estimates), 2), math.nan)
    tails = ndtri((1 + level) / 2) * np.array([-1.0, 1.0])
    for k, column in enumerate(samples.T):
        valid = column[~np.isnan(column)]
        if errors[k] == math.inf:
            ends[k] = -math.inf, math.inf
        elif len(valid) >= max(fewest, len(column) * (1 - (1 - level) / 4)):
            rank = (valid < estimates[k]).sum() + (valid == estimates[k]).sum() / 2
            below = (rank + 0.5) / (len(valid) + 1)
            shifted = ndtr(2 * ndtri(below) + tails)
            ends[k] = np.quantile(valid, shifted, method="weibull")
    return ends


def _at_bounds(anchor: Anchor, ends: Vector, errors: Vector) -> NDArray[np.bool_]:
    """The ends that lie on a bound, and so are set by that and not by the data."""
    bounds = np.column_stack([anchor.lower, anchor.upper])
    # On a logarithmic scale nearness is relative, since a bound may be decades from the estimate.
    near = anchor.nearness(errors)[:, None] * np.ones(2)
    near[anchor.logarithmic] *= bounds[anchor.logarithmic] / anchor.natural[anchor.logarithmic, None]
    with np.errstate(invalid="ignore"):  # an end and its bound may both be infinite
        return np.isfinite(bounds) & (np.abs(ends - bounds) <= near)


def _courses(
    anchor: Anchor, times: Vector, select: Iterable[str] | None, experiments: Iterable[str] | None
) -> Iterator[Callable[[Vector, float, int], pd.DataFrame]]:
    """For each experiment, a function from samples to bands. Bad requests fail here, before any refit."""
    simulator, chosen = Simulator(anchor.problem.ir), tuple(distinct_names(select)) or None
    for name in distinct_names(experiments) or [
        experiment.name for experiment in anchor.problem.ir.experiments
    ]:
        course = simulator.course(name, chosen, frozenset())
        run = partial(course.run, times, rtol=anchor.tolerances[0], atol=anchor.tolerances[1])
        values, slopes = course.linearise(times, anchor.natural, *anchor.tolerances)
        errors = anchor.errors(slopes.transpose(1, 0, 2).reshape(-1, len(anchor.x)))
        rows = pd.MultiIndex.from_product([[name], course.columns[1:], times])
        frame = rows.to_frame(False, ["experiment", "name", "time"]).assign(value=values.T.ravel())
        yield partial(_bands, run, frame, errors)


def _bands(
    run: Callable[[Vector], Vector],
    frame: pd.DataFrame,
    errors: Vector,
    natural: Vector,
    level: float,
    fewest: int,
) -> pd.DataFrame:
    paths = np.full((len(natural), len(frame)), math.nan)
    for k in np.flatnonzero(~np.isnan(natural).any(1)):
        try:
            paths[k] = run(natural[k]).T.ravel()
        except SimulationError:
            continue  # counted as missing
    ends = _intervals(paths, frame["value"].to_numpy(), errors, level, fewest)
    return frame.assign(lower=ends[:, 0], upper=ends[:, 1])


def _cautions(anchor: Anchor, errors: Vector, level: float) -> Iterator[str]:
    yield from anchor.scarcity()
    vague = (anchor.quantile(level) * errors > anchor.size) | anchor.on_bound(errors)
    if names := [name for name, flag in zip(anchor.names, vague, strict=True) if flag]:
        yield (
            f"The bootstrap is unreliable for unknowns that are poorly determined or on a bound, here "
            f"{listed(names)}: trust their profiles."
        )
