"""Forward sensitivities through the steps.

They need no iteration: with the matrix factored again at the converged state,
`(M - γJ) S = M Σ aⱼ Sₙ₋ⱼ + γ ∂f/∂p` is their exact step.

The adjoint differentiates the steps that were taken, so these must suit the sensitivities too, also
where the states rest. For that it takes along the probe: the sensitivity in one direction that mixes
all unknowns, solved roughly, with the factors that Newton's method used.
"""

import math

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import largest, load, native, offset, repeat, store, total
from ratelaw.runtime.native.structs import Doubles
from ratelaw.runtime.solver.functions import differentiate
from ratelaw.runtime.solver.history import lane_row
from ratelaw.runtime.solver.linear import clear, copy, factor, solve, solve_lanes, subtract_product
from ratelaw.runtime.solver.records import EPSILON, MAX_ORDER, SET, Run
from ratelaw.runtime.solver.tangents import record

# A sensitivity below this share of its state is held to the tolerance of that share. Rounding in a large
# state would otherwise pass for an error in a small sensitivity, and stall the steps.
STATE_SHARE = 1e-3
MOST_ROUNDING = 1e-8  # the relative tolerance up to which that of sensitivities gives way to rounding
SCATTER = 2**31 - 1  # a prime, so that its multiples visit every remainder
PROBE_ITERATIONS = 4
PROBE_RESIDUE = 0.1  # what may be left of the iteration's error, in tolerances


@native
def open_lanes(run: Run) -> None:
    """Move the states' derivatives into the history, and list the terms of ∂f/∂p."""
    t, lanes, rates = run.tangents, run.lanes, run.rates
    first, count = lane_row(run, run.history.head), lanes.blocks * lanes.stride
    for i in range(run.size, run.width if t.taping else 0):
        first[i] = 0.0
    for i in range(run.size):
        if t.live[i] == 0:
            clear(offset(t.values, i * t.width), t.width)
            if t.taping:
                record(t, SET, i, i, 0.0)
        t.live[i] = 1
        if t.taping:
            first[i] = t.values[i * t.width]
        else:
            for b in range(lanes.blocks):
                store(first, b * lanes.block + i * LANES, load(t.values, i * t.width + b * LANES))
    terms = 0
    entries = rates.entries - run.matrix.entries
    for k in range(entries):
        # In a scattered order, so that neighbouring terms seldom wait for the same sum.
        e = run.matrix.entries + k * SCATTER % entries
        if t.live[rates.columns[e]]:
            derivative = offset(t.values, rates.columns[e] * t.width)
            for lane in range(count):
                if derivative[lane] != 0.0:
                    lanes.sources[terms], lanes.weights[terms] = e, derivative[lane]
                    lanes.targets[terms] = (
                        (lane >> 3) * lanes.block + rates.rows[e] * lanes.stride + (lane & 7)
                    )
                    terms += 1
        elif t.taping:  # the steps pass an adjoint to every constant, and here it must end
            record(t, SET, rates.columns[e], rates.columns[e], 0.0)
    lanes.terms = terms


@native
def interpolate_tangent(run: Run, state: int, count: int) -> None:
    """Put the derivative of a state into its slot, with the `count` weights that `interpolate` left."""
    h, t, lanes = run.history, run.tangents, run.lanes
    for block in range(lanes.blocks):
        i = block * lanes.block + state * lanes.stride
        value = repeat(0.0)
        for j in range(count):
            past = lane_row(run, h.head - j)
            value += h.weights[j] * (repeat(past[i]) if t.taping else load(past, i))
        store(t.values, state * t.width + block * LANES, value)


@native
def _distance(run: Run, values: Doubles, others: Doubles) -> float:
    """The root mean square difference, in tolerances, in the worst lane of one block; or NaN."""
    lanes, squares = run.lanes, repeat(0.0)
    for i in range(0, lanes.block, LANES):
        scaled = (load(values, i) - load(others, i)) / (
            load(lanes.floors, i) + lanes.rtol * abs(load(values, i))
        )
        squares += scaled * scaled
    return math.sqrt((largest(squares) if lanes.stride > 1 else total(squares)) / run.size) / lanes.tolerance


@native
def _set_tolerances(run: Run) -> None:
    """Rounding grows with the largest pivot, and no shorter step makes up for it."""
    lanes, m, pivots = run.lanes, run.matrix, repeat(0.0)
    if run.rtol < MOST_ROUNDING:
        for i in range(0, run.width, LANES):
            pivots = max(load(m.mass, i) / abs(load(m.lu, i)), pivots)
    lanes.rtol = max(run.rtol, min(100.0 * EPSILON * largest(pivots), MOST_ROUNDING))
    floors, share = lanes.floors, STATE_SHARE * lanes.rtol
    if run.tangents.taping:
        for i in range(0, run.width, LANES):
            store(floors, i, load(run.floors, i) + share * abs(load(run.z, i)))
    else:
        for i in range(run.size):
            store(floors, i * LANES, repeat(run.floors[i] + share * abs(run.z[i])))


