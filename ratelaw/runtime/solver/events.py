"""All that happens at one instant: switches flip, events are triggered and carried out.

A discontinuity whose time τ depends on the unknowns makes the sensitivities jump. Each flip and each
event is therefore wrapped in `shift`s by its own dτ, which is kept in the slot `cause_slot`.
"""

import math

from ratelaw.runtime.native.jit import native
from ratelaw.runtime.solver.algebraic import find_slopes, make_consistent, shift
from ratelaw.runtime.solver.functions import differentiate, evaluate
from ratelaw.runtime.solver.lags import INSTANT, fill_lags, lags_are_valid
from ratelaw.runtime.solver.records import MAX_CASCADE, MAX_EVENTS, Run, Status
from ratelaw.runtime.solver.switches import ARRIVING, differ, is_level, wanted_mode
from ratelaw.runtime.solver.tangents import assign, capture, fail, link, move, release


@native
def _date(run: Run, k: int) -> None:
    """For a switch that crosses its level, dτ = -dg / (dg/dt)."""
    switches, t = run.switches, run.tangents
    f, slot = switches.functions, switches.dates + k
    switches.dated[k] = 1
    t.live[slot] = 0
    find_slopes(run)
    differentiate(run, f.partials, run.slopes, f.entries)
    speed = 0.0
    for e in range(f.entries):
        if f.rows[e] == k and f.columns[e] <= run.width:
            speed += run.slopes[e] * (run.f[f.columns[e]] if f.columns[e] < run.size else 1.0)
    for e in range(f.entries):
        if f.rows[e] == k and speed != 0.0:
            link(t, slot, f.columns[e], -run.slopes[e] / speed)


@native
def _note_triggers(run: Run) -> None:
    """A trigger that the present cause has changed takes over its date."""
    events = run.events
    evaluate(run, events.triggers, run.out)
    for k in range(events.triggers.size):
        if run.out[k] != events.seen[k]:
            events.seen[k] = run.out[k]
            move(run, events.dates + k, run.cause_slot)


@native
def _flip(run: Run, k: int, mode: float, moment: int) -> None:
    switches = run.switches
    slot = switches.functions.targets[k]
    if run.tangents.width and moment != ARRIVING and switches.heading[k] == switches.heading[k]:
        if switches.dated[k] == 0:
            # A function that leaves a level where it has rested does so at no particular time.
            if switches.timed[k] or switches.resting[k] == 0:
                _date(run, k)
            else:
                run.tangents.live[switches.dates + k] = 0
        move(run, run.cause_slot, switches.dates + k)
    shift(run, 1.0)
    run.z[slot] = mode
    switches.last = k
    assign(run, run.derived)
    shift(run, -1.0)
    _note_triggers(run)


@native
def refresh(run: Run, moment: int) -> None:
    """Bring the lags, the switches and the algebraic states into agreement with the other slots."""
    switches, consistent = run.switches, run.matrix.algebraic == 0
    f = switches.functions
    for _ in range(100 * (f.size + 1)):
        if run.lags.sources.size:
            fill_lags(run)
        evaluate(run, f, switches.levels)
        evaluate(run, switches.clock, switches.lines)
        k, mode = 0, 0.0
        while k < f.size:  # a switch depends only on earlier ones
            mode = wanted_mode(run, k, moment)
            if differ(mode, run.z[f.targets[k]]):
                break
            k += 1
        if k < f.size:
            _flip(run, k, mode, moment)
            consistent = run.matrix.algebraic == 0
        elif consistent or run.status:
            if not lags_are_valid(run):
                fail(run, Status.BAD_LAG, 0)
            return
        else:
            make_consistent(run)
            consistent = True
    fail(run, Status.CHATTER, switches.last)


