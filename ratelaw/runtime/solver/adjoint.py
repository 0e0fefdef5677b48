"""The discrete adjoint: the tape and the steps, backwards. Its cost does not grow with the unknowns.

A step `y = Σ aⱼ yₙ₋ⱼ + γ f(y)` passes the adjoint ȳ of its result on as `λ = (I - γJ)⁻ᵀ ȳ`: `aⱼ λ` to
the earlier steps and `γ λᵀ ∂f/∂c` to the constants.
"""

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import gather, largest, load, native, offset, repeat, store, total, unit
from ratelaw.runtime.native.structs import Doubles, Integers
from ratelaw.runtime.solver.functions import differentiate
from ratelaw.runtime.solver.history import bdf, dense_weights, row, time_of
from ratelaw.runtime.solver.linear import SMALLEST_PIVOT, clear, copy, factor
from ratelaw.runtime.solver.records import ADD, READ, SET, Matrix, Run, Status
from ratelaw.runtime.solver.tangents import fail

GAMMA = LANES - 1  # where the formula of a step keeps it


@native
def _factor_batch(m: Matrix, partials: Doubles, entries: int, formulas: Doubles, count: int) -> bool:
    """Factor the matrices of `count` steps, one in each lane. False if a pivot is unsound."""
    lu, bounds, updates, places = m.lu, m.bounds, m.updates, m.places
    for e in range(m.length):
        store(lu, e * LANES, repeat(1.0 if e < m.size else 0.0))
    gammas = repeat(0.0)
    for lane in range(count):
        gammas += unit(lane) * formulas[lane * LANES + GAMMA]
    for e in range(m.entries):
        place = places[e] * LANES
        store(lu, place, load(lu, place) - gammas * gather(offset(partials, e), entries))
    inverses = repeat(0.0)
    for r in range(m.size):
        inverse = 1.0 / load(lu, m.order[r] * LANES)
        store(lu, m.order[r] * LANES, inverse)
        inverses += abs(inverse)
        beside, length = offset(lu, bounds[2 * r + 1] * LANES), bounds[2 * r + 2] - bounds[2 * r + 1]
        for e in range(bounds[2 * r], bounds[2 * r + 1]):
            multiplier = load(lu, e * LANES) * inverse
            store(lu, e * LANES, multiplier)
            for u in range(length):
                place = updates[u] * LANES
                store(lu, place, load(lu, place) - multiplier * load(beside, u * LANES))
            updates = offset(updates, length)
        for u in range(length):
            store(beside, u * LANES, load(beside, u * LANES) * inverse)
    return largest(inverses) < 1.0 / SMALLEST_PIVOT + m.width


@native
def _substitute_transposed(lu: Doubles, spacing: int, steps: Integers, count: int, b: Doubles) -> None:
    for e in range(count - 1, -1, -1):
        step = steps[e]
        b[(step >> 16) & 0xFFFF] -= lu[(step >> 32) * spacing] * b[step & 0xFFFF]


@native
def _solve_transposed(m: Matrix, lu: Doubles, spacing: int, b: Doubles) -> None:
    """With factors that lie `spacing` apart."""
    n, order = m.size, m.order
    if m.pivoted:
        for i in range(n):
            b[i] /= m.dense[i * n + i]
            for j in range(i + 1, n):
                b[j] -= m.dense[i * n + j] * b[i]
        for i in range(n - 1, -1, -1):
            for j in range(i):
                b[j] -= m.dense[i * n + j] * b[i]
        for i in range(n - 1, -1, -1):
            b[i], b[m.swaps[i]] = b[m.swaps[i]], b[i]
        return
    _substitute_transposed(lu, spacing, m.upper, m.upper_count, b)
    for r in range(m.sparse):
        b[order[r]] *= lu[order[r] * spacing]
    for k in range(m.stride):
        m.work[k] = b[order[m.sparse + k]] if m.sparse + k < n else 0.0
    for k in range(n - m.sparse):
        products = repeat(0.0)
        for i in range(0, m.stride, LANES):
            products += load(m.block, k * m.stride + i) * load(m.work, i)
        b[order[m.sparse + k]] = total(products)
    _substitute_transposed(lu, spacing, m.lower, m.lower_count, b)