@native
def _extrapolate(run: Run, points: int) -> None:
    """Put `Σ aⱼ Sₙ₋ⱼ` into the new row, and the prediction into `lanes.predicted`."""
    lanes, head = run.lanes, run.history.head
    new, predicted = lane_row(run, head + 1), lanes.predicted
    # Unrolled to the highest order, with the spare terms made zero, so that all stays in registers.
    a, b, last = run.corrector, run.predictor, points - 1
    s0, s1, s2 = lane_row(run, head), lane_row(run, head - min(1, last)), lane_row(run, head - min(2, last))
    s3, s4 = lane_row(run, head - min(3, last)), lane_row(run, head - min(4, last))
    s5 = lane_row(run, head - last)
    for j in range(points, MAX_ORDER + 1):
        a[j] = b[j] = 0.0
    a1, a2, a3, a4, b1, b2, b3, b4, b5 = a[1], a[2], a[3], a[4], b[1], b[2], b[3], b[4], b[5]
    for i in range(0, lanes.blocks * lanes.block, LANES):
        newest = load(s0, i)
        d1, d2 = load(s1, i) - newest, load(s2, i) - newest
        d3, d4 = load(s3, i) - newest, load(s4, i) - newest
        store(new, i, newest + (a1 * d1 + a2 * d2 + a3 * d3 + a4 * d4))
        store(predicted, i, newest + (b1 * d1 + b2 * d2 + b3 * d3 + b4 * d4 + b5 * (load(s5, i) - newest)))


@native
def _solve_probe(run: Run, new: Doubles, gamma: float) -> bool:
    """Correct the prediction until it solves the step's equation, whose right-hand side is in `new`."""
    m, residual, known = run.matrix, run.lanes.residual, run.correction
    copy(new, known, run.width)
    copy(run.lanes.predicted, new, run.width)
    for iteration in range(PROBE_ITERATIONS):
        exact = iteration == PROBE_ITERATIONS - 1
        if exact and not factor(m, gamma):
            return False
        damping = 2.0 * m.gamma / (gamma + m.gamma)
        for i in range(0, run.width, LANES):
            store(residual, i, repeat(0.0))
        subtract_product(m.partials, m.product, m.entries, new, residual)
        for i in range(0, run.width, LANES):
            store(residual, i, load(known, i) - gamma * load(residual, i) - load(new, i))
        solve(m, residual)
        for i in range(0, run.width, LANES):
            before = load(new, i)
            store(new, i, before + damping * load(residual, i))
            store(residual, i, before)
        if _distance(run, new, residual) * max(run.contraction, abs(1.0 - damping), 0.02) <= PROBE_RESIDUE:
            break
    return True


@native
def step_lanes(run: Run, points: int, gamma: float) -> float:
    """Advance the sensitivities, and return their distance from their prediction; NaN if that fails."""
    m, lanes, new = run.matrix, run.lanes, lane_row(run, run.history.head + 1)
    differentiate(run, run.rates.partials, m.partials, run.rates.entries)
    _set_tolerances(run)
    _extrapolate(run, points)
    for i in range(lanes.blocks * run.size if m.algebraic else 0):
        store(new, i * LANES, load(new, i * LANES) * m.mass[i % run.size])
    partials, sources, targets, weights = m.partials, lanes.sources, lanes.targets, lanes.weights
    for term in range(lanes.terms):
        new[targets[term]] += gamma * weights[term] * partials[sources[term]]
    if run.tangents.taping:
        return _distance(run, new, lanes.predicted) if _solve_probe(run, new, gamma) else math.nan
    run.jacobian_age = 0
    if not factor(m, gamma):
        return math.nan
    error = 0.0
    for start in range(0, lanes.blocks * lanes.block, lanes.block):
        solve_lanes(m, offset(new, start))
        distance = _distance(run, offset(new, start), offset(lanes.predicted, start))
        if distance != distance:
            return distance
        error = max(error, distance)
    return error


@native
def lane_miss(run: Run, count: int, weights: Doubles) -> float:
    """The distance of the last step's sensitivities from a combination of the `count` before them."""
    lanes, head = run.lanes, run.history.head
    miss = 0.0
    for start in range(0, lanes.blocks * lanes.block, lanes.block):
        newest = offset(lane_row(run, head), start)
        for i in range(0, lanes.block, LANES):
            change = repeat(0.0)
            for j in range(count):
                change += weights[j] * (load(lane_row(run, head - 1 - j), start + i) - load(newest, i))
            store(lanes.predicted, i, load(newest, i) + change)
        miss = max(miss, _distance(run, newest, lanes.predicted))
    return miss
