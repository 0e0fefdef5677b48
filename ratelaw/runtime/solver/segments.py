"""Integration from one discontinuity to the next, and on to a steady state."""

import math

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import largest, load, native, offset, repeat
from ratelaw.runtime.solver.events import leave_instant, next_event, settle
from ratelaw.runtime.solver.functions import evaluate_rates
from ratelaw.runtime.solver.history import lane_row, row, time_of
from ratelaw.runtime.solver.lags import INSTANT, next_echo
from ratelaw.runtime.solver.linear import copy
from ratelaw.runtime.solver.readings import go_to, take_readings
from ratelaw.runtime.solver.records import EPSILON, MAX_EVENTS, RING, SEGMENT, Period, Run, Status
from ratelaw.runtime.solver.sensitivities import interpolate_tangent, open_lanes
from ratelaw.runtime.solver.stepper import JACOBIAN_LIFE, fill_monitors, step
from ratelaw.runtime.solver.switches import AT, LEAVING, find_root, next_stop, pin_crossings
from ratelaw.runtime.solver.tangents import fail, record

# A state is steady if, at its present speed, it would move by less than its tolerance in the time that
# has passed, and in this time at least. A small rate alone would pass slow drifts and linear growth.
STEADY_HORIZON = 1e4
STEADY_LIMIT = 1e20  # the time after which there is no steady state
CALM_PERIODS = 100  # a periodic input counts as switched off after this many periods without effect
MAX_CHATTER = 1000  # roots in a row with hardly a step between them

# How a segment ends.
STOP, ROOT, STEADY = range(3)


@native
def _open(run: Run) -> None:
    """Start the history afresh from the slots."""
    h, lags = run.history, run.lags
    if (h.head & h.mask) + RING >= h.capacity:
        fail(run, Status.RECORD_FULL, 0)
        return
    fill_monitors(run, h.head + 1)
    jumped = h.head < 0
    for i in range(run.width + run.switches.functions.size, h.width if lags.sources.size else 0):
        old = row(h, max(h.head, 0))[i]
        jumped |= abs(row(h, h.head + 1)[i] - old) > run.floors[i] + run.rtol * abs(old)
    if jumped and lags.sources.size:
        lags.jumps[lags.jump_count] = h.origin
        lags.jump_count += 1
    h.head += 1
    h.first, place = h.head, h.head & h.mask
    h.times[place], h.origins[place], h.orders[place] = 0.0, h.origin, 0
    copy(run.z, row(h, h.head), run.width)
    if run.lanes.blocks:
        open_lanes(run)


@native
def _choose_first_step(run: Run, span: float) -> None:
    run.order, run.hold, run.starting, run.contraction, run.jacobian_age = 0, 0, 1, 1.0, JACOBIAN_LIFE
    run.h, run.resolution = 1e-6 * span, 1e-4 * span
    finite = evaluate_rates(run)
    for i in range(run.size):
        if not finite and not abs(run.f[i] + run.z[i]) < math.inf:
            fail(run, Status.NOT_FINITE, i)
        speed = abs(run.f[i]) * run.matrix.mass[i] / (run.floors[i] + run.rtol * abs(run.z[i]))
        run.h = min(run.h, 1.0 / speed)


@native
def _close(run: Run, t: float) -> None:
    """Leave the history at the local time t, with all that it knows put back into the slots."""
    count = go_to(run, t)
    if run.lanes.blocks:
        for i in range(run.size):
            interpolate_tangent(run, i, count)


@native
def _keep_segment(run: Run) -> None:
    """Note for the adjoint that steps begin here, and with which constants."""
    record(run.tangents, SEGMENT, run.history.head, run.segments, 0.0)
    if run.segments < run.segment_capacity:
        copy(run.z, offset(run.segment_slots, run.segments * run.slots), run.slots)
    run.segments += 1


@native
def _states_moved(run: Run, tolerance: float, noise: float) -> bool:
    """Whether the last step changed a state by more than `tolerance` tolerances and a relative `noise`."""
    new, old = row(run.history, run.history.head), row(run.history, run.history.head - 1)
    for i in range(0, run.width, LANES):
        allowed = tolerance * load(run.floors, i) + (tolerance * run.rtol + noise) * abs(load(new, i))
        if largest(abs(load(new, i) - load(old, i)) - allowed) > 0.0:
            return True
    return False


@native
def _lanes_moved(run: Run, tolerance: float, noise: float) -> bool:
    """As `_states_moved`. A sensitivity inherits the rounding noise of its state."""
    new, old = lane_row(run, run.history.head), lane_row(run, run.history.head - 1)
    for j in range(0, run.lanes.blocks * run.lanes.block, LANES):
        value, i = load(new, j), j % run.lanes.block
        size = abs(value) + abs(load(run.z, i) if run.tangents.taping else repeat(run.z[i >> 3]))
        allowed = tolerance * load(run.lanes.floors, i) + (tolerance * run.lanes.rtol + noise) * size
        if largest(abs(value - load(old, j)) - allowed) > 0.0:
            return True
    return False


