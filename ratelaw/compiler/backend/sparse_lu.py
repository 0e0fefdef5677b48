"""The factorisation `M - γ J = L D U`, worked out from the pattern of J.

M is the identity with zeros in the algebraic rows. Pivots are taken on the diagonal, in the order of
Markowitz (1957); the solver watches them, and pivots by value where this order fails. Small models get
straight-line code. Large ones get tables, and their last rows, which elimination fills in, are
inverted as a dense block with vector instructions.
"""

import heapq
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ratelaw.compiler.backend.emit import Emitter, Use
from ratelaw.compiler.backend.graph import Graph
from ratelaw.compiler.backend.program import LANES, PANEL, Factorisation, Indices, padded
from ratelaw.errors import UnsupportedError

#: Up to this many multiplications a factorisation is emitted as code; beyond, the solver reads tables.
MOST_UNROLLED = 1200
MOST_BATCHED = 400_000  # beyond, the dense block saves more than SIMD lanes do
MOST_STATES = 2**16 - 1  # a row and a column share 32 bits in the tables

Position = tuple[int, int]


@dataclass(frozen=True, slots=True)
class _Pivot:
    state: int
    below: list[int]  # the rows of its column in L
    beside: list[int]  # the columns of its row in U

    @property
    def operations(self) -> int:
        return len(self.below) * (len(self.beside) + 1)


def _eliminate(size: int, pattern: Sequence[Position]) -> list[_Pivot]:
    rows: list[set[int]] = [set() for _ in range(size)]
    columns: list[set[int]] = [set() for _ in range(size)]
    for i, j in pattern:
        if i != j:
            rows[i].add(j)
            columns[j].add(i)

    def cost(k: int) -> tuple[int, int]:
        return len(rows[k]) * len(columns[k]), k

    heap = sorted(map(cost, range(size)))
    pivots: dict[int, _Pivot] = {}
    while heap:
        k = (entry := heapq.heappop(heap))[1]
        if k in pivots or entry != cost(k):
            continue
        if entry[0] > MOST_UNROLLED and 4 * entry[0] > (size - len(pivots)) ** 2:
            rest = [i for i in range(size) if i not in pivots]  # they are as good as dense
            return [*pivots.values(), *(_Pivot(i, rest[n:], rest[n:]) for n, i in enumerate(rest, 1))]
        pivots[k] = _Pivot(k, sorted(columns[k]), sorted(rows[k]))
        for sets, members, others in ((rows, columns[k], rows[k]), (columns, rows[k], columns[k])):
            for i in members:
                sets[i] |= others
                sets[i] -= {i, k}
        for neighbour in rows[k] | columns[k]:
            heapq.heappush(heap, cost(neighbour))
    return list(pivots.values())


def _dense_size(pivots: list[_Pivot]) -> int:
    """How many of the last pivots to treat as dense, by the cycles of one factorisation and ten solves."""
    saved, gains = 0.0, {0: 0.0}
    for count, pivot in enumerate(reversed(pivots), 1):
        saved += 2 * pivot.operations + 25 * (len(pivot.below) + len(pivot.beside))
        if count % PANEL == 0:
            gains[count] = saved - padded(count) * count * (count + 25) / LANES
    return max(gains, key=gains.__getitem__)


def _interleaved(positions: list[Position], place: dict[Position, int]) -> Indices:
    """A substitution's updates, given by column, reordered so that neighbours do not wait for each other."""
    written: Counter[int] = Counter()
    read: Counter[int] = Counter()
    levels = []
    for i, j in positions:
        written[i] = read[j] = 1 + max(written[i], written[j], read[j])
        levels.append(written[i])
    packed = np.array([i | j << 16 | place[i, j] << 32 for i, j in positions], dtype=np.int64)
    return packed[np.argsort(levels, kind="stable")]


def plan_factorisations(
    pattern: Sequence[Position], algebraic: Sequence[bool], emitter: Emitter, *, adjoint: bool
) -> tuple[Factorisation, Factorisation | None]:
    """One for single matrices and, if it pays, one with which the adjoint factors eight steps at once.

    `pattern` lists the (row, column) of J's entries in the order of the Jacobian kernel.
    """
    size = len(algebraic)
    if size > MOST_STATES:
        raise UnsupportedError(f"the model has {size} states; the limit is {MOST_STATES}")
    pivots = _eliminate(size, pattern)
    operations = sum(pivot.operations for pivot in pivots)
    if operations + len(pattern) <= MOST_UNROLLED:
        single = _lay_out(pivots, 0, pattern, algebraic, emitter)
        return single, single
    batched = (
        _lay_out(pivots, 0, pattern, algebraic, None) if adjoint and operations <= MOST_BATCHED else None
    )
    return _lay_out(pivots, _dense_size(pivots), pattern, algebraic, None), batched


