"""Profile likelihoods of unknowns and of predictions."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri, stdtr

from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.runtime.arguments import Values, distinct_names
from ratelaw.runtime.identify.anchor import Anchor, check_level, fits_noise, tightened
from ratelaw.runtime.identify.planned import with_noise
from ratelaw.runtime.identify.refit import GAIN_WORTH_NOTING, better_note, polish
from ratelaw.runtime.identify.residuals import misfit
from ratelaw.runtime.identify.tasks import Progress, deadline_after, run_tasks
from ratelaw.runtime.identify.walk import End, Landscape, Point, Side, Target, walk
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.problem import Problem, require_problem
from ratelaw.runtime.results import Result, frame_text, listed, paragraphs
from ratelaw.runtime.workers import WorkerChoice, Workers, open_workers

_MOST_ROUNDS = 12

_REASONS = {
    End.FAILED: "the model cannot be evaluated beyond {}",
    End.UNSETTLED: "the fits along the profile did not settle beyond {}",
}


class Verdict(StrEnum):
    IDENTIFIABLE = "identifiable"
    ONE_SIDED = "bounded on one side"
    FLAT = "flat"
    INCOMPLETE = "incomplete"


@dataclass(frozen=True)
class Profiles(Result):
    """All in natural units."""

    parameters: pd.Series  # the best point that was found, which the intervals refer to
    value: float  # of the objective there
    improved: bool  # that point is better than the given one
    estimates: pd.Series  # of each profiled quantity
    #: `lower` and `upper`: infinite where the data set no limit within the bounds, NaN where not known.
    intervals: pd.DataFrame
    verdicts: pd.Series  # the text of a `Verdict`
    curves: pd.DataFrame  # `name`, `value`, and the `rise` of the negative log-likelihood
    threshold: float  # the rise at the ends of an interval
    level: float
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        columns = {"value": self.estimates, **self.intervals, "verdict": self.verdicts}
        return pd.DataFrame(columns).rename_axis("parameter")

    def __str__(self) -> str:
        good = int((self.verdicts == Verdict.IDENTIFIABLE).sum())
        head = f"{good} of {len(self.verdicts)} are identifiable ({100 * self.level:g} % profile intervals)."
        return "\n\n".join(filter(None, [head, frame_text(self.to_frame(), 4), paragraphs(self.notes)]))


def profile(
    problem: Problem,
    parameters: Values | None = None,
    level: float = 0.95,
    *,
    names: Iterable[str] | None = None,
    noise: float | None = None,
    workers: WorkerChoice = None,
    max_time: float | None = None,
    rtol: float = 1e-8,
    atol: float = 1e-10,
    progress: Progress | None = None,
) -> Profiles:
    """Profile `names`, which may be unknowns and predictions, or else every unknown, around a fit.

    An interval ends where the negative log-likelihood, least over all else, has risen by χ²₁(level) / 2.
    For a plain sum of squares that is N/2 ln(SSE / SSE_best), unless `noise` gives the standard deviation.
    Asymptotic in the amount of data. Raue et al. (2009), doi:10.1093/bioinformatics/btp358.
    """
    require_problem(problem)
    check_level(level)
    deadline = deadline_after(max_time)
    problem = problem if noise is None else Problem(with_noise(problem.ir, noise))
    given = Anchor(problem, parameters, *tightened(rtol, atol))
    chosen = _chosen(given, names)
    given.require_noise()
    objective = given.problem.objective(rtol, atol)
    first = objective(given.x)
    anchor = polish(given, objective, given.x)
    targets = tuple(_target(anchor, name, rtol, atol) for name in chosen)
    limit = float(ndtri((1 + level) / 2))
    landscape = Landscape(anchor, objective, targets, anchor.x, objective(anchor.x), limit, deadline)
    with open_workers(workers) as pool:
        landscape, sides = _settle(landscape, pool, progress)
    return _result(landscape, sides, level, first, given.notes)


def _chosen(anchor: Anchor, names: Iterable[str] | None) -> list[str]:
    known = [*anchor.names, *(feature.name for feature in anchor.problem.ir.predictions)]
    for name in (chosen := distinct_names(names) or anchor.names):
        if name not in known:
            message = f"`{name}` is neither an unknown nor a prediction"
            raise InputError(Diagnostic(message, hint=suggestion(name, known)))
    return chosen


def _target(anchor: Anchor, name: str, rtol: float, atol: float) -> Target:
    index, feature, bounds = None, None, (-math.inf, math.inf)
    if name in anchor.names:
        index = anchor.names.index(name)
        bounds = float(anchor.objective.lower[index]), float(anchor.objective.upper[index])
        gradient, fallback = np.eye(len(anchor.x))[index] / anchor.chain, 1.0
    else:
        feature, values, (gradient,) = anchor.predictions([name], rtol, atol)
        fallback = abs(values[0]) or 1.0
    error = min(anchor.errors(gradient[None])[0], np.abs(gradient) @ anchor.size) or fallback
    white = anchor.information.whitened(np.vstack([gradient, np.diag(1 / anchor.chain)]))
    tangent = white[1:] @ white[0] / (white[0] @ white[0] or 1.0)
    logarithmic = index is not None and bool(anchor.logarithmic[index])
    return Target(name, index, feature, *bounds, logarithmic, float(error), tangent)


def _settle(landscape: Landscape, pool: Workers, progress: Progress | None) -> tuple[Landscape, list[Side]]:
    """Walk all sides, and again those that a better optimum or another profile's points call into doubt."""
    sides = [Side(k, sign) for k in range(len(landscape.targets)) for sign in (-1, 1)]
    for _ in range(_MOST_ROUNDS):
        pending = [k for k, side in enumerate(sides) if side.end is None]
        if not pending:
            break
        task = partial(walk, landscape)
        walked = run_tasks(pool, task, [sides[k] for k in pending], progress)
        for k, side in zip(pending, walked, strict=True):
            sides[k] = side
        lowest = min((point for side in sides for point in side.points), key=lambda point: point.value)
        if landscape.rise(lowest) < -GAIN_WORTH_NOTING:
            polished = polish(landscape.anchor, landscape.objective, lowest.x).x
            optimum = min(polished, lowest.x, key=landscape.objective)
            landscape = replace(landscape, optimum=optimum, best=landscape.objective(optimum))
            # Points above the new threshold may lie in the old valley, so they prove nothing.
            sides = [Side(s.target, s.sign, _within(landscape, s.points)) for s in _pooled(sides)]
        else:
            sides = _seeded(landscape, sides)
    centres = [target.at(landscape.optimum) for target in landscape.targets]
    return landscape, [
        s if s.end else replace(s, end=End.UNSETTLED, reached=centres[s.target]) for s in sides
    ]


