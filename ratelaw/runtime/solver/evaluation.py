"""The entry point: one evaluation of a problem, all experiments and the likelihood included."""

import math

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import native, offset, run_entry, run_kernel
from ratelaw.runtime.solver.algebraic import make_consistent
from ratelaw.runtime.solver.events import leave_instant, refresh
from ratelaw.runtime.solver.functions import UNDERSHOOT
from ratelaw.runtime.solver.linear import all_finite, clear, copy
from ratelaw.runtime.solver.readings import LN10
from ratelaw.runtime.solver.records import (
    ADJOINT,
    CURVATURE,
    LINEAR,
    LOG10,
    RING,
    VALUE,
    Group,
    Period,
    Run,
    Status,
)
from ratelaw.runtime.solver.segments import run_period
from ratelaw.runtime.solver.switches import ARRIVING
from ratelaw.runtime.solver.tangents import assign, fail, move, put

PROBE_TOLERANCE = 100.0  # times that of the states
FINE_SCALE = 1e-30  # of the absolute tolerance, in a second attempt
SMALLEST_SCALE = 1e-12  # of a state's absolute tolerance, beside that of the largest state


@native
def _set_unknowns(run: Run) -> None:
    """Derivatives are taken along a typical change of each unknown, so that one tolerance suits them all."""
    for k in range(run.unknowns):
        scale = run.scales[k]
        if run.natural_given == 0:
            x = run.x[k]
            run.natural[k] = x if scale == LINEAR else math.pow(10.0, x) if scale == LOG10 else math.exp(x)
        if scale == LINEAR:
            run.seeds[k] = max(abs(run.natural[k]), run.typical[k])
            run.chain[k] = 1.0 / run.seeds[k]
        else:
            run.seeds[k], run.chain[k] = run.natural[k], LN10 if scale == LOG10 else 1.0


@native
def _seed(run: Run, group: Group) -> None:
    t, lanes = run.tangents, run.lanes
    t.taping, t.length, run.segments = run.mode == ADJOINT and group.adjoint != 0, 0, 0
    t.width = 0 if run.mode == VALUE else LANES if t.taping else (group.lanes + LANES - 1) & -LANES
    lanes.blocks = (min(group.dynamic, t.width) + LANES - 1) >> 3 if run.size else 0
    lanes.block, lanes.stride = (run.width, 1) if t.taping else (run.size * LANES, LANES)
    lanes.tolerance = PROBE_TOLERANCE if t.taping else 1.0
    for slot in range(run.snapshot_slot):
        t.live[slot] = 0
    for lane in range(group.lanes if t.width else 0):
        slot = run.unknown_slots[group.unknowns[lane]]
        clear(offset(t.values, slot * t.width), t.width)
        # The irrational factor keeps the unknowns from cancelling in the probe.
        size = 1.0 + 0.5 * math.sin(float(lane)) if t.taping else 1.0
        t.values[slot * t.width + (0 if t.taping else lane)] = size * run.seeds[group.unknowns[lane]]
        t.live[slot] = 1
    if run.mode == CURVATURE:
        clear(run.lane_curvature, t.width * t.width)


@native
def _change(run: Run, period: Period) -> None:
    run.tangents.live[run.cause_slot] = 0
    assign(run, period.values)
    for i in range(period.copies):
        put(run, period.targets[i], period.sources[i], period.numbers[i])
    assign(run, period.effect)


@native
def _forget_crossings(run: Run) -> None:
    leave_instant(run)
    clear(run.switches.slack, run.switches.functions.size)
    run.history.origin = run.z[run.width]


@native
def _scale_tolerances(run: Run, atol: float) -> None:
    """The absolute tolerance is meant for states of size 1. Those that start smaller get a smaller one.

    Else the growth of a tiny inoculum would be damped away unnoticed. It rises with the state, to `ceiling`.
    """
    common = 0.0
    for i in range(run.size):
        common = max(common, abs(run.z[i]))
    common = common if 0.0 < common < 1.0 else 1.0
    run.floor_per_size, run.ceiling = atol, atol * common
    for i in range(run.history.width):
        size = abs(run.z[i]) if i < run.size else 0.0
        run.floors[i] *= min(max(size, SMALLEST_SCALE * common), common) if size > 0.0 else common


@native
def _begin(run: Run, period: Period, atol: float) -> None:
    z, events = run.z, run.events
    copy(run.start_values, z, run.slots)
    for k in range(run.unknowns):
        z[run.unknown_slots[k]] = run.natural[k]
    z[run.width] = period.start
    run.history.head, run.lags.jump_count = -1, 0
    for i in range(run.history.width):
        run.floors[i] = atol
    events.length, events.count, events.random = 0, 0, 1
    for k in range(events.triggers.size):
        events.seen[k] = z[events.triggers.targets[k]]
    _forget_crossings(run)
    assign(run, run.guess)
    _change(run, period)
    # Initial values and algebraic states may depend on each other, through any number of the latter.
    for _ in range(100 if run.matrix.algebraic else 1):
        copy(z, run.lags.start, run.slots if run.lags.sources.size else 0)
        copy(z, run.before, run.width)
        assign(run, run.initial)
        assign(run, run.derived)
        refresh(run, ARRIVING)
        moved = False
        for i in range(run.size):
            moved |= abs(z[i] - run.before[i]) > 1e-3 * (run.floors[i] + run.rtol * abs(z[i]))
        if run.status or not moved:
            break
    if run.matrix.algebraic:
        if moved:
            fail(run, Status.SINGULAR, 0)
        assign(run, run.initial)
        make_consistent(run)
    _scale_tolerances(run, atol)


