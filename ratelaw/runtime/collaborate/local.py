"""Inner bounds: local search for a high score, by SLSQP on the epigraph of the goal."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from ratelaw.runtime.collaborate.knowledge import Goal
from ratelaw.runtime.collaborate.polynomials import Box, Vector
from ratelaw.runtime.collaborate.sampling import OutOfTimeError, Point, Sample, Sampler

ITERATIONS = 150
ACCURACY = 1e-7  # of the score, in units of a typical side
ROOM_FACTOR = 10  # on the errors of a point and of the search, for the room to keep on a side
UNDEFINED = -1e6  # the scaled margin of an undefined response, which makes the line search retreat


class _EnoughError(Exception):
    """Leaves SLSQP from inside an evaluation."""


def ascend(
    model: Callable[[Vector], Sample],
    goal: Goal,
    box: Box,
    start: Sample,
    room: Vector,
    enough: float = math.inf,
) -> Sample:
    """The best sample on a way up from `start`. It aims to keep `room` to spare on each hard side."""
    n, soft, margins = len(box.lower), goal.soft, goal.margins(start.values)
    if np.isnan(margins).any() or not margins.size:
        return start
    steepness = np.abs(start.jacobian[goal.rows]) @ box.radius
    scales = np.where(goal.spans > 0, goal.spans, np.where(steepness > 0, steepness, np.abs(margins) + 1))
    # A sum stops improving exactly on a bound, where no point can be confirmed, so its sides need room too.
    room = np.where((goal.weights == 0) | goal.summed, room + ROOM_FACTOR * ACCURACY * scales, 0.0)

    # The extra variables: one level that all the soft sides stay above, or a shortfall for each response.
    sizes = scales[soft] / goal.weights[soft]
    owners = np.unique(goal.rows[soft], return_inverse=True)[1] if goal.summed else np.zeros_like(soft)
    unit = float(np.median(sizes)) if soft.size else 1.0
    levels = np.full(owners.max(initial=-1) + 1, 0.0 if goal.summed else math.inf)
    np.minimum.at(levels, owners, margins[soft] / goal.weights[soft] / unit)
    coupling = np.zeros((len(margins), len(levels)))
    coupling[soft, owners] = -unit / sizes
    slope = np.r_[np.zeros(n), -np.ones(len(levels))]

    def rank(sample: Sample) -> tuple[float, float]:
        """Half the room will do on a hard side, since the search meets its constraints only nearly."""
        return goal.rank(goal.margins(sample.values) - room * np.where(goal.weights > 0, 1.0, 0.5))

    best = last = start
    coded = np.clip(box.coded(start.x), -1, 1)

    def visit(v: Vector) -> Sample:
        """`v` is the coded point and then the levels. One evaluation serves values and slopes."""
        nonlocal best, last, coded
        if not np.array_equal(v[:n], coded) and np.isfinite(v).all():
            coded, last = v[:n].copy(), model(box.decoded(v[:n]))
            best = max(best, last, key=rank)
        if rank(best)[0] >= enough:
            raise _EnoughError
        return last

    def constraints(v: Vector) -> Vector:
        return (
            np.nan_to_num((goal.margins(visit(v).values) - room) / scales, nan=UNDEFINED) + coupling @ v[n:]
        )

    def jacobian(v: Vector) -> Vector:
        by_point = (goal.signs / scales)[:, None] * visit(v).jacobian[goal.rows] * box.radius
        return np.hstack([np.nan_to_num(by_point), coupling])

    with suppress(OutOfTimeError, _EnoughError), np.errstate(all="ignore"):
        minimize(
            lambda v: (slope @ v + levels.sum(), slope),
            np.r_[coded, levels],
            jac=True,
            method="SLSQP",
            bounds=[(-1, 1)] * n + [(None, 0 if goal.summed else None)] * len(levels),
            constraints={"type": "ineq", "fun": constraints, "jac": jacobian},
            options={"maxiter": ITERATIONS, "ftol": ACCURACY},
        )
    return best


def clearance(sampler: Sampler, start: Sample) -> Vector:
    """For each side, the room that lets a point near `start` be confirmed in spite of its errors."""
    goal = sampler.goal
    if not (goal.hard.size or goal.summed):
        return np.zeros(len(goal.rows))
    return ROOM_FACTOR * np.nan_to_num(sampler.confirmed(start).errors[goal.rows])


def search(sampler: Sampler, box: Box, start: Sample, enough: float = math.inf) -> Sample:
    """On the real model."""
    return ascend(
        lambda x: sampler(x, keep=False), sampler.goal, box, start, clearance(sampler, start), enough
    )


def better(sampler: Sampler, best: Point | None, sample: Sample) -> Point | None:
    """A sample takes the place of the best point only if it still wins after confirmation."""
    to_beat = best.score if best else -math.inf
    if sampler.score(sample) > to_beat and (point := sampler.confirmed(sample)).score > to_beat:
        return point
    return best
