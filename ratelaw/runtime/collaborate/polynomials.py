"""Sparse polynomials, and boxes with their coded variables u in [-1, 1]ⁿ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.int64]

#: Twice the unit roundoff, so that k operations err by less than k * EPSILON of their absolute sum.
EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Box:
    lower: Vector
    upper: Vector

    @cached_property
    def centre(self) -> Vector:
        return self.lower / 2 + self.upper / 2

    @cached_property
    def radius(self) -> Vector:
        """Rounded up, so that the coded variables cover the whole box."""
        return np.nextafter(np.maximum(self.upper - self.centre, self.centre - self.lower), np.inf)

    def coded(self, x: Vector) -> Vector:
        return (x - self.centre) / self.radius

    def decoded(self, u: Vector) -> Vector:
        inside = np.clip(self.centre + self.radius * u, self.lower, self.upper)
        return np.where(u <= -1, self.lower, np.where(u >= 1, self.upper, inside))

    def holds(self, x: Vector) -> NDArray[np.bool_]:
        return np.asarray(((self.lower <= x) & (x <= self.upper)).all(axis=-1))

    def halves(self, axis: int) -> tuple["Box", "Box"]:
        cut = np.arange(len(self.lower)) == axis
        below, above = np.where(cut, self.centre, self.upper), np.where(cut, self.centre, self.lower)
        return Box(self.lower, below), Box(above, self.upper)


def basis(variables: Sequence[int], degree: int) -> Indices:
    """All monomials up to a degree, the lower degrees first. Variables count from 1."""
    width = max(degree, 1)
    return np.array(list(combinations_with_replacement([0, *variables] if degree else [0], width)))


def stacked(lists: Sequence[Indices]) -> Indices:
    """Lists of monomials as one."""
    width = max(monomials.shape[1] for monomials in lists)
    result, row = np.zeros((sum(map(len, lists)), width), dtype=np.int64), 0
    for monomials in lists:
        result[row : row + len(monomials), width - monomials.shape[1] :] = monomials
        row += len(monomials)
    return result


def products(left: Indices, right: Indices) -> Indices:
    """Each left monomial times each right one, in row-major order."""
    return np.sort(np.hstack([np.repeat(left, len(right), axis=0), np.tile(right, (len(left), 1))]), axis=1)


def distinct(monomials: Indices) -> tuple[Indices, Indices]:
    """Where each distinct monomial first stands, and for each row which of them it is."""
    order = np.lexsort(monomials.T[::-1])
    new = np.r_[True, np.diff(monomials[order], axis=0).any(axis=1)]
    which = np.empty_like(order)
    which[order] = np.cumsum(new) - 1
    return order[new], which


def _totals(groups: Indices, numbers: Vector) -> Vector:
    return np.bincount(groups, numbers).astype(float, copy=False)


def monomial_values(monomials: Indices, points: Vector) -> Vector:
    """Points by monomials."""
    return np.column_stack([np.ones(len(points)), points])[:, monomials].prod(axis=2)


def monomial_slopes(monomials: Indices, points: Vector) -> Vector:
    """Points by variables by monomials."""
    slopes = np.zeros((len(points), points.shape[1] + 1, len(monomials)))
    for k, factors in enumerate(monomials.T):
        slopes[:, factors, np.arange(len(monomials))] += monomial_values(np.delete(monomials, k, 1), points)
    return slopes[:, 1:]


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A row of `monomials` lists its factors in rising order: k is the kth variable, and 0 the number 1."""

    monomials: Indices
    coefficients: Vector

    @classmethod
    def of(cls, terms: Mapping[tuple[int, ...], float]) -> "Polynomial":
        width = max(1, *map(len, terms))
        rows = [(0,) * (width - len(monomial)) + monomial for monomial in terms]
        return cls(np.array(rows), np.array(list(terms.values()), dtype=float))

    @classmethod
    def sum(cls, parts: Sequence["Polynomial"]) -> "Polynomial":
        """Like terms stay apart until `merged`, so that their size before cancellation is known."""
        return cls(stacked([p.monomials for p in parts]), np.concatenate([p.coefficients for p in parts]))

    def merged(self) -> "Polynomial":
        first, which = distinct(self.monomials)
        return Polynomial(self.monomials[first], _totals(which, self.coefficients))

    def times(self, other: "Polynomial") -> "Polynomial":
        coefficients = np.outer(self.coefficients, other.coefficients).ravel()
        return Polynomial(products(self.monomials, other.monomials), coefficients)

    def scaled(self, factor: float) -> "Polynomial":
        return Polynomial(self.monomials, factor * self.coefficients)

    def plus(self, *constants: float) -> "Polynomial":
        return Polynomial.sum(
            [self, Polynomial(np.zeros((len(constants), 1), np.int64), np.array(constants))]
        )

    def __call__(self, points: Vector) -> Vector:
        return monomial_values(self.monomials, points) @ self.coefficients

    @property
    def degrees(self) -> Indices:
        return np.count_nonzero(self.monomials, axis=1)

    @property
    def size(self) -> float:
        return float(np.abs(self.coefficients).sum())

    def limits(self) -> tuple[float, float]:
        """Bounds on [-1, 1]ⁿ, term by term and before rounding."""
        merged = self.merged()
        rows, c = merged.monomials, merged.coefficients
        if rows.shape[1] % 2:
            rows = np.column_stack([np.zeros(len(rows), np.int64), rows])
        even, constant = (rows[:, ::2] == rows[:, 1::2]).all(axis=1), ~rows.any(axis=1)
        lowest = np.where(constant, c, np.where(even, np.minimum(c, 0), -np.abs(c)))
        highest = np.where(constant, c, np.where(even, np.maximum(c, 0), np.abs(c)))
        return float(lowest.sum()), float(highest.sum())

    def truncated(self, degree: int) -> tuple["Polynomial", "Polynomial"]:
        """The terms up to a degree, and the rest."""
        low = self.degrees <= degree
        rows = self.monomials[:, -degree:]
        return (
            Polynomial(rows[low], self.coefficients[low]).plus(0.0),
            Polynomial(self.monomials[~low], self.coefficients[~low]).plus(0.0),
        )

    def rounding(self, reach: Vector) -> float:
        """Bounds the rounding of the coefficients, and of an expansion or evaluation where |x| <= reach."""
        terms, width = self.monomials.shape
        magnitude = Polynomial(self.monomials, np.abs(self.coefficients))(reach[None])[0]
        return float((terms * 2**width + width + 2) * EPSILON * magnitude)

    def on(self, box: Box) -> "Polynomial":
        """In the coded variables of a box."""
        centre, radius = np.r_[1.0, box.centre][self.monomials], np.r_[0.0, box.radius][self.monomials]
        parts = [
            Polynomial(
                np.sort(np.where(coded, self.monomials, 0), axis=1),
                self.coefficients * np.where(coded, radius, centre).prod(axis=1),
            )
            for coded in product((False, True), repeat=self.monomials.shape[1])
        ]
        return Polynomial.sum(parts).merged()


class System:
    """Many polynomials, evaluated together at one point."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        self._all, self._count = Polynomial.sum(polynomials), len(polynomials)
        self._owners = np.repeat(np.arange(self._count), [len(p.coefficients) for p in polynomials])

    def __call__(self, x: Vector) -> tuple[Vector, Vector]:
        """The values and the Jacobian."""
        columns, c, width = self._all.monomials.T, self._all.coefficients, len(x) + 1
        factors = np.r_[1.0, x][columns]
        jacobian = np.zeros(self._count * width)
        for k, column in enumerate(columns):
            slopes = c * np.delete(factors, k, axis=0).prod(axis=0)
            jacobian += np.bincount(self._owners * width + column, slopes, len(jacobian))
        return _totals(self._owners, c * factors.prod(axis=0)), jacobian.reshape(-1, width)[:, 1:]
