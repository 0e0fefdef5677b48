"""Algebraic states at a discontinuity, and how the slots move with its time."""

import math

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import load, native, offset, repeat, store
from ratelaw.runtime.native.structs import Doubles
from ratelaw.runtime.solver.functions import differentiate, evaluate_rates
from ratelaw.runtime.solver.linear import copy, factor, solve, solve_lanes
from ratelaw.runtime.solver.records import Run, Status
from ratelaw.runtime.solver.tangents import fail, link

# With so short a step the differential rows of `M - γJ` hold their states still, while the algebraic
# rows, which γ only scales, are solved.
FROZEN = 2.0**-200


@native
def _factor_frozen(run: Run) -> bool:
    differentiate(run, run.rates.partials, run.matrix.partials, run.rates.entries)
    return factor(run.matrix, FROZEN)


@native
def _newton_size(run: Run, delta: Doubles) -> float:
    """The length, in tolerances, of the Newton step from the present slots, which is left in `delta`."""
    if not evaluate_rates(run):
        return math.inf
    m = run.matrix
    for i in range(run.size):
        delta[i] = 0.0 if m.mass[i] else FROZEN * run.f[i]
    solve(m, delta)
    size = 0.0
    for i in range(run.size):
        delta[i] = 0.0 if m.mass[i] else delta[i]
        size += abs(delta[i]) / (run.floors[i] + run.rtol * abs(run.predicted[i]))
    return size


@native
def _solve_states(run: Run) -> bool:
    """Newton's method, damped until the next step would be shorter (Deuflhard's test)."""
    z, start = run.z, run.predicted
    for iteration in range(200):
        copy(z, start, run.width)
        evaluate_rates(run)
        size = _newton_size(run, run.correction) if _factor_frozen(run) else math.inf
        if not size < math.inf:
            if iteration > 2:
                return False
            for i in range(run.size):  # a guess such as 0 often sits on a singularity
                z[i] += 0.0 if run.matrix.mass[i] else 0.1 + 0.1 * abs(z[i]) + 0.01 * i
            continue
        damping = 1.0
        while damping > 1e-8:
            for i in range(run.size):
                z[i] = start[i] + damping * run.correction[i]
            if size < 1e-2 or _newton_size(run, run.psi) < size:
                break
            damping *= 0.5
        if size < 1e-2:
            return True
    return False


@native
def _solve_tangents(run: Run) -> None:
    t, m, rates, b = run.tangents, run.matrix, run.rates, run.lanes.predicted
    for lane in range(0, t.width, LANES):
        for i in range(run.size):
            store(b, i * LANES, repeat(0.0))
        for e in range(rates.entries):
            i, j = rates.rows[e], rates.columns[e]
            if m.mass[i] == 0.0 and t.live[j] and (j >= run.size or m.mass[j] != 0.0):
                term = FROZEN * m.partials[e] * load(offset(t.values, j * t.width), lane)
                store(b, i * LANES, load(b, i * LANES) + term)
        solve_lanes(m, b)
        for i in range(run.size):
            if m.mass[i] == 0.0:
                store(t.values, i * t.width + lane, load(b, i * LANES))
                t.live[i] = 1


@native
def make_consistent(run: Run) -> None:
    """Solve the algebraic rules, and their derivatives, with all other slots as they are."""
    if run.matrix.algebraic == 0:
        return
    if _solve_states(run) and _factor_frozen(run):
        _solve_tangents(run)
        return
    culprit = 0
    for i in range(run.size):  # the row with the smallest pivot
        if run.matrix.mass[i] == 0.0 and not abs(run.matrix.lu[i]) <= abs(run.matrix.lu[culprit]):
            culprit = i
    fail(run, Status.SINGULAR, culprit)


@native
def find_slopes(run: Run) -> None:
    """Put the time derivative of every state, algebraic ones included, into `run.f`."""
    evaluate_rates(run)
    m, rates = run.matrix, run.rates
    if m.algebraic and _factor_frozen(run):
        for i in range(run.size):
            run.f[i] *= m.mass[i]
        for e in range(m.entries, rates.entries):
            if rates.columns[e] == run.width:
                run.f[rates.rows[e]] += FROZEN * m.partials[e]
        # The algebraic rows carry the factor γ, so the rates of the other states enter at full size.
        solve(m, run.f)


@native
def shift(run: Run, sign: float) -> None:
    """Turn derivatives at a fixed time into those along the moving discontinuity (+1), or back (-1)."""
    t = run.tangents
    if t.live[run.cause_slot]:
        if sign < 0.0:
            make_consistent(run)
        find_slopes(run)
        for i in range(run.size):
            link(t, i, run.cause_slot, sign * run.f[i])
        t.live[run.width] = 0
        if sign > 0.0:
            link(t, run.width, run.cause_slot, 1.0)