def _within(landscape: Landscape, points: Iterable[Point]) -> tuple[Point, ...]:
    return tuple(point for point in points if landscape.z(point) <= landscape.limit)


def _pooled(sides: Sequence[Side]) -> Iterator[Side]:
    """Each with the points of both sides of its profile, since the optimum between them has moved."""
    for below, above in zip(sides[::2], sides[1::2], strict=True):
        points = tuple(replace(point, held=True) for point in (*below.points, *above.points))
        yield from (replace(below, points=points), replace(above, points=points))


def _seeded(landscape: Landscape, sides: Sequence[Side]) -> list[Side]:
    """A point of any profile that is within the threshold proves that each interval must contain it."""
    inside = _within(landscape, (point for side in sides for point in side.points))
    places = [np.array([target.at(point.x) for point in inside]) for target in landscape.targets]
    seeded = []
    for side in sides:
        beyond = np.nan_to_num(side.sign * (places[side.target] - side.reached), nan=-1.0)
        k, centre = int(beyond.argmax()), landscape.targets[side.target].at(landscape.optimum)
        if side.end not in (End.OPEN, End.OUT_OF_TIME) and beyond[k] > 2e-3 * abs(side.reached - centre):
            seed = Point(float(places[side.target][k]), inside[k].x, inside[k].value)
            side = Side(side.target, side.sign, (*_within(landscape, side.points), seed))
        seeded.append(side)
    return seeded


