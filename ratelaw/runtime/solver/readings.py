"""Observables, their likelihood and its derivatives, at the times of the measurements."""

import math

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import load, native, offset, store
from ratelaw.runtime.solver.functions import evaluate_finite
from ratelaw.runtime.solver.history import interpolate
from ratelaw.runtime.solver.lags import fill_lags
from ratelaw.runtime.solver.records import (
    CURVATURE,
    JACOBIAN,
    LINEAR,
    LOG10,
    NORMAL,
    READ,
    SQUARES,
    UNSCORED,
    Readout,
    Run,
    Status,
)
from ratelaw.runtime.solver.sensitivities import interpolate_tangent
from ratelaw.runtime.solver.tangents import fail, link, propagate, put, record

LN10 = math.log(10.0)


@native
def go_to(run: Run, t: float) -> int:
    """Fill the slots of the states for the local time t in the last step."""
    count = interpolate(run, t)
    if run.tangents.taping and run.lanes.blocks:
        record(run.tangents, READ, run.history.head, 0, t)
    return count


@native
def _add_curvature(run: Run, slot: int, weight: float) -> None:
    """The lower triangle, and a little more, of `weight` times a derivative's outer product."""
    t = run.tangents
    if t.live[slot]:
        derivative = offset(t.values, slot * t.width)
        for i in range(run.group.lanes):
            factor, line = weight * derivative[i], offset(run.lane_curvature, i * t.width)
            if factor != 0.0:
                for j in range(0, i + 1, LANES):
                    store(line, j, load(line, j) + factor * load(derivative, j))


@native
def _score(run: Run, readout: Readout, reading: int, value: float, noise: float) -> None:
    """Add a measurement's cost, its gradient and its Fisher information.

    With r the residual on the observable's scale, the cost is r², or (r/σ)²/2 + ln σ for normal noise, or
    |r/σ| + ln σ for Laplace noise. The terms that depend on the data alone are in `run.constant`.
    """
    slope = 1.0
    if readout.scale != LINEAR:
        base = LN10 if readout.scale == LOG10 else 1.0
        value, slope = math.log(value) / base, 1.0 / (value * base)
    residual = value - run.readings.data[reading]
    if not abs(residual) < math.inf:
        fail(run, Status.BAD_OBSERVABLE, reading)
    if readout.score == SQUARES:
        cost, by_value, value_weight = residual * residual, 2.0 * residual, 2.0
        by_noise = noise_weight = 0.0
    else:
        if noise != run.last_noise:
            run.last_noise, run.last_log_noise = noise, math.log(noise)
            if not 0.0 < noise < math.inf:
                fail(run, Status.BAD_NOISE, reading)
        inverse = 1.0 / noise
        scaled, value_weight = residual * inverse, inverse * inverse
        if readout.score == NORMAL:
            cost, by_value, noise_weight = 0.5 * scaled * scaled, scaled * inverse, 2.0 * value_weight
        else:
            cost, by_value, noise_weight = abs(scaled), ((scaled > 0) - (scaled < 0)) * inverse, value_weight
        by_noise = inverse - by_value * scaled
        cost += run.last_log_noise
    run.cost += cost
    if run.tangents.width:
        link(run.tangents, run.cost_slot, run.scratch_slot, by_value * slope)
        link(run.tangents, run.cost_slot, run.scratch_slot + 1, by_noise)
        if run.mode == CURVATURE:
            _add_curvature(run, run.scratch_slot, value_weight * slope * slope)
            _add_curvature(run, run.scratch_slot + 1, noise_weight)


@native
def _keep_jacobian(run: Run, size: int, place: int) -> None:
    t, group = run.tangents, run.group
    for i in range(size):
        if t.live[run.scratch_slot + i]:
            derivative = offset(t.values, (run.scratch_slot + i) * t.width)
            for lane in range(group.lanes):
                unknown = group.unknowns[lane]
                run.value_jacobian[(place + i) * run.unknowns + unknown] = (
                    derivative[lane] * run.chain[unknown]
                )


@native
def take_readings(run: Run, last: int, count: int) -> None:
    """Take the next reading, and those before `last` that share its time.

    `count` is what `go_to` returned, or 0 if the slots have their derivatives already.
    """
    readings, first, reading = run.readings, run.reading, run.reading
    if readings.times[first] < math.inf:
        run.z[run.width] = readings.times[first]
    if run.lags.sources.size:
        fill_lags(run)
    while reading < last and readings.times[reading] == readings.times[first]:
        readout, place = readings.readouts[readings.kinds[reading]], readings.places[reading]
        for i in range(readout.placeholders):
            operand = readings.operands[reading] + i
            put(run, readout.first_placeholder + i, readings.sources[operand], readings.numbers[operand])
        values = offset(run.values, place)
        evaluate_finite(run, readout.map, values)
        if run.tangents.width:
            if count and run.tangents.taping == 0:
                for i in range(readout.states):
                    interpolate_tangent(run, readout.state_list[i], count)
            propagate(run, readout.map, run.scratch_slot)
            if run.mode == JACOBIAN:
                _keep_jacobian(run, readout.map.size, place)
        if readout.score != UNSCORED:
            _score(run, readout, reading, values[0], values[1])
        reading += 1
    run.reading, run.unread_steps = reading, 0