@native
def _steadiness(run: Run) -> int:
    """After a step: -1 if something is moving, 1 if all is steady, 0 if the step was too short to tell.

    Speeds come from the steps, since rates magnify the error of a stiff state. Rounding in the rates
    lets conserved totals drift in proportion to the fastest of them, and that much is allowed for.
    """
    h, m = run.history, run.matrix
    t = time_of(h, h.head)
    length = t - time_of(h, h.head - 1)
    tolerance = length / max(t, STEADY_HORIZON)
    if _states_moved(run, 1.0, 1e-4):
        return -1
    fastest = 0.0
    for e in range(m.entries):
        if m.entry_rows[e] == m.entry_columns[e]:
            fastest = max(fastest, abs(m.partials[e]) * m.mass[m.entry_rows[e]])
    drift = 4.0 * EPSILON * fastest * length
    noise = drift + 8.0 * EPSILON
    if _states_moved(run, tolerance, noise) or _lanes_moved(
        run, 10.0 * run.lanes.tolerance * tolerance, 10.0 * noise
    ):
        return -1
    return 1 if max(drift, tolerance * run.rtol) >= 8.0 * EPSILON and length > 0.01 * t else 0


@native
def _next_stop(run: Run, end: float) -> float:
    """The next discontinuity whose time is known. Those that are periodic need not end for a steady state."""
    once = min(next_stop(run, False), next_event(run), next_echo(run))
    run.may_rest = end == math.inf and once == math.inf
    stop = min(once, next_stop(run, True))
    return stop if stop < end * (1.0 - INSTANT * math.copysign(1.0, end)) else end


@native
def _rests(run: Run, stop: float) -> bool:
    """After a step towards a steady state: whether it is reached."""
    steadiness = _steadiness(run)
    if steadiness < 0:
        run.calm = 0
    return steadiness > 0 if stop == math.inf else run.calm > CALM_PERIODS


@native
def _run_segment(run: Run, period: Period) -> int:
    """Step to the next discontinuity, taking the readings on the way, and say which kind it is."""
    h, times, now = run.history, run.readings.times, run.z[run.width]
    _open(run)
    if run.status:
        return STOP
    stop = _next_stop(run, period.end)
    limit, t, root, steady = stop - now, 0.0, math.inf, False
    _choose_first_step(run, limit if limit < math.inf else 1.0)
    if run.tangents.taping and run.lanes.blocks:
        _keep_segment(run)
    while t < limit and root == math.inf and not steady:
        step(run, limit)
        if run.status:
            return STOP
        t = time_of(h, h.head)
        if run.switches.watched:
            root = find_root(run)
            t = min(t, root)
        # Readings at a discontinuity wait until it has been dealt with.
        reached = now + t - (INSTANT * abs(now + t) if t in (limit, root) else 0.0)
        while run.reading < period.last and times[run.reading] < reached:
            take_readings(run, period.last, go_to(run, times[run.reading] - now))
        run.unread_steps += 1
        if period.end == math.inf:
            run.resolution = max(run.resolution, 1e-4 * t)
            if run.may_rest and (run.reading == period.last or times[run.reading] == math.inf):
                steady = _rests(run, stop) and root == math.inf
        if not steady and (run.unread_steps > run.max_steps or (period.end == math.inf and t > STEADY_LIMIT)):
            fail(run, Status.NO_STEADY_STATE if period.end == math.inf else Status.TOO_MANY_STEPS, 0)
        if run.cancel[0]:
            fail(run, Status.CANCELLED, 0)
    if root < math.inf:
        pin_crossings(run, root)
    _close(run, t)
    if t == limit:
        run.z[run.width] = stop
    return STEADY if steady else STOP if t == limit else ROOT


@native
def run_period(run: Run, period: Period) -> None:
    """Integrate from the present slots, taking the period's readings.

    If another period follows, it ends on arrival: what is due there waits for that one's changes.
    """
    h, z, times = run.history, run.z, run.readings.times
    run.reading, run.unread_steps, run.calm = period.first, 0, 0
    chatter = 0
    for _ in range(MAX_EVENTS):
        now = h.origin = z[run.width]
        settle(run, AT)
        while (
            run.status == 0 and run.reading < period.last and times[run.reading] <= now + INSTANT * abs(now)
        ):
            take_readings(run, period.last, 0)
            z[run.width] = now
        if run.status or now >= period.end - INSTANT * abs(now):
            return
        settle(run, LEAVING)
        leave_instant(run)
        ending = _run_segment(run, period)
        if ending == STEADY and run.reading < period.last:
            take_readings(run, period.last, 0)
        if run.status or ending == STEADY or (period.continues and z[run.width] == period.end):
            return
        run.calm += 1
        if ending == STOP and period.end < math.inf:
            run.unread_steps = 0
        hardly_moved = ending == ROOT and h.head - h.first < 6 and z[run.width] - now < 1e-6 * abs(now)
        chatter = chatter + 1 if hardly_moved else 0
        if chatter > MAX_CHATTER:
            break
    fail(run, Status.CHATTER, run.switches.last)