def _result(
    landscape: Landscape, sides: Sequence[Side], level: float, first: float, notes: Sequence[str]
) -> Profiles:
    anchor, names = landscape.anchor, [target.name for target in landscape.targets]
    gain = anchor.rise(first, landscape.best)
    moved = not np.array_equal(landscape.optimum, anchor.x)
    at_best = polish(anchor, landscape.objective, landscape.optimum) if moved else anchor
    notes = [*notes, *better_note(gain), *misfit(at_best), *_cautions(anchor, landscape.limit, level)]
    if (error := abs(anchor.rise(anchor.objective(landscape.optimum), landscape.best))) > GAIN_WORTH_NOTING:
        notes.append(f"Integration error changes the log-likelihood by {error:.2g}: lower `rtol` and `atol`.")
    ends: Vector = np.full((len(names), 2), math.nan)
    curves = []
    for side in sides:
        target = landscape.targets[side.target]
        ends[side.target, int(side.sign > 0)] = _end(anchor, target, side)
        notes += _remarks(anchor, target, side)
        curves += [(side.target, _natural(anchor, target, p.t), landscape.rise(p)) for p in side.points]
    notes += anchor.stopped_by_bounds(_at_bounds(landscape, sides))
    if late := dict.fromkeys(names[side.target] for side in sides if side.end is End.OUT_OF_TIME):
        notes.append(f"Time ran out before the profiles of {listed(late)} were complete.")
    rows = [(names[k], value, rise) for k, value, rise in sorted(set(curves)) if rise < math.inf]
    kinds = [Verdict.FLAT, Verdict.ONE_SIDED, Verdict.IDENTIFIABLE]
    verdicts = [Verdict.INCOMPLETE if np.isnan(e).any() else kinds[np.isfinite(e).sum()] for e in ends]
    estimates = [_natural(anchor, target, target.at(landscape.optimum)) for target in landscape.targets]
    best = anchor.objective.to_natural(landscape.optimum).clip(anchor.lower, anchor.upper)
    return Profiles(
        parameters=pd.Series(best, anchor.names),
        value=landscape.best,
        improved=gain > GAIN_WORTH_NOTING,
        estimates=pd.Series(estimates, names),
        intervals=pd.DataFrame(ends, pd.Index(names, name="parameter"), ["lower", "upper"]),
        verdicts=pd.Series(list(map(str, verdicts)), names),
        curves=pd.DataFrame(rows, columns=["name", "value", "rise"]),
        threshold=landscape.limit**2 / 2,
        level=level,
        notes=tuple(notes),
    )


def _end(anchor: Anchor, target: Target, side: Side) -> float:
    if side.end is End.OPEN or side.limited_by:
        return side.sign * math.inf
    return _natural(anchor, target, side.reached) if side.end is End.CROSSED else math.nan


def _at_bounds(landscape: Landscape, sides: Sequence[Side]) -> NDArray[np.bool_]:
    """For each unknown, whether its profile ran into the lower bound, and into the upper."""
    reached = np.zeros((len(landscape.optimum), 2), dtype=bool)
    for side in sides:
        target = landscape.targets[side.target]
        if side.end is End.OPEN and side.reached == target.bound(side.sign):
            reached[target.index, int(side.sign > 0)] = True
    return reached


def _remarks(anchor: Anchor, target: Target, side: Side) -> Iterator[str]:
    word, reached = "upper" if side.sign > 0 else "lower", f"{_natural(anchor, target, side.reached):.4g}"
    if side.end in _REASONS:
        yield f"The {word} end of {target.name} is not known: {_REASONS[side.end].format(reached)}."
    if side.limited_by:
        others = listed(anchor.names[k] for k in side.limited_by)
        yield (
            f"Only the bounds of {others}, not the data, stop {target.name} at {reached}, so its {word} end "
            "is shown as infinite."
        )
    if side.end is End.OPEN and side.reached != target.bound(side.sign):
        yield (
            f"{target.name} could not be moved beyond {reached}, which the data allow. Its {word} end is "
            "shown as infinite, but nothing is known beyond that value."
        )
    if side.jump:
        yield f"The profile of {target.name} jumps at its {word} end, so the true end may lie further out."


def _natural(anchor: Anchor, target: Target, t: float) -> float:
    return t if target.index is None else anchor.unknowns[target.index].scale.undo(t)


def _cautions(anchor: Anchor, limit: float, level: float) -> Iterator[str]:
    count, freedom = anchor.count, max(anchor.freedom, 1)
    yield from anchor.scarcity()
    if anchor.priors:
        yield "The priors are part of what is profiled."
    if not anchor.has_noise or fits_noise(anchor.linearisation):
        # Exact for a linear model with one noise level, whose profile is a function of Student's t.
        covered = 2 * stdtr(freedom, math.sqrt(freedom * math.expm1(limit**2 / count))) - 1
        if 1 - covered > 1.6 * (1 - level):
            yield (
                f"The noise is estimated with only {freedom} of {count} degrees of freedom, so the intervals "
                f"are too narrow: they cover about {100 * covered:.0f} %, not {100 * level:g} %."
            )
