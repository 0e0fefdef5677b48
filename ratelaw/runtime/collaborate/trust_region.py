"""The trust-region algorithm: Feeley et al. (2006), appendix A.3. It yields only a point."""

import math
from collections.abc import Iterator

import numpy as np

from ratelaw.runtime.collaborate.answers import Answer, Progress
from ratelaw.runtime.collaborate.dataset import Dataset
from ratelaw.runtime.collaborate.local import ascend, better, clearance
from ratelaw.runtime.collaborate.polynomials import Box, System, Vector
from ratelaw.runtime.collaborate.proofs import exact_surrogates
from ratelaw.runtime.collaborate.sampling import OutOfTimeError, Sample, Sampler, space_filling, until_stopped
from ratelaw.runtime.collaborate.settings import Clock, Status
from ratelaw.runtime.collaborate.surrogates import defined, fit, sample_design

WHOLE = 2.0  # radii are shares of the prior's; a region starts as all of it and shrinks until the fit is good
SMALLEST_RADIUS = 1e-7
GROWTH = 2.0
STALLED = 0.004  # shrinks a region in which neither the surrogates nor the model gain anything
GAIN = 0.01  # of the tolerance; the paper stops at a gain of the whole tolerance, well short of the optimum
TRIES = 100  # to find a start where every response is defined


def trust_region(
    dataset: Dataset, answer: Answer, tolerance: float, enough: float, clock: Clock, progress: Progress | None
) -> None:
    """From the nominal values and from the centre; failing those, from any point where all is defined."""
    goal, prior = answer.goal, dataset.knowledge.box
    random = np.random.default_rng(dataset.settings.seed)
    answer.bound, sampler = goal.ceiling, Sampler(dataset, goal, clock)
    starts, started, status = dataset.starts, False, None
    with until_stopped(clock):
        for k, x in enumerate([*starts, *prior.decoded(space_filling(len(prior.lower), TRIES, random))]):
            if answer.attained >= enough or (started and k >= len(starts)):
                break
            if np.isfinite((start := sampler(x)).values[goal.rows]).all():
                started = True
                for centre in _centres(sampler, start, tolerance, random):
                    answer.best, answer.boxes = better(sampler, answer.best, centre), answer.boxes + 1
                    answer.evaluations = sampler.evaluations
                    answer.record(clock.elapsed, "measure", progress)
                    if answer.attained >= enough:
                        break
        status = Status.LOCAL_OPTIMUM if started else Status.UNDEFINED
    answer.status = Status.DECIDED if answer.attained >= enough else status or clock.why_ended
    answer.evaluations, answer.undefined = sampler.evaluations, sampler.undefined


def _centres(
    sampler: Sampler, centre: Sample, tolerance: float, random: np.random.Generator
) -> Iterator[Sample]:
    """The centre of each region in turn."""
    goal, prior = sampler.goal, sampler.dataset.knowledge.box
    radius, room = WHOLE, clearance(sampler, centre)
    while True:
        yield centre
        if radius < SMALLEST_RADIUS:
            return
        if not sampler.clock.left:
            raise OutOfTimeError
        reach = radius * prior.radius
        region = Box(np.maximum(centre.x - reach, prior.lower), np.minimum(centre.x + reach, prior.upper))
        sampler.keep_within(region)
        proposal = _proposal(sampler, region, centre, room, random)
        trial = centre if proposal is None else sampler(proposal.x)
        gain = sampler.score(trial) - sampler.score(centre)
        promised = math.inf if proposal is None else sampler.score(proposal) - sampler.score(centre)
        if abs(gain) <= GAIN * tolerance and promised <= GAIN * tolerance:
            radius *= STALLED
        if goal.rank(goal.margins(trial.values)) > goal.rank(goal.margins(centre.values)):
            centre, radius = trial, min(radius * GROWTH, WHOLE)
        else:
            radius /= GROWTH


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
