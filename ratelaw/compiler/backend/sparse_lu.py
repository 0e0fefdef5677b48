"""The LU factorisation of `M - γ J`, worked out from the pattern of J.

M is the identity with zeros in the algebraic rows. Pivots are taken on the diagonal, in the order of
Markowitz (1957); the solver watches them, and pivots by value where this order fails.
"""

import heapq
from collections.abc import Sequence

import numpy as np

from ratelaw.compiler.backend.emit import Emitter, Use
from ratelaw.compiler.backend.graph import Graph
from ratelaw.compiler.backend.program import LANES, Factorisation, padded

#: Up to these sizes the work is emitted as straight-line code; beyond them the solver reads tables.
MOST_UNROLLED_OPERATIONS = 1500
MOST_UNROLLED_ENTRIES = 600

Pattern = Sequence[tuple[int, int]]


def _eliminate(size: int, pattern: Pattern) -> tuple[list[int], list[list[int]], list[list[int]]]:
    """The pivot order, and for each row its columns in L (in pivot order) and in U."""
    rows: list[set[int]] = [set() for _ in range(size)]
    columns: list[set[int]] = [set() for _ in range(size)]
    for i, j in pattern:
        if i != j:
            rows[i].add(j)
            columns[j].add(i)

    def cost(k: int) -> tuple[int, int]:
        return len(rows[k]) * len(columns[k]), k

    heap = sorted(map(cost, range(size)))
    order: dict[int, None] = {}
    lower: list[list[int]] = [[] for _ in range(size)]
    while heap:
        k = (entry := heapq.heappop(heap))[1]
        if k in order or entry != cost(k):
            continue
        order[k] = None
        for i in columns[k]:
            lower[i].append(k)
            rows[i] |= rows[k]
            rows[i] -= {i, k}
        for j in rows[k]:
            columns[j] |= columns[k]
            columns[j] -= {j, k}
        for neighbour in rows[k] | columns[k]:
            heapq.heappush(heap, cost(neighbour))
    return list(order), lower, [sorted(row) for row in rows]


def plan_factorisation(pattern: Pattern, algebraic: Sequence[bool], emitter: Emitter) -> Factorisation:
    """`pattern` lists the (row, column) of J's entries in the order of the Jacobian kernel."""
    size = len(algebraic)
    order, lower, upper = _eliminate(size, pattern)
    place = {(i, i): i for i in range(size)}
    columns = list(range(padded(size)))
    bounds = [len(columns)]
    for i in order:
        for part in (lower[i], upper[i]):
            place.update({(i, j): len(columns) + offset for offset, j in enumerate(part)})
            columns += part
            bounds.append(len(columns))
    operations = sum(len(upper[k]) + 1 for row in lower for k in row)

    factor = solve = solve_lanes = None
    if operations + len(pattern) <= MOST_UNROLLED_OPERATIONS:
        graph = Graph()
        gamma = graph.slot(-1)
        lu = [graph.one if i < size and not algebraic[i] else graph.zero for i in range(len(columns))]
        for entry, position in enumerate(pattern):
            lu[place[position]] = graph.sub(lu[place[position]], graph.mul(gamma, graph.slot(entry)))
        for i in order:
            for k in lower[i]:
                multiplier = lu[place[i, k]] = graph.mul(lu[place[i, k]], lu[k])
                for j in upper[k]:
                    lu[place[i, j]] = graph.sub(lu[place[i, j]], graph.mul(multiplier, lu[place[k, j]]))
            lu[i] = graph.div(graph.one, lu[i])
        factor = emitter.kernel(graph, lu, Use.OFTEN, fuse=True)
    if len(place) <= MOST_UNROLLED_ENTRIES:
        solve, solve_lanes = (
            emitter.define(_substitution(order, lower, upper, place, width), Use.OFTEN)
            for width in (1, LANES)
        )
    return Factorisation(
        order=np.array(order, dtype=np.int64),
        bounds=np.array(bounds, dtype=np.int64),
        columns=np.array(columns, dtype=np.int64),
        places=np.array([place[position] for position in pattern], dtype=np.int64),
        operations=operations,
        factor=factor,
        solve=solve,
        solve_lanes=solve_lanes,
    )


def _substitution(
    order: list[int],
    lower: list[list[int]],
    upper: list[list[int]],
    place: dict[tuple[int, int], int],
    width: int,
) -> list[str]:
    """Forward and back substitution in place, for `width` interleaved right-hand sides."""
    kind = "double" if width == 1 else f"<{width} x double>"
    lines: list[str] = []

    def let(instruction: str) -> str:
        lines.append(f"%v{len(lines)} = {instruction}")
        return f"%v{len(lines) - 1}"

    def times_entry(value: str, i: int, j: int) -> str:
        entry = let(f"load double, ptr {let(f'getelementptr double, ptr %in, i64 {place[i, j]}')}")
        if width > 1:
            entry = let(f"insertelement {kind} poison, double {entry}, i32 0")
            entry = let(f"shufflevector {kind} {entry}, {kind} poison, <{width} x i32> zeroinitializer")
        return let(f"fmul contract {kind} {value}, {entry}")

    def reduced(value: str, i: int, columns: list[int]) -> str:
        for j in columns:
            value = let(f"fsub contract {kind} {value}, {times_entry(x[j], i, j)}")
        return value

    position = {i: rank for rank, i in enumerate(order)}
    where = {i: let(f"getelementptr {kind}, ptr %out, i64 {i}") for i in order}
    x: dict[int, str] = {}
    for i in order:
        x[i] = reduced(let(f"load {kind}, ptr {where[i]}, align 8"), i, lower[i])
    for i in reversed(order):
        oldest_first = sorted(upper[i], key=lambda j: -position[j])
        x[i] = times_entry(reduced(x[i], i, oldest_first), i, i)
        lines.append(f"store {kind} {x[i]}, ptr {where[i]}, align 8")
    return lines
