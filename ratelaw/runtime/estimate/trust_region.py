"""The native loop of the bounded Gauss-Newton trust-region solver.

As in NL2SOL (Dennis, Gay and Welsch), a secant estimate of the terms that Gauss-Newton leaves out is
kept, and used while it predicts the gains better than Gauss-Newton alone.
"""

import math

from ratelaw.runtime.estimate.trust_state import WINDOW, Ending, Trust
from ratelaw.runtime.estimate.trust_step import dot, propose
from ratelaw.runtime.native.jit import native, offset, run_entry
from ratelaw.runtime.native.structs import Doubles

LARGEST_RADIUS = 4.0
SMALLEST_RADIUS = 1e-11
PATIENCE = 30.0  # windows at the present pace within which a search must be able to reach its rival


@native
def _quadratic(s: Trust, matrix: Doubles) -> float:
    result = 0.0
    for i in range(s.size):
        result += s.step[i] * dot(offset(matrix, i * s.size), s.step, s.size)
    return 0.5 * result


@native
def _update_secant(s: Trust) -> None:
    n, change, missed = s.size, s.work, s.right
    for i in range(n):
        change[i] = s.trial_gradient[i] - s.gradient[i]
        both = dot(offset(s.curvature, i * n), s.step, n) + dot(offset(s.trial_curvature, i * n), s.step, n)
        missed[i] = change[i] - 0.5 * both
    bend, old = dot(change, s.step, n), abs(2.0 * _quadratic(s, s.secant))
    shrink = min(1.0, abs(dot(missed, s.step, n)) / old) if old > 0.0 else 1.0
    for i in range(n):
        missed[i] -= shrink * dot(offset(s.secant, i * n), s.step, n)
    along = dot(missed, s.step, n)
    for i in range(n):
        for j in range(n):
            entry = shrink * s.secant[i * n + j]
            if bend > 0.0:
                a, b = change[i] / bend, change[j] / bend
                entry += missed[i] * b + a * missed[j] - along * a * b
            s.secant[i * n + j] = entry if abs(entry) < math.inf else 0.0


@native
def _accept(s: Trust) -> None:
    s.value = s.trial_value
    for i in range(s.size):
        s.x[i], s.gradient[i] = s.trial[i], s.trial_gradient[i]
    for i in range(s.size * s.size):
        s.curvature[i] = s.trial_curvature[i]


@native
def _judge(s: Trust) -> None:
    """Compare the gain with the promise: choose the model and the radius, and keep a better point."""
    gain = s.value - s.trial_value
    plain = -dot(s.gradient, s.step, s.size) - _quadratic(s, s.curvature)
    augmented = plain - _quadratic(s, s.secant)
    promise = augmented if s.augmented else plain
    negligible = s.absolute + s.relative * abs(s.value)
    # A step that the radius cut short says nothing about what is left to gain.
    small = abs(promise) <= negligible and abs(gain) <= negligible and s.length < 0.85 * s.radius
    s.small_steps = s.small_steps + 1 if small else 0
    if not (gain > 0.0 and gain > 0.25 * promise):
        s.radius = (0.5 if gain > 0.0 else 0.3) * min(s.radius, s.length)
    elif gain > 0.7 * promise:
        s.radius = min(max(s.radius, 2.0 * s.length), LARGEST_RADIUS)
    s.augmented = abs(gain - augmented) < (1.0 if s.augmented else 0.5) * abs(gain - plain)
    if gain > 0.0:
        _update_secant(s)
        _accept(s)


@native
def _ending(s: Trust) -> int:
    place = s.evaluations % WINDOW
    progress = s.values[place] - s.value if s.evaluations > WINDOW else math.inf
    s.values[place] = s.value
    if s.cancel[0]:
        return Ending.CANCELLED.value
    if not s.value < math.inf:
        return Ending.FAILED.value
    if s.value <= s.target:
        return Ending.TARGET.value
    if s.small_steps >= 2:
        return Ending.CONVERGED.value
    negligible = s.absolute + s.relative * abs(s.value)
    if s.radius < SMALLEST_RADIUS or progress <= negligible or s.value - PATIENCE * progress > s.rival:
        return Ending.STALLED.value
    return Ending.BUDGET.value if s.evaluations >= s.max_evaluations else Ending.RUNNING.value


@native
def _forget(s: Trust) -> None:
    s.value, s.damping, s.small_steps, s.augmented = math.inf, 0.0, 0, 0
    for i in range(s.size):
        s.gradient[i] = 0.0
    for i in range(s.size * s.size):
        s.curvature[i] = s.secant[i] = 0.0


@native
def advance(s: Trust) -> None:
    """Search until the end, or take in one evaluation by the caller and propose the next."""
    if s.evaluations == 0:
        _forget(s)
    while True:
        if s.evaluate:
            run_entry(s.evaluate, s.run)
            s.trial_value = s.run.value
        s.evaluations += 1
        for i in range(s.size):
            if not abs(s.trial_curvature[i * s.size + i]) < 1e150:
                s.trial_value = math.inf
        if s.evaluations > 1:
            _judge(s)
        elif s.trial_value < math.inf:
            _accept(s)
        s.ending = _ending(s)
        if s.ending:
            return
        propose(s)
        if s.length == 0.0:
            s.ending = Ending.CONVERGED.value
        if s.ending or s.evaluate == 0:
            return
