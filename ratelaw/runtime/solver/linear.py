"""Factor and solve `M - γ J`: by the model's kernels, by tables, or densely with pivoting."""

from ratelaw.compiler.backend.program import LANES, PANEL
from ratelaw.runtime.native.jit import largest, load, native, offset, repeat, run_kernel, store, total, unit
from ratelaw.runtime.native.structs import Doubles, Integers
from ratelaw.runtime.solver.records import Matrix

# The pivot of a differential row is 1 at γ = 0 and grows with γ wherever the state decays.
# One that has shrunk this much has cancelled, and would spoil the rows below it.
SMALLEST_PIVOT = 1e-4
SMALLEST_ALGEBRAIC_PIVOT = 1e-8  # relative to its row


@native
def _eliminate_panel(m: Matrix, first: int) -> None:
    """Gauss-Jordan elimination in place, within the `PANEL` columns from `first` on."""
    stride, column = m.stride, m.work
    for k in range(first, first + PANEL):
        own = offset(m.block, k * stride)
        inverse = m.lu[m.order[m.sparse + k]] = 1.0 / own[k]
        for i in range(0, stride, LANES):
            store(column, i, load(own, i) * (1.0 - unit(k - i)) - unit(k - i))
            store(own, i, unit(k - i))
        for j in range(first, first + PANEL):
            other = offset(m.block, j * stride)
            entry = other[k] * inverse
            for i in range(0, stride, LANES):
                store(other, i, load(other, i) * (1.0 - unit(k - i)) - entry * load(column, i))


@native
def _invert_block(m: Matrix) -> None:
    """Each panel's elimination is applied to the other columns at once, which saves most of the stores."""
    stride, count, kept = m.stride, m.size - m.sparse, m.work
    for first in range(0, count, PANEL):
        _eliminate_panel(m, first)
        panel = offset(m.block, first * stride)
        for i in range(0, stride, LANES):
            k = first - i
            store(kept, i, 1.0 - (unit(k) + unit(k + 1) + unit(k + 2) + unit(k + 3)))
        factors = offset(m.work, stride)
        for j in range(count):
            store(factors, j * PANEL, load(m.block, j * stride + first))
        for i in range(0, stride, LANES):
            p0, p1 = load(panel, i), load(panel, stride + i)
            p2, p3 = load(panel, 2 * stride + i), load(panel, 3 * stride + i)
            keep, rows = load(kept, i), offset(m.block, i)
            for j in range(count):
                if j < first or j >= first + PANEL:
                    f = offset(factors, j * PANEL)
                    change = f[0] * p0 + f[1] * p1 + f[2] * p2 + f[3] * p3
                    store(rows, j * stride, load(rows, j * stride) * keep + change)


@native
def _factor_by_tables(m: Matrix, gamma: float) -> None:
    lu, bounds, order, updates, partials, places = m.lu, m.bounds, m.order, m.updates, m.partials, m.places
    for i in range(0, m.width, LANES):
        store(lu, i, load(m.mass, i))
    for e in range(m.width, m.length, LANES):
        store(lu, e, repeat(0.0))
    for k in range(m.size - m.sparse):
        m.block[k * m.stride + k] = m.mass[order[m.sparse + k]]
    for e in range(m.entries):
        lu[places[e]] -= gamma * partials[e]
    for r in range(m.sparse):
        inverse = lu[order[r]] = 1.0 / lu[order[r]]
        beside, count = offset(lu, bounds[2 * r + 1]), bounds[2 * r + 2] - bounds[2 * r + 1]
        for e in range(bounds[2 * r], bounds[2 * r + 1]):
            multiplier = lu[e] = lu[e] * inverse
            if multiplier != 0.0:
                for u in range(count):
                    lu[updates[u]] -= multiplier * beside[u]
            updates = offset(updates, count)
        for u in range(count):
            beside[u] *= inverse
    _invert_block(m)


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
def subtract_product(entries: Doubles, steps: Integers, count: int, x: Doubles, b: Doubles) -> None:
    """`b -= A x`, entry by entry. With b for x, that is a substitution."""
    for e in range(count):
        step = steps[e]
        b[step & 0xFFFF] -= entries[step >> 32] * x[(step >> 16) & 0xFFFF]


@native
def _substitute_lanes(lu: Doubles, steps: Integers, count: int, b: Doubles) -> None:
    for e in range(count):
        step = steps[e]
        i, j = (step & 0xFFFF) * LANES, ((step >> 16) & 0xFFFF) * LANES
        store(b, i, load(b, i) - lu[step >> 32] * load(b, j))


@native
def solve(m: Matrix, b: Doubles) -> None:
    if m.pivoted:
        _solve_densely(m, b, 1)
    elif m.solve:
        run_kernel(m.solve, m.lu, b)
    else:
        lu, order, rows, count = m.lu, m.order, offset(m.order, m.sparse), m.size - m.sparse
        subtract_product(lu, m.lower, m.lower_count, b, b)
        for r in range(m.sparse):
            b[order[r]] *= lu[order[r]]
        for i in range(0, m.stride, LANES):
            store(m.work, i, repeat(0.0))
        for k in range(count):
            column, value = offset(m.block, k * m.stride), b[rows[k]]
            for i in range(0, m.stride, LANES):
                store(m.work, i, load(m.work, i) + value * load(column, i))
        for k in range(count):
            b[rows[k]] = m.work[k]
        subtract_product(lu, m.upper, m.upper_count, b, b)


@native
def solve_lanes(m: Matrix, b: Doubles) -> None:
    """Eight right-hand sides at once, interleaved."""
    if m.pivoted:
        for lane in range(LANES):
            _solve_densely(m, offset(b, lane), LANES)
    elif m.solve_lanes:
        run_kernel(m.solve_lanes, m.lu, b)
    else:
        lu, order, rows, count = m.lu, m.order, offset(m.order, m.sparse), m.size - m.sparse
        _substitute_lanes(lu, m.lower, m.lower_count, b)
        for r in range(m.sparse):
            store(b, order[r] * LANES, load(b, order[r] * LANES) * lu[order[r]])
        for k in range(count):
            store(m.work, k * LANES, load(b, rows[k] * LANES))
        for i in range(0, count, PANEL):  # four sums at once, so that none waits for its last term
            s0 = s1 = s2 = s3 = repeat(0.0)
            for k in range(count):
                entry, v = offset(m.block, k * m.stride + i), load(m.work, k * LANES)
                s0, s1, s2, s3 = s0 + entry[0] * v, s1 + entry[1] * v, s2 + entry[2] * v, s3 + entry[3] * v
            for k in range(PANEL):
                store(b, rows[i + k] * LANES, s0)
                s0, s1, s2 = s1, s2, s3
        _substitute_lanes(lu, m.upper, m.upper_count, b)


@native
def all_finite(values: Doubles, count: int) -> bool:
    zero, other, whole = repeat(0.0), repeat(0.0), count & -LANES
    for i in range(0, whole, LANES):  # two sums in turn, so that neither waits
        zero, other = other, zero + load(values, i) * 0.0
    rest = total(zero + other)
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
    whole = count & -LANES
    for i in range(0, whole, LANES):
        store(values, i, repeat(0.0))
    for i in range(whole, count):
        values[i] = 0.0