@native
def _branch(run: Run, period: Period, first: bool) -> None:
    """Go on from the pre-equilibration, which is kept for the experiments that share it."""
    for slot in range(run.slots):
        if first:
            move(run, run.snapshot_slot + slot, slot)
        else:
            move(run, slot, run.snapshot_slot + slot)
    run.z[run.width], run.events.length = period.start, 0
    if run.lags.sources.size:  # the past is the steady state
        h = run.history
        copy(offset(h.rows, h.head * h.width), h.rows, h.width)
        h.head, h.times[0], h.origins[0], h.orders[0], run.lags.jump_count = 0, 0.0, -1e300, 0, 0
    _forget_crossings(run)
    refresh(run, ARRIVING)


@native
def _collect(run: Run, group: Group) -> None:
    t, n = run.tangents, run.unknowns
    if t.taping:
        if t.length > t.capacity or run.segments > run.segment_capacity:
            fail(run, Status.TAPE_FULL, 0)
            return
        run_entry(run.backward, run)
    for i in range(group.lanes):
        k = group.unknowns[i]
        if t.taping:
            run.gradient[k] += run.adjoints[run.unknown_slots[k]] * run.seeds[k] * run.chain[k]
        elif t.live[run.cost_slot]:
            run.gradient[k] += t.values[run.cost_slot * t.width + i] * run.chain[k]
        for j in range(i + 1 if run.mode == CURVATURE else 0):
            other = group.unknowns[j]
            run.curvature[k * n + other] += (
                run.lane_curvature[i * t.width + j] * run.chain[k] * run.chain[other]
            )
            run.curvature[other * n + k] = run.curvature[k * n + other]


@native
def _run_group(run: Run, group: Group, atol: float) -> None:
    run.group, run.cost, run.last_noise = group, 0.0, math.nan
    _seed(run, group)
    run.history.mask = -1 if run.tangents.taping or run.lags.sources.size else RING - 1
    for index in range(group.count):
        period = group.periods[index]
        run.experiment = period.experiment
        if index == 0:
            _begin(run, period, atol)
        else:
            if period.branch:
                _branch(run, period, index == 1)
            _change(run, period)
            assign(run, run.derived)
        run_period(run, period)
        if run.status:
            return
    run.value += run.cost
    if run.mode != VALUE:
        _collect(run, group)


@native
def _run_group_finely(run: Run, group: Group) -> None:
    """An observable has sunk below the absolute tolerance, and so lost its logarithm: follow it further."""
    reading, experiment, run.status = run.culprit, run.experiment, 0
    place = run.readings.places[reading]
    value = run.values[place]
    _run_group(run, group, FINE_SCALE * run.atol)
    if run.status > Status.CANCELLED.value:
        run.status, run.culprit, run.experiment = Status.BAD_OBSERVABLE.value, reading, experiment
        run.values[place] = value


@native
def _add_priors(run: Run) -> None:
    terms = run.prior_values
    run_kernel(run.priors.values, run.x, terms)
    for i in range(run.priors.size // 3):
        k = run.prior_unknowns[i]
        if not terms[3 * i] < math.inf:
            fail(run, Status.OUTSIDE_PRIOR, k)
        run.value += terms[3 * i]
        run.gradient[k] += terms[3 * i + 1]
        if run.mode == CURVATURE:
            run.curvature[k * run.unknowns + k] += max(terms[3 * i + 2], 0.0)


@native
def evaluate(run: Run) -> None:
    """Evaluate the requested groups. If that fails, the value is inf and the status says why."""
    run.status, run.value, run.steps = 0, 0.0, 0
    clear(run.gradient, run.unknowns)
    if run.mode == CURVATURE:
        clear(run.curvature, run.unknowns * run.unknowns)
    _set_unknowns(run)
    if run.first_group == 0:
        run.value = run.constant
        if run.with_priors and run.priors.size:
            _add_priors(run)
    for index in range(run.first_group, run.last_group):
        if run.status == 0:
            _run_group(run, run.groups[index], run.atol)
            if (
                run.status == Status.BAD_OBSERVABLE.value
                and abs(run.values[run.readings.places[run.culprit]]) < UNDERSHOOT * run.atol
            ):
                _run_group_finely(run, run.groups[index])
    if not abs(run.value) < math.inf:
        fail(run, Status.OVERFLOW, 0)
    for k in range(run.unknowns if run.mode != VALUE else 0):
        if not all_finite(offset(run.gradient, k), 1):
            fail(run, Status.BAD_GRADIENT, -1 - k)
    if run.status:
        run.value = math.inf
