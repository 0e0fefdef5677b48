"""One side of one profile: from the optimum outwards, to where the likelihood has fallen far enough.

Steps are chosen in z = √(2 rise), in which the profile of a linear model is a straight line.
"""

import math
import time
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ratelaw.errors import SimulationError
from ratelaw.runtime.features import Features
from ratelaw.runtime.identify.anchor import TOUCHING, Anchor
from ratelaw.runtime.identify.refit import Hold, refit
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import Objective

MOST_POINTS = 300

_STRIDE = 0.4  # in z
_GROWTH = 2.5  # of the step
_BRACKET = 4e-3  # the width at which a crossing is interpolated, as a share of its distance
_FAR = 1e8  # first steps after which an unbounded direction counts as open
_WALKING, _CHECKING = 2e-4, 1e-6  # the log-likelihood that a fit may leave ungained
_RESTART = 0.5  # a gain in log-likelihood after which walking on from the old optimum is pointless


class End(Enum):
    CROSSED = auto()
    OPEN = auto()  # a bound or a constraint came first
    FAILED = auto()  # the model could not be evaluated
    UNSETTLED = auto()
    OUT_OF_TIME = auto()


@dataclass(frozen=True)
class Point:
    t: float  # the profiled quantity: an unknown on its search scale, or a prediction
    x: Vector
    value: float  # of the objective
    feasible: bool = True
    held: bool = True  # False if a prediction could be pushed no further
    converged: bool = True
    checked: bool = False  # fitted again, from more starts and more accurately


@dataclass(frozen=True)
class Target:
    """The unknown at `index`, or else a prediction."""

    name: str
    index: int | None
    feature: Features | None
    lower: float
    upper: float
    logarithmic: bool
    error: float  # of t, from the Fisher information, and no larger than a plausible change
    tangent: Vector  # how the optimal unknowns follow t, likewise

    def bound(self, sign: int) -> float:
        return self.upper if sign > 0 else self.lower

    def at(self, x: Vector) -> float:
        return float(self.feature(x, False).values[0] if self.feature else x[self.index])


@dataclass(frozen=True)
class Landscape:
    """What all sides share. `limit` is the z at the ends of an interval."""

    anchor: Anchor
    objective: Objective
    targets: tuple[Target, ...]
    optimum: Vector
    best: float
    limit: float
    deadline: float

    def rise(self, point: Point) -> float:
        return self.anchor.rise(point.value, self.best)

    def z(self, point: Point) -> float:
        return math.sqrt(2 * max(self.rise(point), 0.0))


@dataclass(frozen=True)
class Side:
    target: int
    sign: int
    points: tuple[Point, ...] = ()
    end: End | None = None  # None until it has been walked
    reached: float = math.nan  # the crossing, or else the furthest t within the threshold
    jump: bool = False  # the profile leaps over the threshold
    limited_by: tuple[int, ...] = ()  # the unknowns whose bounds, not the data, make it cross


def walk(landscape: Landscape, side: Side) -> Side:
    """Carry on from the points that the side has."""
    return _Walk(landscape, side).run()


