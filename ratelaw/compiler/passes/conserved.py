"""Weighted sums of states that the equations keep constant, in exact arithmetic."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import merge_divisors
from ratelaw.compiler.passes.structure import Structure

_Row = dict[int, Fraction]

_PRIME = 2**31 - 1  # products of its residues fit in 64 bits
_DENSE = 12  # entries in the shortest column, from which on elimination in fractions is slow


def conserved_totals(model: ir.Model) -> list[dict[str, int]]:
    """A basis of the totals, with whole weights, and positive ones where the elimination finds them.

    A species that reactions change counts by its amount, and any other state by its value. A total holds
    whatever the parameters and the rate laws are. Events and doses may still change it.
    """
    structure = Structure(model)
    names = [name for name in structure.states if name not in structure.algebraic]
    columns: dict[object, int] = {}
    rows: list[_Row] = []
    for name in names:
        terms = [(columns.setdefault(key, len(columns)), c) for key, c in _terms(structure, name) if c]
        rows.append(dict(terms))
    totals = _positive(_left_null_space(rows, screen=True))
    return [{names[k]: weight for k, weight in _whole(total).items()} for total in sorted(totals, key=min)]


def _terms(structure: Structure, name: str) -> Iterator[tuple[object, Fraction]]:
    """A state's rate as numbers times terms. Terms that are spelled differently count as independent."""
    sums = structure.stoichiometry.get(name) or {"": structure.rates[name].expression}
    for reaction, expression in sums.items():
        for term, number in merge_divisors(expression).as_coefficients_dict().items():
            if number.is_Rational:
                yield (reaction, term), Fraction(number.p, number.q)
            elif math.isfinite(number):
                yield (reaction, term), Fraction(repr(float(number)))  # 0.1 means a tenth
            else:
                yield (reaction, term, name), Fraction(1)


def _add(row: _Row, factor: Fraction, other: _Row) -> None:
    """row += factor * other, keeping no zeros."""
    for key, value in other.items():
        if total := row.get(key, 0) + factor * value:
            row[key] = total
        else:
            del row[key]


def _left_null_space(matrix: list[_Row], screen: bool) -> list[_Row]:
    """Sparse elimination, short columns first. A pivot that is alone in its sign keeps weights positive.

    With `screen`, once all columns are long, the rows that take part in no total are found by `_screen` and
    dropped, since fractions grow without bound in a dense matrix.
    """
    rows, expected = [dict(row) for row in matrix], None
    weights = {k: {k: Fraction(1)} for k in range(len(rows))}  # each remaining row, as a sum of original ones
    members: dict[int, set[int]] = defaultdict(set)  # by column, the remaining rows with an entry in it
    for k, row in enumerate(rows):
        for column in row:
            members[column].add(k)
    queue = [(len(inside), column) for column, inside in members.items()]
    heapq.heapify(queue)
    while queue:
        count, column = heapq.heappop(queue)
        inside = members[column]
        if count != len(inside) or not inside:  # the entry is out of date, or the column is done
            continue
        if screen and expected is None and count >= _DENSE:
            expected, involved = _screen({k: rows[k] for k in weights})
            weights = {k: weights[k] for k in involved}
            for other in members:
                members[other] &= involved
                heapq.heappush(queue, (len(members[other]), other))
            continue
        rising = {k for k in inside if rows[k][column] > 0}
        alone = [k for side in (rising, inside - rising) if len(side) == 1 for k in side]
        pivot = min(alone or inside, key=lambda k: (len(rows[k]) + len(weights[k]), k))
        row, weight = rows[pivot], weights.pop(pivot)
        changed = inside - {pivot}
        for k in changed:
            factor = -rows[k][column] / row[column]
            _add(rows[k], factor, row)
            _add(weights[k], factor, weight)
        for other in row:
            members[other] -= {pivot, *changed}
            members[other] |= {k for k in changed if other in rows[k]}
            heapq.heappush(queue, (len(members[other]), other))
    # There are never more totals than modulo a prime, so finding that many proves that none was lost.
    return list(weights.values()) if expected in (None, len(weights)) else _left_null_space(matrix, False)


def _screen(rows: dict[int, _Row]) -> tuple[int, set[int]]:
    """Modulo a prime and on random sums of the columns: the number of null vectors, and the rows in any."""
    keys, random = list(rows), np.random.default_rng(0)
    mixing: dict[int, np.ndarray] = defaultdict(lambda: random.integers(_PRIME, size=len(keys)))
    matrix = np.zeros((len(keys), len(keys)), dtype=np.int64)
    for place, row in enumerate(rows.values()):
        scale = math.lcm(*(value.denominator for value in row.values()))
        for column, value in row.items():
            matrix[:, place] += int(value * scale) % _PRIME * mixing[column] % _PRIME
    matrix %= _PRIME
    pivots: list[int] = []
    for place in range(len(keys)):
        rank = len(pivots)
        if (found := np.flatnonzero(matrix[rank:, place])).size:
            matrix[[rank, rank + found[0]]] = matrix[[rank + found[0], rank]]
            unit = matrix[rank, place:] * pow(int(matrix[rank, place]), -1, _PRIME) % _PRIME
            matrix[:, place:] = (matrix[:, place:] - np.outer(matrix[:, place], unit)) % _PRIME
            matrix[rank, place:] = unit
            pivots.append(place)
    free = sorted(set(range(len(keys))) - set(pivots))
    tied = [place for rank, place in enumerate(pivots) if matrix[rank, free].any()]
    return len(free), {keys[place] for place in (*free, *tied)}


def _positive(totals: list[_Row]) -> list[_Row]:
    """Cancel negative weights with totals that have none, as far as that goes."""
    holders: dict[int, _Row] = {}  # for a state, a total that has it and no negative weight
    pending = sorted(totals, key=len)
    while True:
        mixed = []
        for total in pending:
            if max((w for key, w in total.items() if key not in holders), default=1) < 0:
                total.update({key: -weight for key, weight in total.items()})
            if all(weight > 0 or key in holders for key, weight in total.items()):
                for key in list(total):
                    if total.get(key, 0) < 0:
                        _add(total, -total[key] / holders[key][key], holders[key])
                holders |= {key: total for key in total if key not in holders}
            else:
                mixed.append(total)
        if len(mixed) == len(pending):
            return totals
        pending = mixed


def _whole(total: _Row) -> dict[int, int]:
    """The smallest multiple with whole weights."""
    factor = math.lcm(*(weight.denominator for weight in total.values()))
    common = math.gcd(*(int(weight * factor) for weight in total.values()))
    return {key: int(total[key] * factor) // common for key in sorted(total)}