def _lay_out(
    pivots: list[_Pivot],
    count: int,
    pattern: Sequence[Position],
    algebraic: Sequence[bool],
    emitter: Emitter | None,
) -> Factorisation:
    """With the last `count` pivots dense, and with kernels if there is an emitter."""
    size = len(pivots)
    sparse, dense = pivots[: size - count], [pivot.state for pivot in pivots[size - count :]]
    place = {(pivot.state, pivot.state): pivot.state for pivot in sparse}
    bounds = [padded(size)]
    for pivot in sparse:
        for part in ([(i, pivot.state) for i in pivot.below], [(pivot.state, j) for j in pivot.beside]):
            place.update(zip(part, range(bounds[-1], bounds[-1] + len(part)), strict=True))
            bounds.append(bounds[-1] + len(part))
    block, stride = padded(bounds[-1]), padded(len(dense))
    place.update({(i, j): block + c * stride + r for r, i in enumerate(dense) for c, j in enumerate(dense)})
    length = block + stride * len(dense)

    rank = {pivot.state: index for index, pivot in enumerate(pivots)}
    lower = [(i, pivot.state) for pivot in sparse for i in pivot.below]
    upper = sorted(((pivot.state, j) for pivot in sparse for j in pivot.beside), key=lambda at: -rank[at[1]])
    places = [place[position] for position in pattern]
    kernels: list[str | None] = [None] * 3
    if emitter:
        kernels = [
            emitter.kernel(*_unrolled_factors(sparse, place, places, algebraic, length), Use.OFTEN, fuse=True)
        ]
        kernels += [
            emitter.define(_unrolled_solve(lower, upper, place, size, w), Use.OFTEN) for w in (1, LANES)
        ]
    return Factorisation(
        length=length,
        order=np.array(list(rank), dtype=np.int64),
        dense=len(dense),
        bounds=np.array(bounds, dtype=np.int64),
        updates=np.fromiter((place[i, j] for p in sparse for i in p.below for j in p.beside), dtype=np.int32),
        lower=_interleaved(lower, place),
        upper=_interleaved(upper, place),
        product=_interleaved(list(pattern), {position: entry for entry, position in enumerate(pattern)}),
        places=np.array(places, dtype=np.int64),
        dear=not emitter or sum(pivot.operations for pivot in pivots) > 3 * len(place),
        factor=kernels[0],
        solve=kernels[1],
        solve_lanes=kernels[2],
    )


def _unrolled_factors(
    pivots: list[_Pivot],
    place: dict[Position, int],
    places: list[int],
    algebraic: Sequence[bool],
    length: int,
) -> tuple[Graph, list[int]]:
    g = Graph()
    lu = [g.zero if is_algebraic else g.one for is_algebraic in algebraic]
    lu += [g.zero] * (length - len(lu))
    for entry, where in enumerate(places):
        lu[where] = g.sub(lu[where], g.mul(g.slot(-1), g.slot(entry)))
    for pivot in pivots:
        k = pivot.state
        lu[k] = g.div(g.one, lu[k])
        for i in pivot.below:
            multiplier = lu[place[i, k]] = g.mul(lu[place[i, k]], lu[k])
            for j in pivot.beside:
                lu[place[i, j]] = g.sub(lu[place[i, j]], g.mul(multiplier, lu[place[k, j]]))
        for j in pivot.beside:
            lu[place[k, j]] = g.mul(lu[place[k, j]], lu[k])
    return g, lu


def _unrolled_solve(
    lower: list[Position], upper: list[Position], place: dict[Position, int], size: int, width: int
) -> list[str]:
    """Substitution in place, for `width` interleaved right-hand sides."""
    kind = "double" if width == 1 else f"<{width} x double>"
    lines: list[str] = []

    def let(instruction: str) -> str:
        lines.append(f"%v{len(lines)} = {instruction}")
        return f"%v{len(lines) - 1}"

    def times_entry(i: int, j: int) -> str:
        entry = let(f"load double, ptr {let(f'getelementptr double, ptr %in, i64 {place[i, j]}')}")
        if width > 1:
            entry = let(f"insertelement {kind} poison, double {entry}, i32 0")
            entry = let(f"shufflevector {kind} {entry}, {kind} poison, <{width} x i32> zeroinitializer")
        return let(f"fmul contract {kind} {x[j]}, {entry}")

    def substitute(positions: list[Position]) -> None:
        for i, j in positions:
            x[i] = let(f"fsub contract {kind} {x[i]}, {times_entry(i, j)}")

    where = [let(f"getelementptr {kind}, ptr %out, i64 {i}") for i in range(size)]
    x = [let(f"load {kind}, ptr {address}, align 8") for address in where]
    substitute(lower)
    x = [times_entry(i, i) for i in range(size)]
    substitute(upper)
    return lines + [f"store {kind} {x[i]}, ptr {where[i]}, align 8" for i in range(size)]