@native
def _schedule(run: Run, k: int) -> None:
    events = run.events
    event, place = events.events[k], 0
    while place < events.length and events.queued[place] >= 0:
        place += 1
    if place == events.capacity:
        fail(run, Status.TOO_MANY_PENDING, k)
        return
    held = events.held + place * events.stride
    move(run, run.cause_slot, events.dates + k)
    shift(run, 1.0)
    capture(run, event.timing, run.scratch_slot)
    delay = run.z[run.scratch_slot]
    move(run, held, run.cause_slot)
    link(run.tangents, held, run.scratch_slot, 1.0)
    if event.values_from_trigger_time:
        capture(run, event.values, held + 1)
    shift(run, -1.0)
    if not delay >= 0.0:
        fail(run, Status.BAD_DELAY, k)
    events.length = max(events.length, place + 1)
    events.count += 1
    events.queued[place], events.sequence[place] = k, events.count
    events.due[place] = run.z[run.width] + delay


@native
def _update_queue(run: Run) -> None:
    events = run.events
    _note_triggers(run)
    for k in range(events.triggers.size):
        slot = events.triggers.targets[k]
        if events.seen[k] != run.z[slot]:
            run.z[slot] = events.seen[k]
            if events.seen[k]:
                _schedule(run, k)
            elif events.events[k].persistent == 0:
                for place in range(events.length):
                    if events.queued[place] == k:
                        events.queued[place] = -1
    while events.length and events.queued[events.length - 1] < 0:
        events.length -= 1


@native
def _next_due(run: Run) -> int:
    """The place of the due event of highest priority, or -1.

    SBML asks for a random choice among equal priorities. The numbers are the same in every run, so that
    results repeat. Events without priority go in the order in which they were triggered.
    """
    events, now = run.events, run.z[run.width]
    chosen, best, ties = -1, -math.inf, 0
    for place in range(events.length):
        if events.queued[place] < 0 or events.due[place] > now + INSTANT * abs(now):
            continue
        evaluate(run, events.events[events.queued[place]].timing, run.out)
        priority = run.out[1]
        if chosen < 0 or priority > best:
            chosen, best, ties = place, priority, 1
        elif priority == best == -math.inf:
            chosen = place if events.sequence[place] < events.sequence[chosen] else chosen
        elif priority == best:
            ties += 1
            events.random = events.random * 6364136223846793005 + 1442695040888963407
            chosen = place if ((events.random >> 33) & 0x7FFFFFFF) % ties == 0 else chosen
    return chosen


@native
def _carry_out(run: Run, place: int) -> None:
    events = run.events
    event, held = events.events[events.queued[place]], events.held + place * events.stride
    events.queued[place] = -1
    move(run, run.cause_slot, held)
    shift(run, 1.0)
    if event.values_from_trigger_time == 0:
        capture(run, event.values, held + 1)
    release(run, event.values, held + 1)
    assign(run, event.effect)
    f = run.switches.functions
    for i in range(event.effect.size):
        for e in range(f.entries):
            if f.columns[e] == event.effect.targets[i]:
                run.switches.assigned[f.rows[e]] = 1
    assign(run, run.derived)
    shift(run, -1.0)


@native
def settle(run: Run, moment: int) -> None:
    """Carry out all that is due at this moment, and all that follows from it."""
    events, cascade = run.events, 0
    while run.status == 0:
        refresh(run, moment)
        _update_queue(run)
        place = _next_due(run)
        if place < 0:
            return
        cascade += 1
        if cascade > MAX_CASCADE or events.count > MAX_EVENTS:
            status = Status.EVENT_CASCADE if cascade > MAX_CASCADE else Status.TOO_MANY_EVENTS
            fail(run, status, events.queued[place])
        _carry_out(run, place)


@native
def next_event(run: Run) -> float:
    events, soonest = run.events, math.inf
    for place in range(events.length):
        if events.queued[place] >= 0:
            soonest = min(soonest, events.due[place])
    return soonest


@native
def leave_instant(run: Run) -> None:
    """Forget what held only for the present instant."""
    switches = run.switches
    run.tangents.live[run.cause_slot] = 0
    for k in range(switches.functions.size):
        mode = run.z[switches.functions.targets[k]]
        switches.heading[k], switches.dated[k], switches.assigned[k] = math.nan, 0, 0
        switches.resting[k] = is_level(mode)
