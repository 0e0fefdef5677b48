"""Factor and solve `M - γ J`: by the model's kernels, by tables, or densely with pivoting."""

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import largest, load, native, offset, repeat, run_kernel, store, total
from ratelaw.runtime.native.structs import Doubles
from ratelaw.runtime.solver.records import Matrix

# The pivot of a differential row is 1 at γ = 0 and grows with γ wherever the state decays.
# One that has shrunk this much has cancelled, and would spoil the rows below it.
SMALLEST_PIVOT = 1e-4
SMALLEST_ALGEBRAIC_PIVOT = 1e-8  # relative to its row


@native
def _factor_by_tables(m: Matrix, gamma: float) -> None:
    lu, work, bounds, columns, order = m.lu, m.work, m.bounds, m.columns, m.order
    partials, places = m.partials, m.places
    for i in range(0, m.width, LANES):
        store(lu, i, load(m.mass, i))
    for e in range(m.width, bounds[2 * m.size], LANES):
        store(lu, e, repeat(0.0))
    for e in range(m.entries):
        lu[places[e]] -= gamma * partials[e]
    rank = m.swaps
    for r in range(m.size):
        i = order[r]
        rank[i] = r
        start, middle, end = bounds[2 * r], bounds[2 * r + 1], bounds[2 * r + 2]
        work[i] = lu[i]
        for e in range(start, end):
            work[columns[e]] = lu[e]
        for e in range(start, middle):
            k = columns[e]
            multiplier = work[k] * lu[k]
            lu[e] = multiplier
            if multiplier != 0.0:
                for u in range(bounds[2 * rank[k] + 1], bounds[2 * rank[k] + 2]):
                    work[columns[u]] -= multiplier * lu[u]
        lu[i] = 1.0 / work[i]
        for e in range(middle, end):
            lu[e] = work[columns[e]]


@native
def _pivots_are_sound(m: Matrix, gamma: float) -> bool:
    if m.algebraic:
        for e in range(m.entries):
            i = m.entry_rows[e]
            if m.mass[i] == 0.0 and m.mass[m.entry_columns[e]] == 0.0:  # noqa: SIM102
                if not abs(m.lu[i] * gamma * m.partials[e]) < 1.0 / SMALLEST_ALGEBRAIC_PIVOT:
                    return False
    inverses = repeat(0.0)
    for i in range(0, m.width, LANES):
        inverses += abs(load(m.lu, i)) * load(m.mass, i)
    return largest(inverses) < 1.0 / SMALLEST_PIVOT + m.width


@native
def _factor_densely(m: Matrix, gamma: float) -> bool:
    """Partial pivoting, with each row measured against its largest entry."""
    n, a, scale = m.size, m.dense, m.work
    for e in range(n * n):
        a[e] = 0.0
    for i in range(n):
        a[i * n + i] = scale[i] = m.mass[i]
    for e in range(m.entries):
        i = m.entry_rows[e]
        a[i * n + m.entry_columns[e]] -= gamma * m.partials[e]
        scale[i] = max(scale[i], abs(gamma * m.partials[e]))
    for k in range(n):
        best, size = k, 0.0
        for i in range(k, n):
            if abs(a[i * n + k]) / scale[i] > size:
                best, size = i, abs(a[i * n + k]) / scale[i]
        if size == 0.0:
            return False
        m.swaps[k] = best
        scale[k], scale[best] = scale[best], scale[k]
        for j in range(n):
            a[k * n + j], a[best * n + j] = a[best * n + j], a[k * n + j]
        for i in range(k + 1, n):
            multiplier = a[i * n + k] = a[i * n + k] / a[k * n + k]
            if multiplier != 0.0:
                for j in range(k + 1, n):
                    a[i * n + j] -= multiplier * a[k * n + j]
    return True


@native
def _solve_densely(m: Matrix, b: Doubles, stride: int) -> None:
    n, a = m.size, m.dense
    for i in range(n):
        other = m.swaps[i] * stride
        b[i * stride], b[other] = b[other], b[i * stride]
        for j in range(i):
            b[i * stride] -= a[i * n + j] * b[j * stride]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            b[i * stride] -= a[i * n + j] * b[j * stride]
        b[i * stride] /= a[i * n + i]


@native
def factor(m: Matrix, gamma: float) -> bool:
    """False if the matrix is singular, or too large to pivot. A shorter step usually cures both."""
    m.factorisations += 1
    if m.factor:
        m.partials[-1] = gamma
        run_kernel(m.factor, m.partials, m.lu)
    else:
        _factor_by_tables(m, gamma)
    m.pivoted = not _pivots_are_sound(m, gamma)
    usable = not m.pivoted or (m.may_pivot != 0 and _factor_densely(m, gamma))
    m.gamma = gamma if usable else 0.0
    return usable


@native
def solve(m: Matrix, b: Doubles) -> None:
    if m.pivoted:
        _solve_densely(m, b, 1)
    elif m.solve:
        run_kernel(m.solve, m.lu, b)
    else:
        lu, bounds, columns, order = m.lu, m.bounds, m.columns, m.order
        for r in range(m.size):
            value = b[order[r]]
            for e in range(bounds[2 * r], bounds[2 * r + 1]):
                value -= lu[e] * b[columns[e]]
            b[order[r]] = value
        for r in range(m.size - 1, -1, -1):
            value = b[order[r]]
            for e in range(bounds[2 * r + 1], bounds[2 * r + 2]):
                value -= lu[e] * b[columns[e]]
            b[order[r]] = value * lu[order[r]]


@native
def solve_lanes(m: Matrix, b: Doubles) -> None:
    """Eight right-hand sides at once, interleaved."""
    if m.pivoted:
        for lane in range(LANES):
            _solve_densely(m, offset(b, lane), LANES)
    elif m.solve_lanes:
        run_kernel(m.solve_lanes, m.lu, b)
    else:
        lu, bounds, columns, order = m.lu, m.bounds, m.columns, m.order
        for r in range(m.size):
            value = load(b, order[r] * LANES)
            for e in range(bounds[2 * r], bounds[2 * r + 1]):
                value -= lu[e] * load(b, columns[e] * LANES)
            store(b, order[r] * LANES, value)
        for r in range(m.size - 1, -1, -1):
            value = load(b, order[r] * LANES)
            for e in range(bounds[2 * r + 1], bounds[2 * r + 2]):
                value -= lu[e] * load(b, columns[e] * LANES)
            store(b, order[r] * LANES, value * lu[order[r]])


@native
def all_finite(values: Doubles, count: int) -> bool:
    zero, whole = repeat(0.0), count - count % LANES
    for i in range(0, whole, LANES):
        zero += load(values, i) * 0.0
    rest = total(zero)
    for i in range(whole, count):
        rest += values[i] * 0.0
    return rest == 0.0


@native
def copy(source: Doubles, target: Doubles, count: int) -> None:
    """`count` is rounded up to whole vectors."""
    for i in range(0, count, LANES):
        store(target, i, load(source, i))


@native
def clear(values: Doubles, count: int) -> None:
    for i in range(count):
        values[i] = 0.0
