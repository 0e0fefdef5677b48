"""When switches change mode: at times known in advance, or at roots within a step.

A function passes through a level in two moves, onto it and off it, and events may fire at each. So
`x >= 1`, `x == 1` and `x > 1` all become true in their turn, however briefly.
"""

import math

from ratelaw.runtime.native.jit import native
from ratelaw.runtime.solver.functions import differentiate, evaluate
from ratelaw.runtime.solver.history import interpolate, row, time_of
from ratelaw.runtime.solver.lags import INSTANT, fill_lags
from ratelaw.runtime.solver.records import EPSILON, Run

# The three moments of one instant.
ARRIVING, AT, LEAVING = -1, 0, 1

ROUNDING = 1e-12  # the relative change of a state that counts as none
GOLDEN = 0.6180339887498949


@native
def _sign(value: float) -> float:
    return 1.0 if value > 0.0 else -1.0 if value < 0.0 else value


@native
def _whole(value: float) -> float:
    """Rounded down."""
    if not abs(value) < 1e15:
        return value
    return float(math.floor(value))


@native
def is_level(mode: float) -> bool:
    """Even modes are on a level, and odd ones beside it."""
    return mode == 2.0 * _whole(0.5 * mode)


@native
def differ(a: float, b: float) -> bool:
    """As `!=`, except that NaN equals NaN."""
    return a != b and (a == a or b == b)


@native
def _margin(run: Run, k: int, value: float) -> float:
    """How far the function of a switch is inside its present mode."""
    switches = run.switches
    mode = run.z[switches.functions.targets[k]]
    if switches.rounding[k]:
        return (0.0 if is_level(mode) else 0.5) - abs(value - 0.5 * mode)
    return mode * value if mode else -abs(value)


@native
def _mode_of(run: Run, k: int, value: float) -> float:
    switches = run.switches
    if switches.slack[k] > 0.0 and _margin(run, k, value) > -switches.slack[k]:
        return run.z[switches.functions.targets[k]]
    if switches.rounding[k]:
        return 2.0 * _whole(value) + (value != _whole(value))
    return _sign(value)


@native
def _timed_mode(run: Run, k: int, moment: int) -> float:
    """Times are compared, not values, so that a switch is on its level at the stop computed for it."""
    switches, now = run.switches, run.z[run.width]
    start, slope = switches.lines[2 * k], switches.lines[2 * k + 1]
    level = _whole(start + slope * now + 0.5) if switches.rounding[k] else 0.0
    if abs((level - start) / slope - now) <= INSTANT * abs(now):
        switches.heading[k] = 2.0 * level + _sign(slope)
        return 2.0 * level + moment * _sign(slope)
    switches.heading[k] = math.nan
    return _mode_of(run, k, start + slope * now)


@native
def wanted_mode(run: Run, k: int, moment: int) -> float:
    """The mode that a switch should have, given `levels` and `lines`."""
    switches = run.switches
    if switches.timed[k]:
        return _timed_mode(run, k, moment)
    heading, value = switches.heading[k], switches.levels[k]
    if heading == heading:
        # An event that hardly moves the function leaves the crossing as it is, which ends a series of
        # ever closer events. One that puts it exactly on the level means it, and re-arms the switch.
        reset = switches.assigned[k] and value == (_whole(value) if switches.rounding[k] else 0.0)
        if abs(value - switches.pinned[k]) <= switches.wobble[k] and not reset:
            if moment == LEAVING:
                return heading
            return 2.0 * _whole(value + 0.5) if switches.rounding[k] else 0.0
        switches.heading[k], switches.slack[k] = math.nan, 0.0
    return _mode_of(run, k, value)


@native
def next_stop(run: Run, periodic: bool) -> float:
    """The next time at which a timed comparison, or if `periodic` a timed rounding, changes."""
    switches, now = run.switches, run.z[run.width]
    soonest = math.inf
    for k in range(switches.functions.size):
        if switches.timed[k] and (switches.rounding[k] != 0) == periodic:
            start, slope = switches.lines[2 * k], switches.lines[2 * k + 1]
            level = 0.5 * (run.z[switches.functions.targets[k]] + _sign(slope)) if periodic else 0.0
            stop = (level - start) / slope
            if now + INSTANT * abs(now) < stop < soonest:
                soonest = stop
    return soonest


