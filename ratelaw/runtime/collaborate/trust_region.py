"""The trust-region algorithm: Feeley et al. (2006), appendix A.3. It yields only a point."""

import math
from contextlib import suppress

import numpy as np

from ratelaw.runtime.collaborate.answers import Answer, Progress
from ratelaw.runtime.collaborate.dataset import Dataset
from ratelaw.runtime.collaborate.local import ascend, better, clearance
from ratelaw.runtime.collaborate.polynomials import Box, System, Vector
from ratelaw.runtime.collaborate.proofs import exact_surrogates
from ratelaw.runtime.collaborate.sampling import OutOfTimeError, Sample, Sampler, space_filling
from ratelaw.runtime.collaborate.settings import Clock, Status
from ratelaw.runtime.collaborate.surrogates import defined, fit, sample_design

FIRST_RADIUS = 0.25  # as a share of the prior's
SMALLEST_RADIUS = 1e-7
GROWTH = 2.0
GAIN = 0.01  # of the tolerance; the paper stops at a gain of the whole tolerance, well short of the optimum
TRIES = 100  # to find a start where every response is defined


def trust_region(
    dataset: Dataset, answer: Answer, tolerance: float, enough: float, clock: Clock, progress: Progress | None
) -> None:
    goal, prior = answer.goal, dataset.knowledge.box
    random = np.random.default_rng(dataset.settings.seed)
    answer.bound, sampler = goal.ceiling, Sampler(dataset, goal, clock)

    with suppress(OutOfTimeError):
        for x in (dataset.nominal, *prior.decoded(space_filling(len(prior.lower), TRIES, random))):
            centre = sampler(x, keep=False)
            if np.isfinite(centre.values[goal.rows]).all():
                break
        radius, room = FIRST_RADIUS, clearance(sampler, centre)
        while True:
            answer.best = better(sampler, answer.best, centre)
            answer.evaluations += sampler.evaluations
            sampler.evaluations = 0
            answer.record(clock.elapsed, "measure", progress)
            if answer.attained >= enough or radius < SMALLEST_RADIUS:
                answer.status = Status.DECIDED if answer.attained >= enough else Status.LOCAL_OPTIMUM
                break
            if not clock.left:
                break
            reach = radius * prior.radius
            region = Box(np.maximum(centre.x - reach, prior.lower), np.minimum(centre.x + reach, prior.upper))
            answer.undefined |= sampler.undefined
            sampler = Sampler(
                dataset, goal, clock, [s for s in (centre, *sampler.samples) if region.holds(s.x)]
            )
            answer.boxes += 1
            proposal = _proposal(sampler, region, centre, room, random)
            trial = centre if proposal is None else sampler(proposal.x)
            gain = sampler.score(trial) - sampler.score(centre)
            promised = math.inf if proposal is None else sampler.score(proposal) - sampler.score(centre)
            if goal.rank(goal.margins(trial.values)) > goal.rank(goal.margins(centre.values)):
                centre, radius = trial, min(radius * GROWTH, 2.0)
            else:
                radius /= GROWTH
            if abs(gain) <= GAIN * tolerance and promised <= GAIN * tolerance:
                radius /= GROWTH**8
    answer.evaluations += sampler.evaluations
    answer.undefined |= sampler.undefined


def _proposal(
    sampler: Sampler, region: Box, centre: Sample, room: Vector, random: np.random.Generator
) -> Sample | None:
    """The best point of the region according to surrogates; None if a response is undefined in it."""
    dataset, goal = sampler.dataset, sampler.goal
    rows = sorted(set(goal.rows.tolist()))
    exact = exact_surrogates(dataset.knowledge, region, rows)
    polynomials = {row: s.polynomial.truncated(dataset.settings.degree)[0] for row, s in exact.items()}
    if mapped := [row for row in rows if row not in exact]:
        sample_design(sampler, region, random)
        if defined(sampler, mapped) != mapped:
            return None
        polynomials |= fit(sampler.samples, region, mapped, dataset.settings)
    system = System([polynomials[row] for row in rows])
    # Made exact at the centre, or the error of the fit would hide small gains.
    offsets = centre.values[rows] - system(region.coded(centre.x))[0]

    def model(x: Vector) -> Sample:
        if not sampler.clock.left:
            raise OutOfTimeError
        values, jacobian = centre.values.copy(), centre.jacobian.copy()
        fitted, slopes = system(region.coded(x))
        values[rows], jacobian[rows] = fitted + offsets, slopes / region.radius
        return Sample(x, values, jacobian)

    return ascend(model, goal, region, model(centre.x), room)