@native
def _spread(run: Run, adjoint: Doubles, newest: int, count: int, weights: Doubles) -> None:
    for j in range(count):
        target, weight = offset(run.step_adjoints, (newest - j) * run.width), weights[j]
        for i in range(0, run.width, LANES):
            store(target, i, load(target, i) + weight * load(adjoint, i))


@native
def _linearise(run: Run, step: int, partials: Doubles, formula: Doubles) -> None:
    h = run.history
    t = time_of(h, step)
    formula[0], formula[GAMMA] = 1.0, t - time_of(h, step - 1)
    if h.orders[step] > 1:
        formula[GAMMA] = bdf(h, step - 1, h.orders[step], t, run.predictor, formula)
    copy(row(h, step), run.z, run.width)
    run.z[run.width] = h.origins[step] + t
    differentiate(run, run.rates.partials, partials, run.rates.entries)


@native
def _unwind_steps(run: Run, first: int, last: int) -> None:
    m, batch, entries = run.matrix, run.batch, run.rates.entries
    rows, columns, adjoints = run.rates.rows, run.rates.columns, run.adjoints
    for newest in range(last, first, -LANES):
        count = min(LANES, newest - first)
        for lane in range(count):
            formula = offset(run.batch_formulas, lane * LANES)
            _linearise(run, newest - lane, offset(run.batch_partials, lane * entries), formula)
        clear(offset(run.batch_partials, count * entries), (LANES - count) * entries)
        batched = batch.size > 0 and _factor_batch(
            batch, run.batch_partials, entries, run.batch_formulas, count
        )
        for lane in range(count):
            step, formula = newest - lane, offset(run.batch_formulas, lane * LANES)
            partials = offset(run.batch_partials, lane * entries)
            adjoint = offset(run.step_adjoints, step * run.width)
            if batched:
                _solve_transposed(batch, offset(batch.lu, lane), LANES, adjoint)
            else:
                copy(partials, m.partials, m.entries)
                if not factor(m, formula[GAMMA]):
                    fail(run, Status.BAD_GRADIENT, 0)
                _solve_transposed(m, m.lu, 1, adjoint)
            _spread(run, adjoint, step - 1, run.history.orders[step], formula)
            gamma = formula[GAMMA]
            for e in range(m.entries, entries):
                weight = gamma * adjoint[rows[e]]
                adjoints[columns[e]] += partials[e] * weight if weight != 0.0 else 0.0
    for i in range(run.size):
        adjoints[i] += run.step_adjoints[first * run.width + i]


@native
def backward(run: Run) -> None:
    """Leave the derivative of the cost by each slot's first value in `run.adjoints`."""
    t, h, adjoints = run.tangents, run.history, run.adjoints
    clear(adjoints, run.snapshot_slot + run.slots)
    clear(run.step_adjoints, (h.head + 1) * run.width)
    adjoints[run.cost_slot], last = 1.0, h.head
    for position in range(t.length - 1, -1, -1):
        kind, target, source = t.tape[3 * position], t.tape[3 * position + 1], t.tape[3 * position + 2]
        if kind in (ADD, SET):
            adjoint = adjoints[target]
            if adjoint != 0.0:
                adjoints[source] += t.factors[position] * adjoint
                if kind == SET:
                    adjoints[target] = 0.0
        elif kind == READ:
            _spread(run, adjoints, target, dense_weights(h, target, t.factors[position]), h.weights)
            for i in range(0, run.width, LANES):
                store(adjoints, i, repeat(0.0))
        else:
            copy(offset(run.segment_slots, source * run.slots), run.z, run.slots)
            _unwind_steps(run, target, last)
            last = target - 1