@native
def _look(run: Run, t: float) -> bool:
    """Go to the local time t in the last step, and say whether a watched switch has changed by then."""
    switches = run.switches
    interpolate(run, t)
    if run.lags.sources.size:
        fill_lags(run)
    evaluate(run, switches.functions, switches.levels)
    for k in range(switches.functions.size):
        mode = run.z[switches.functions.targets[k]]
        if switches.timed[k] == 0 and differ(_mode_of(run, k, switches.levels[k]), mode):
            return True
    return False


@native
def _closest_approach(run: Run, k: int, low: float, high: float) -> float:
    """A time in the step at which a switch has changed, sought where switch k comes nearest; or inf."""
    best, best_margin = low, math.inf
    t = high - GOLDEN * (high - low)
    for _ in range(32):
        if _look(run, t):
            return t
        margin = _margin(run, k, run.switches.levels[k])
        if margin < best_margin:
            best, best_margin, t = t, margin, best
        if t < best:
            low = t
        else:
            high = t
        wider_above = high - best > best - low
        t = best + (1.0 - GOLDEN) * (high - best if wider_above else low - best)
    return math.inf


@native
def _suspect_time(run: Run, start: float, end: float) -> float:
    """A time in the last step by which a switch has changed, or inf."""
    h, switches = run.history, run.switches
    new, old, older = row(h, h.head), row(h, h.head - 1), row(h, max(h.head - 2, h.first))
    before = start - time_of(h, max(h.head - 2, h.first))
    found = math.inf
    for k in range(switches.functions.size):
        i = run.width + k
        if switches.timed[k]:
            continue
        if differ(_mode_of(run, k, new[i]), run.z[switches.functions.targets[k]]):
            found = min(found, end)
            continue
        margin = _margin(run, k, new[i])
        if before > 0.0:
            # The function may have crossed and come back if it bends by as much as it is away.
            bend = abs((new[i] - old[i]) - (old[i] - older[i]) * (end - start) / before)
            reach = 2.0 * bend * (end - start) / (end - start + before) + abs(new[i] - run.predicted[i])
            if min(margin, _margin(run, k, old[i])) + switches.slack[k] < reach:
                found = min(found, _closest_approach(run, k, start, end))
        if margin > switches.slack[k] and found == math.inf:
            switches.slack[k] = 0.0
    return found


@native
def find_root(run: Run) -> float:
    """The first local time in the last step at which a switch changes, or inf."""
    h = run.history
    low = time_of(h, h.head - 1)
    high = _suspect_time(run, low, time_of(h, h.head))
    if high < math.inf:
        for _ in range(64):
            middle = 0.5 * (low + high)
            if high - low <= 2.0 * EPSILON * high:
                break
            if _look(run, middle):
                high = middle
            else:
                low = middle
    return high


@native
def pin_crossings(run: Run, t: float) -> None:
    """Note which switches cross at the root t, and how much of their functions is integration error."""
    switches = run.switches
    f = switches.functions
    _look(run, t)
    for k in range(f.size):
        value, before = switches.levels[k], run.z[f.targets[k]]
        mode = _mode_of(run, k, value)
        run.out[k] = switches.timed[k] == 0 and differ(mode, before)
        if run.out[k]:
            # A root can be exact. The function then goes on through the level, unless it stays there.
            if is_level(mode) and row(run.history, run.history.head)[run.width + k] != value:
                mode += _sign(mode - before)
            switches.heading[k], switches.pinned[k] = mode, value
            switches.slack[k] = switches.wobble[k] = 0.0
    differentiate(run, f.partials, run.slopes, f.entries)
    for e in range(f.entries):
        state = f.columns[e]
        if run.out[f.rows[e]] and state < run.size and abs(run.slopes[e]) < math.inf:
            noise = abs(run.slopes[e]) * (run.floors[state] + run.rtol * abs(run.z[state]))
            switches.slack[f.rows[e]] += noise
            # Solving algebraic rules again moves a function by as much as the integration error.
            switches.wobble[f.rows[e]] += (
                noise if run.matrix.algebraic else ROUNDING * abs(run.slopes[e] * run.z[state])
            )
