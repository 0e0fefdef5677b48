"""The check that every outer bound passes. It needs no solver, and trusts nothing that one says.

Let each side have a margin g >= w γ at a point with score γ, and a multiplier σ >= 0. Add any polynomials
that are not negative on the box. If the sum is at most T there, then γ Σ σ w <= T. A good proof makes the
sum nearly constant; whatever is left over is charged to T term by term, with the worst case of rounding.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ratelaw.runtime.collaborate.knowledge import Goal, Knowledge
from ratelaw.runtime.collaborate.polynomials import EPSILON, Box, Indices, Polynomial, Vector, products

UNDERFLOW = 1e-290  # more than all the products that can vanish below the smallest normal number
#: Factors on the worst case of rounding. A claim allows for more than its check, so that it passes
#: wherever sums go in another order.
CHECKING_CAUTION, CLAIMING_CAUTION = 2, 8


@dataclass(frozen=True, eq=False)
class Surrogate:
    """On a box, the response is within `error` of the polynomial in its coded variables."""

    row: int
    polynomial: Polynomial
    error: float

    def contradicted(self, box: Box, points: Vector, values: Vector) -> bool:
        """By values of all responses at points in the box. An undefined value counts too."""
        return not (np.abs(values[:, self.row] - self.polynomial(box.coded(points))) <= self.error).all()


@dataclass(frozen=True, eq=False)
class Square:
    """The multiplier |factorᵀ z|² for the monomials z: of a side, of `1 - u²` for an axis, or of 1."""

    monomials: Indices
    factor: Vector
    side: int | None = None
    axis: int | None = None


@dataclass(frozen=True, eq=False)
class Proof:
    surrogates: tuple[Surrogate, ...]  # of the responses that are not polynomials
    sides: Indices
    multipliers: Vector  # a number for each of these sides
    pairs: Indices  # (a, b) is (1 + sign(a) u_|a|)(1 + sign(b) u_|b|), with variables counted from 1
    pair_multipliers: Vector
    squares: tuple[Square, ...]


def exact_surrogates(knowledge: Knowledge, box: Box, rows: Iterable[int]) -> dict[int, Surrogate]:
    """For those of the rows that are polynomials. Their only error is rounding."""
    reach = np.abs(box.centre) + box.radius
    return {
        row: Surrogate(row, exact.on(box), exact.rounding(reach))
        for row in set(rows)
        if (exact := knowledge.responses[row].exact) is not None
    }


def margin(goal: Goal, side: int, surrogates: Mapping[int, Surrogate]) -> Polynomial:
    """A polynomial that is nowhere below the true margin of a side."""
    surrogate, sign = surrogates[int(goal.rows[side])], goal.signs[side]
    return surrogate.polynomial.scaled(sign).plus(-sign * goal.offsets[side], surrogate.error)


def pair_terms(pairs: Indices) -> tuple[Indices, Vector]:
    """The four terms of each product of two faces: monomials and coefficients, by pair and term."""
    (i, j), (s, t) = np.abs(pairs).T, np.sign(pairs).T
    monomials = np.array([[0 * i, 0 * i], [0 * i, i], [0 * i, j], [np.minimum(i, j), np.maximum(i, j)]])
    return monomials.transpose(2, 0, 1), np.array([s * s, s, t, s * t], dtype=float).T


def interval(axis: int) -> Polynomial:
    """1 - u², which is not negative on the box."""
    return Polynomial.of({(): 1.0, (axis + 1, axis + 1): -1.0})


class _Sum:
    """A sum of polynomials, with what is needed to bound its rounding."""

    def __init__(self, caution: int) -> None:
        self._caution = caution
        self._parts, self._size, self._operations = [Polynomial.of({(): 0.0})], 0.0, 8

    def add(self, multiplier: float | Square, polynomial: Polynomial) -> None:
        if isinstance(multiplier, Square):
            z, factor = multiplier.monomials, multiplier.factor
            self._parts.append(Polynomial(products(z, z), (factor @ factor.T).ravel()).times(polynomial))
            self._size += float((np.abs(factor).sum(axis=0) ** 2).sum()) * polynomial.size
            self._operations += factor.shape[1]
        else:
            self._parts.append(polynomial.scaled(multiplier))
            self._size += multiplier * polynomial.size
        self._operations += len(self._parts[-1].coefficients)

    def limits(self) -> tuple[float, float]:
        """Each term passes through fewer than `_operations` roundings, in whatever order they are added."""
        low, high = Polynomial.sum(self._parts).limits()
        rounding = self._caution * self._operations * EPSILON * self._size
        if len(self._parts) > 1:
            rounding += UNDERFLOW
        return low - rounding, high + rounding


def proved_bound(knowledge: Knowledge, goal: Goal, box: Box, proof: Proof, claiming: bool = False) -> float:
    """What no score in the box exceeds, given the surrogates' errors. -inf if the hard sides cannot hold."""
    caution = CLAIMING_CAUTION if claiming else CHECKING_CAUTION
    numbers = np.r_[proof.multipliers, proof.pair_multipliers, [s.error for s in proof.surrogates]]
    if not (numbers >= 0).all():
        return math.inf
    terms: list[tuple[int, float | Square]] = list(zip(proof.sides.tolist(), proof.multipliers, strict=True))
    terms += [(square.side, square) for square in proof.squares if square.side is not None]
    surrogates = {surrogate.row: surrogate for surrogate in proof.surrogates}
    surrogates |= exact_surrogates(knowledge, box, (int(goal.rows[side]) for side, _ in terms))

    total, weights = _Sum(caution), dict[int, _Sum]()
    with np.errstate(all="ignore"):
        for side, multiplier in terms:
            total.add(multiplier, margin(goal, side, surrogates))
            if goal.weights[side]:
                weight = weights.setdefault(side if goal.summed else 0, _Sum(caution))
                weight.add(multiplier, Polynomial.of({(): goal.weights[side]}))
        if proof.pairs.size:
            monomials, signs = pair_terms(proof.pairs)
            total.add(
                1.0, Polynomial(monomials.reshape(-1, 2), (proof.pair_multipliers[:, None] * signs).ravel())
            )
        for square in proof.squares:
            if square.side is None:
                total.add(square, Polynomial.of({(): 1.0}) if square.axis is None else interval(square.axis))
        return _quotient(total.limits()[1], [weight.limits() for weight in weights.values()], goal.summed)


def _quotient(top: float, weights: list[tuple[float, float]], summed: bool) -> float:
    """The bound on γ, from T and the limits of Σ σ w on the box.

    A summed score has limits for each σ w on its own. It is at most T / max σ w if T is negative, since
    σ g >= (max σ w) min(g / w, 0) for each side; a T that is not negative says nothing about it.
    """
    if not (math.isfinite(top) and np.isfinite(weights).all()):
        return math.inf
    if not weights:
        return -math.inf if top < 0 else math.inf
    if top < 0:
        return math.nextafter(top / max(high for _, high in weights), math.inf)
    least = weights[0][0]
    return math.nextafter(top / least, math.inf) if least > 0 and not summed else math.inf