class _Walk:
    def __init__(self, landscape: Landscape, side: Side) -> None:
        self.landscape, self.side, self.sign = landscape, side, side.sign
        self.target = target = landscape.targets[side.target]
        self.centre = Point(target.at(landscape.optimum), landscape.optimum, landscape.best)
        self.points = [self.centre, *(p for p in side.points if self.distance(p) > 0)]
        self.bound = target.bound(side.sign)
        span = target.upper - target.lower
        self.longest = max(0.5, span / 40) if target.logarithmic else span / 10
        self.step = min(_STRIDE * target.error, self.longest)
        self.unit = landscape.anchor.unit(landscape.best)
        self.widths: list[float] = []  # of the bracket, since the last check
        #: Starts that were extrapolated from the path have missed the valley, so its direction is computed.
        self.narrow = False

    def distance(self, point: Point) -> float:
        return self.sign * (point.t - self.centre.t)

    def run(self) -> Side:
        landscape = self.landscape
        for _ in range(MOST_POINTS):
            self.points.sort(key=self.distance)
            k = max(k for k, point in enumerate(self.points) if landscape.z(point) <= landscape.limit)
            inside, outside = self.points[k], next(iter(self.points[k + 1 :]), None)
            if time.time() > landscape.deadline:
                return self.ended(End.OUT_OF_TIME, inside.t)
            if landscape.rise(inside) < -_RESTART:
                break
            blocked = not inside.held and (outside is None or outside.value == math.inf)
            if blocked or inside.t == self.bound or self.distance(inside) > _FAR * self.target.error:
                return self.ended(End.OPEN, inside.t)
            tangent = self.tangent(inside, previous := self.points[k - 1] if k else None)
            if outside is None:
                self.points.append(self.stride(inside, previous, tangent))
            elif abs(outside.t - inside.t) > self.resolution(outside):
                self.points.append(point := self.refine(inside, outside, tangent))
                if not outside.converged and landscape.z(point) <= landscape.limit:
                    # In a narrow valley a long step fails where a shorter one does not.
                    self.points[k + 1] = self.advance(outside.t, point, self.tangent(point, inside))
            elif not outside.checked:
                self.points[k + 1] = self.check(inside, outside, tangent)
            elif self.target.index is not None and not self.narrow and self.is_abrupt(inside, outside):
                self.narrow = True
                self.points[k + 1] = self.check(inside, outside, tangent)
            else:
                return self.crossing(inside, outside)
        return self.ended(End.UNSETTLED, inside.t)

    def ended(self, end: End, reached: float) -> Side:
        return Side(self.side.target, self.sign, tuple(self.points), end, reached)

    def is_abrupt(self, inside: Point, outside: Point) -> bool:
        """The profile leaps, or cannot be evaluated, although no constraint stands in the way."""
        return outside.feasible and self.landscape.z(outside) - self.landscape.z(inside) > _STRIDE

    def resolution(self, point: Point) -> float:
        """A share both of the distance from the optimum and of the value itself."""
        distance = max(self.distance(point), 1e-6 * self.target.error)
        size = 1.0 if self.target.logarithmic else max(abs(point.t), 1e-2 * distance)
        return _BRACKET * min(distance, size)

    def tangent(self, inside: Point, previous: Point | None) -> Vector:
        if previous is None or previous.value == math.inf or previous.t == inside.t:
            return self.target.tangent
        return (inside.x - previous.x) / (inside.t - previous.t)

    def valley(self, point: Point) -> Vector:
        """How the unknowns must follow t to keep the simulations as they are: a damped Gauss-Newton step.

        It is solved with the root of the information, whose square would lose a narrow valley to rounding.
        """
        anchor, objective, index = self.landscape.anchor, self.landscape.objective, self.target.index
        try:
            root = objective.linearise(point.x).information_root / math.sqrt(self.unit)
        except SimulationError:
            return self.target.tangent
        free = (objective.lower < point.x) & (point.x < objective.upper)
        free[index] = False
        damping = np.diag(np.where(anchor.logarithmic, 1.0, 1 / anchor.size)[free])
        change = np.append(root[:, index], np.zeros(len(damping)))
        direction = np.zeros(len(point.x))
        direction[free] = -np.linalg.lstsq(np.vstack([root[:, free], damping]), change)[0]
        return direction

    def advance(
        self, t: float, inside: Point, tangent: Vector, *others: Vector, gain: float = _WALKING
    ) -> Point:
        tangents = (tangent, self.valley(inside)) if self.narrow else (tangent,)
        start = self.nearer(t, inside.x, *(inside.x + (t - inside.t) * each for each in tangents), *others)
        return self.solve(t, inside, start, gain)

    def stride(self, inside: Point, previous: Point | None, tangent: Vector) -> Point:
        if previous is not None and previous.value < math.inf and previous.t != inside.t:
            last, climbed = abs(inside.t - previous.t), self.landscape.z(inside) - self.landscape.z(previous)
            wanted = _STRIDE * last / abs(climbed) if climbed else math.inf
            self.step = min(max(wanted, 0.3 * self.step), _GROWTH * max(last, self.step), self.longest)
        t = min(max(inside.t + self.sign * self.step, self.target.lower), self.target.upper)
        return self.advance(t, inside, tangent)

    def refine(self, inside: Point, outside: Point, tangent: Vector) -> Point:
        """Interpolate in z, but bisect if that is slow, and never step by less than closes the bracket."""
        low, high, width = self.landscape.z(inside), self.landscape.z(outside), abs(outside.t - inside.t)
        self.widths.append(width)
        slow = len(self.widths) > 4 and width > self.widths[-5] / 2
        share = 0.5 if slow or high == math.inf else min(self.landscape.limit - low, _STRIDE) / (high - low)
        least = min(0.8 * self.resolution(outside) / width, 0.5)
        share = min(max(share, least), 1 - least)
        t = inside.t + share * (outside.t - inside.t)
        return self.advance(t, inside, tangent, inside.x + share * (outside.x - inside.x))

    def check(self, inside: Point, outside: Point, tangent: Vector) -> Point:
        """A fit that is stuck too high would end the interval too early, so try again from elsewhere."""
        t, optimum = outside.t, self.centre.x
        best = self.advance(t, inside, tangent, outside.x, gain=_CHECKING)
        best = best if best.held else outside
        for start in (optimum, optimum + (t - self.centre.t) * self.target.tangent):
            other = self.solve(t, inside, self.nearer(t, start), _WALKING, min(inside.value, best.value))
            best = other if other.value < inside.value else best
        self.widths.clear()
        return replace(best, checked=True)

    def crossing(self, inside: Point, outside: Point) -> Side:
        if not outside.feasible or (outside.value == math.inf and outside.t == self.bound):
            return self.ended(End.OPEN, inside.t)
        if outside.value == math.inf or not outside.converged:
            return self.ended(End.FAILED if outside.value == math.inf else End.UNSETTLED, inside.t)
        low, high = self.landscape.z(inside), self.landscape.z(outside)
        t = inside.t + (outside.t - inside.t) * (self.landscape.limit - low) / (high - low)
        crossed = self.ended(End.CROSSED, t)
        return replace(crossed, jump=self.is_abrupt(inside, outside), limited_by=self.limiting(inside))

    def limiting(self, last: Point) -> tuple[int, ...]:
        """Other unknowns on their bounds, if most of the rise goes away when those bounds are widened."""
        landscape = self.landscape
        anchor, lower, upper = landscape.anchor, landscape.objective.lower, landscape.objective.upper
        others = (np.arange(len(lower)) != self.target.index) & (lower < upper)
        margin = TOUCHING * np.where(anchor.logarithmic, 1.0, np.minimum(np.abs(last.x), anchor.reach))
        low, high = others & (last.x - lower < margin), others & (upper - last.x < margin)
        if not (low | high).any():
            return ()
        # Linear bounds move by a factor, so that none changes its sign.
        with np.errstate(invalid="ignore"):
            lowest = np.where(anchor.logarithmic, lower - 2, lower / 100.0 ** np.sign(lower))
            highest = np.where(anchor.logarithmic, upper + 2, upper * 100.0 ** np.sign(upper))
        bounds = np.where(low, lowest, lower), np.where(high, highest, upper)
        along = self.centre.x + (last.t - self.centre.t) * self.target.tangent
        starts = (last.x, np.where(low | high, along.clip(*bounds), self.nearer(last.t, along)))
        fits = (self.solve(last.t, self.centre, start, bounds=bounds) for start in starts)
        freed = next((fit for fit in fits if fit.held and landscape.z(fit) < landscape.limit / 2), None)
        if freed is None:
            return ()
        best = refit(anchor, landscape.objective, self.centre.x, _WALKING, self.unit, bounds=bounds)
        if anchor.rise(freed.value, best.value) > landscape.limit**2 / 8:
            return ()
        beyond = np.maximum(lower - freed.x, freed.x - upper) > margin
        # Some leave their bounds at the optimum as well, whatever the profiled quantity is.
        own = beyond & (np.abs(freed.x - best.x) > 10 * margin)
        return tuple(np.flatnonzero(own if own.any() else beyond).tolist())

    def nearer(self, t: float, *starts: Vector) -> Vector:
        """The best start, within the bounds and with the unknown at t. For a prediction, the last usable."""
        objective, index = self.landscape.objective, self.target.index
        placed = [start.clip(objective.lower, objective.upper) for start in starts]
        if index is None:
            usable = (x for x in placed[:0:-1] if math.isfinite(objective(x) + self.target.at(x)))
            return next(usable, placed[0])
        for x in placed:
            x[index] = t
        return min(placed, key=objective) if len(placed) > 1 else placed[0]

    def solve(
        self,
        t: float,
        inside: Point,
        start: Vector,
        gain: float = _WALKING,
        rival: float = math.inf,
        bounds: tuple[Vector, Vector] | None = None,
    ) -> Point:
        landscape, target = self.landscape, self.target
        hold = None
        if target.feature:
            tolerance = 0.05 * max(abs(t - inside.t), 1e-2 * self.resolution(inside))
            hold = Hold(target.feature, t, self.step / _STRIDE, tolerance)
        found = refit(
            landscape.anchor,
            landscape.objective,
            start,
            gain,
            self.unit,
            fixed=() if target.index is None else [target.index],
            hold=hold,
            bounds=bounds,
            rival=rival,
            max_evaluations=1000 if gain == _CHECKING else 150,
        )
        if hold and found.value < math.inf:
            t = target.at(found.x)
            if self.sign * (t - inside.t) <= 0:  # it would not move at all
                return replace(inside, held=False)
        return Point(t, np.array(found.x), found.value, found.feasible, found.held, found.converged)
