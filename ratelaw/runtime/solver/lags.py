"""`delay`: the delayed expressions are monitors, so their past is in the history."""

import math

from ratelaw.runtime.native.jit import native, run_kernel
from ratelaw.runtime.solver.history import dense_weights, row, time_of
from ratelaw.runtime.solver.records import EPSILON, Run

# Times closer than this, relatively, are one instant: 0.1 + 0.2 is the time 0.3.
INSTANT = 8 * EPSILON


@native
def _past_value(run: Run, lag: int, t: float, nudge: float) -> float:
    """The sign of `nudge` picks the side, if the source jumped at time t."""
    h, lags = run.history, run.lags
    if h.head < 0 or t + nudge < h.origins[0]:
        lags.start[run.width] = t
        run_kernel(lags.past.values, lags.start, lags.work)
        return lags.work[lag]
    # First the segment, since a step that a root cut short reaches into the next one.
    low, high = 0, h.head
    while low < high:
        middle = (low + high + 1) >> 1
        if h.origins[middle] <= t + nudge:
            low = middle
        else:
            high = middle - 1
    low, origin = 0, h.origins[high]
    while low < high:
        middle = (low + high) >> 1
        if h.origins[middle] < origin or origin + time_of(h, middle) < t + nudge:
            low = middle + 1
        else:
            high = middle
    # A lag shorter than the step extrapolates, with an error that the monitor's test bounds.
    value = 0.0
    for j in range(dense_weights(h, low, t - h.origins[low])):
        value += h.weights[j] * row(h, low - j)[run.width + run.switches.functions.size + lag]
    return value


@native
def fill_lags(run: Run) -> None:
    """Put the delayed values for the present time and states into their slots."""
    lags, z = run.lags, run.z
    count, now = lags.sources.size, z[run.width]
    for _ in range(count):  # a duration, or a source with no lag, may use another delayed value
        run_kernel(lags.durations.values, z, lags.lengths)
        changed = False
        for lag in range(count):
            length, slot = lags.lengths[lag], lags.sources.targets[lag]
            nudge = INSTANT * (abs(now) + abs(length))
            if now - run.history.origin > 2.0 * nudge:
                nudge = -nudge  # within a segment the limit from the left holds
            if length > 0.0:
                value = _past_value(run, lag, now - length, nudge)
            elif length == 0.0:
                run_kernel(lags.sources.values, z, lags.work)
                value = lags.work[lag]
            else:
                value = math.nan
            changed |= value != z[slot]
            z[slot] = value
        if not changed:
            break


@native
def lags_are_valid(run: Run) -> bool:
    valid = True
    for lag in range(run.lags.sources.size):
        valid &= run.lags.lengths[lag] >= 0.0
    return valid


@native
def next_echo(run: Run) -> float:
    """When a jump of a source next comes through its lag."""
    lags, now = run.lags, run.z[run.width]
    soonest = math.inf
    for lag in range(lags.sources.size):
        for jump in range(lags.jump_count):
            echo = lags.jumps[jump] + lags.lengths[lag]
            if echo > now + INSTANT * abs(now):
                soonest = min(soonest, echo)
                break
    return soonest
