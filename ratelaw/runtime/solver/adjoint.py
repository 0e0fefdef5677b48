"""The discrete adjoint: the tape and the steps, backwards. Its cost does not grow with the unknowns.

A step `y = Σ aⱼ yₙ₋ⱼ + γ f(y)` passes the adjoint ȳ of its result on as `λ = (I - γJ)⁻ᵀ ȳ`: `aⱼ λ` to
the earlier steps and `γ λᵀ ∂f/∂c` to the constants.
"""

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import load, native, offset, repeat, store, total
from ratelaw.runtime.native.structs import Doubles, Integers
from ratelaw.runtime.solver.functions import differentiate
from ratelaw.runtime.solver.history import bdf, dense_weights, row, time_of
from ratelaw.runtime.solver.linear import clear, copy, factor
from ratelaw.runtime.solver.records import ADD, READ, SET, Matrix, Run, Status
from ratelaw.runtime.solver.tangents import fail


@native
def _substitute_transposed(lu: Doubles, steps: Integers, count: int, b: Doubles) -> None:
    for e in range(count - 1, -1, -1):
        step = steps[e]
        b[(step >> 16) & 0xFFFF] -= lu[step >> 32] * b[step & 0xFFFF]


@native
def _solve_transposed(m: Matrix, b: Doubles) -> None:
    n, lu, order = m.size, m.lu, m.order
    if m.pivoted:
        for i in range(n):
            b[i] /= m.dense[i * n + i]
            for j in range(i + 1, n):
                b[j] -= m.dense[i * n + j] * b[i]
        for i in range(n - 1, -1, -1):
            for j in range(i):
                b[j] -= m.dense[i * n + j] * b[i]
            b[i], b[m.swaps[i]] = b[m.swaps[i]], b[i]
        return
    _substitute_transposed(lu, m.upper, m.upper_count, b)
    for r in range(m.sparse):
        b[order[r]] *= lu[order[r]]
    for k in range(m.stride):
        m.work[k] = b[order[m.sparse + k]] if m.sparse + k < n else 0.0
    for k in range(n - m.sparse):
        products = repeat(0.0)
        for i in range(0, m.stride, LANES):
            products += load(m.block, k * m.stride + i) * load(m.work, i)
        b[order[m.sparse + k]] = total(products)
    _substitute_transposed(lu, m.lower, m.lower_count, b)


@native
def _spread(run: Run, adjoint: Doubles, newest: int, count: int, weights: Doubles) -> None:
    for j in range(count):
        target, weight = offset(run.step_adjoints, (newest - j) * run.width), weights[j]
        for i in range(0, run.width, LANES):
            store(target, i, load(target, i) + weight * load(adjoint, i))


@native
def _unwind_steps(run: Run, first: int, last: int) -> None:
    h, m, rates = run.history, run.matrix, run.rates
    rows, columns, partials, adjoints = rates.rows, rates.columns, m.partials, run.adjoints
    for step in range(last, first, -1):
        t, order = time_of(h, step), h.orders[step]
        gamma, run.corrector[0] = t - time_of(h, step - 1), 1.0
        if order > 1:
            gamma = bdf(h, step - 1, order, t, run.predictor, run.corrector)
        copy(row(h, step), run.z, run.width)
        run.z[run.width] = h.origins[step] + t
        differentiate(run, rates.partials, partials, rates.entries)
        if not factor(m, gamma):
            fail(run, Status.BAD_GRADIENT, 0)
            return
        adjoint = offset(run.step_adjoints, step * run.width)
        _solve_transposed(m, adjoint)
        _spread(run, adjoint, step - 1, order, run.corrector)
        for e in range(m.entries, rates.entries):
            if adjoint[rows[e]] != 0.0:
                adjoints[columns[e]] += gamma * partials[e] * adjoint[rows[e]]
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
