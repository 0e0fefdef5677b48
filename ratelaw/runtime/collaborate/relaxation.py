"""The search for multipliers: the S-procedure at order 1, and sums of squares above.

Seiler, Frenklach, Packard and Feeley (2006), theorems 1 and 2. With z the monomials up to the order, the
program is: minimise t such that t - Σ σ g - Σ μ (products of faces) = zᵀ G z with G >= 0, and Σ σ w = 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratelaw.errors import Diagnostic, UnsupportedError
from ratelaw.runtime.collaborate import conic
from ratelaw.runtime.collaborate.knowledge import Goal
from ratelaw.runtime.collaborate.polynomials import (
    Indices,
    Polynomial,
    Vector,
    basis,
    distinct,
    products,
    stacked,
)
from ratelaw.runtime.collaborate.proofs import Proof, Square, Surrogate, interval, margin, pair_terms

PAIRS_PER_ROUND = 150
VIOLATION = 1e-5  # how negative the expected value of a product of faces has to be for it to be added
NEGLIGIBLE = 1e-9  # a multiplier of a side that has been scaled to size 1
_TYPICAL_VARIABLES = 15  # that one response depends on nonlinearly, at most
_ENTRY_BYTES = 1000  # for each entry of the program, through cvxpy's copies and the solver's factors


def check_size(variables: int, sides: int, degree: int, order: int) -> None:
    """Refuse a relaxation that would not fit, before anything is built."""
    size = math.comb(variables + order, order)
    side_multiplier = math.comb(variables + order - (degree + 1) // 2, variables) ** 2
    interval_multiplier = math.comb(variables + order - 1, variables) ** 2
    terms = math.comb(min(variables, _TYPICAL_VARIABLES) + degree, degree)
    entries = size**2 + sides * side_multiplier * terms + 2 * variables * interval_multiplier
    if entries * _ENTRY_BYTES > conic.MEMORY:
        message = (
            f"the relaxation of order {order} in {variables} unknowns has a matrix of {size:,} by {size:,} "
            f"and would take about {entries * _ENTRY_BYTES / 2**30:,.1f} GiB; "
            f"the limit is {conic.MEMORY / 2**30:g} GiB"
        )
        hint = "lower `degree` or `order`, fix some unknowns, or use the trust-region method"
        raise UnsupportedError(Diagnostic(message, hint=hint))


def first_pairs(n: int) -> Indices:
    """The interval of each variable; and all products of two faces, if they are few."""
    pairs = [(i, -i) for i in range(1, n + 1)]
    if 2 * n * (n - 1) <= 2 * PAIRS_PER_ROUND:
        pairs += [
            (s * i, t * j) for i in range(2, n + 1) for j in range(1, i) for s in (1, -1) for t in (1, -1)
        ]
    return np.array(pairs)


def violated_pairs(moments: Vector) -> Indices:
    """The products of two faces whose expected values are most negative."""
    n, mean = len(moments) - 1, moments[0, 1:]
    faces, signs = np.r_[1 : n + 1, -1 : -n - 1 : -1], np.repeat([1.0, -1.0], n)
    first = signs * np.tile(mean, 2)
    expected = 1 + first[:, None] + first + np.outer(signs, signs) * np.tile(moments[1:, 1:], (2, 2))
    expected[np.abs(faces)[:, None] <= np.abs(faces)] = 0.0  # each pair once, and of two variables
    worst = np.argsort(expected, axis=None)[:PAIRS_PER_ROUND]
    return faces[np.column_stack(np.unravel_index(worst[expected.flat[worst] < -VIOLATION], expected.shape))]


@dataclass(frozen=True, eq=False)
class Suggestion:
    proof: Proof
    claimed: float  # the bound according to the solver
    moments: Vector  # the expected value of [1, u] [1, u]ᵀ
    prices: Vector  # by side: the rise of the bound for a unit rise of the margin
    face_prices: Vector  # by face, lower and upper: the same for a move outwards by the box's radius


@dataclass(frozen=True, eq=False)
class _Term:
    """A polynomial that is not negative, scaled to size 1, with the monomials of its multiplier."""

    polynomial: Polynomial
    monomials: Indices
    weight: float = 0.0  # in Σ σ w = 1
    scale: float = 1.0  # its size before it was scaled
    side: int | None = None
    axis: int | None = None


class Relaxation:
    """One goal on one box. The score is shifted and scaled to about [-1, 0], for the solver's sake."""

    def __init__(self, goal: Goal, surrogates: Mapping[int, Surrogate], n: int, order: int) -> None:
        self._goal, self._surrogates, self._n, self._order = goal, surrogates, n, order
        sides = [k for k, row in enumerate(goal.rows.tolist()) if row in surrogates]
        self._margins = {k: margin(goal, k, surrogates).merged() for k in sides}
        self._limits = limits = {k: polynomial.limits() for k, polynomial in self._margins.items()}
        scores = {k: np.array(limits[k]) / goal.weights[k] for k in sides if goal.weights[k]}
        self._shift = 0.0 if goal.summed else min((high for _, high in scores.values()), default=0.0)
        #: The others hold with room to spare throughout the box.
        self._sides = [k for k in sides if limits[k][0] <= goal.weights[k] * self._shift]
        lows = [scores[k][0] - self._shift for k in self._sides if k in scores]
        #: With nothing to score by, all that can be shown is that the hard sides cannot hold.
        self._only_hard = not lows
        self._unit = max(-max(lows, default=-1.0), 1e-6 * -min(lows, default=-1.0)) or 1.0
        if goal.summed:
            self._unit = -float(np.median(lows or [-1.0])) or 1.0
        #: Well below any score in the box. It keeps the program bounded where the hard sides cannot hold.
        self._floor = 2 * (sum(lows) if goal.summed else min(lows, default=0.0)) / self._unit - 2

    @property
    def is_trivial(self) -> bool:
        return not self._sides

    def single_side(self) -> Suggestion | None:
        """The best proof from one side alone, which needs no solver."""
        weights = self._goal.weights
        bounds = {
            k: high / weights[k] if weights[k] else -math.inf
            for k, (_, high) in self._limits.items()
            if weights[k] or high < 0
        }
        if not bounds:
            return None
        side, prices = min(bounds, key=bounds.__getitem__), np.zeros(len(weights))
        prices[side] = 1 / (weights[side] or 1.0)
        proof = self._proof({side: prices[side]}, np.zeros((0, 2), np.int64), np.zeros(0), [])
        return Suggestion(proof, bounds[side], np.eye(self._n + 1), prices, np.zeros((2, self._n)))

    def solve(self, pairs: Indices, attempt: int, seconds: float) -> Suggestion | None:
        """With the first solver, or in a second attempt with the next. None if there is none or it fails."""
        terms = self._terms()
        program = self._program(terms, pairs)
        solvers = conic.solvers(program)
        found = conic.solve(program, solvers[attempt], seconds) if attempt < len(solvers) else None
        return None if found is None else self._read(terms, pairs, program, *found)

    def _terms(self) -> list[_Term]:
        """Those with numbers as multipliers come first."""
        goal, order, variables, terms = self._goal, self._order, range(1, self._n + 1), []
        for side in self._sides:
            # Terms that the order cannot hold count at their highest.
            kept, rest = self._margins[side].truncated(2 * order)
            shifted = kept.plus(rest.limits()[1], -goal.weights[side] * self._shift).merged()
            scale = shifted.size or 1.0
            weight = 1.0 if self._only_hard else goal.weights[side] * self._unit / scale
            own_order = max(math.ceil(shifted.degrees.max() / 2), 1)
            degree = 0 if goal.summed and weight else order - own_order
            terms.append(_Term(shifted.scaled(1 / scale), basis(variables, degree), weight, scale, side))
        if order > 1:
            terms += [_Term(interval(i), basis(variables, order - 1), axis=i) for i in range(self._n)]
        return sorted(terms, key=lambda term: len(term.monomials) > 1)

    def _program(self, terms: list[_Term], pairs: Indices) -> conic.Program:
        """The columns are t, the freedom in G, the pairs, and the entries of the terms' multipliers."""
        z = basis(range(1, self._n + 1), self._order)
        squares = [products(term.monomials, term.monomials) for term in terms]
        matrix, free = _gram_matrix(z, pairs, terms, squares)
        weights = np.repeat([0.0, *(term.weight for term in terms)], [len(pairs), *map(len, squares)])
        blocks = [len(term.monomials) for term in terms if len(term.monomials) > 1]
        caps = np.full(len(pairs) + len(terms) - len(blocks), math.inf)
        if self._goal.summed and not self._only_hard:
            # Each σ w is at most 1.
            np.divide(1.0, weights[: len(caps)], out=caps, where=weights[: len(caps)] > 0)
            equations, wanted = sparse.csr_array((0, matrix.shape[1])), np.zeros(0)
        else:
            # Σ σ w = 1 is an equation for each monomial, of which the number 1 is the first.
            weighted = np.flatnonzero(weights)
            rows = distinct(stacked([np.zeros((len(pairs), 1), np.int64), *squares])[weighted])[1]
            shape = rows.max() + 1, matrix.shape[1]
            equations = sparse.csr_array((weights[weighted], (rows, 1 + free + weighted)), shape)
            wanted = np.eye(1, shape[0])[0]
        return conic.Program(matrix, len(z), free, caps, blocks, equations, wanted, self._floor)

    def _read(
        self, terms: list[_Term], pairs: Indices, program: conic.Program, y: Vector, dual: Vector
    ) -> Suggestion:
        """Round the multipliers into their cones, in place in `y`, and rebuild G from them."""
        start, unit, n = 1 + program.free, self._unit, self._n
        scalars = y[start : start + len(program.caps)]
        scalars[:] = np.where(scalars > NEGLIGIBLE, np.minimum(scalars, program.caps), 0.0)
        # Scaled so that the expected value of 1 is 1, the dual matrix holds the moments.
        dual = dual / dual[0, 0] if dual[0, 0] > 1e-6 else np.eye(len(dual))
        # The floor is out of reach unless the hard sides contradict each other without the rest.
        empty = self._only_hard or y[0] < self._floor + 0.5
        multipliers, squares, prices = {}, [], np.zeros(len(self._goal.rows))
        face_prices, place = np.zeros((2, n)), start + len(pairs)
        for term in terms:
            size = len(term.monomials)
            gram = y[place : place + size**2].reshape(size, size)
            place += size**2
            if gram.trace() <= NEGLIGIBLE:
                gram[:] = 0.0
                continue
            factor = _root(gram)
            gram[:] = factor @ factor.T
            expected = float((gram * dual[:size, :size]).sum()) * unit / term.scale
            if term.side is None:
                face_prices[:, term.axis] += expected * (1 + np.array([-1, 1]) * dual[0, 1:][term.axis])
            elif empty and self._goal.weights[term.side]:
                continue
            else:
                prices[term.side] = expected
            if size > 1:
                squares.append(
                    Square(term.monomials, factor * math.sqrt(unit / term.scale), term.side, term.axis)
                )
            elif term.side is not None:
                multipliers[term.side] = gram.item() * unit / term.scale
        gram = (program.matrix @ y).reshape(program.size, -1)
        # Raising the diagonal charges a negative eigenvalue to the bound, since no monomial exceeds 1.
        gram -= min(np.linalg.eigvalsh(gram)[0], 0.0) * np.eye(len(gram))
        squares.append(Square(basis(range(1, n + 1), self._order), _root(gram) * math.sqrt(unit)))

        amounts = unit * scalars[: len(pairs)]
        face_prices += _pair_prices(pairs, amounts, dual[0, : n + 1])
        proof = self._proof(multipliers, pairs[amounts > 0], amounts[amounts > 0], squares)
        claimed = (-math.inf if y[0] < 0 else math.inf) if empty else self._shift + unit * y[0]
        return Suggestion(proof, claimed, dual[: n + 1, : n + 1], prices, face_prices)

    def _proof(
        self, multipliers: dict[int, float], pairs: Indices, amounts: Vector, squares: list[Square]
    ) -> Proof:
        used = [*multipliers, *(square.side for square in squares if square.side is not None)]
        surrogates = tuple(self._surrogates[row] for row in sorted(set(self._goal.rows[used].tolist())))
        sides, values = np.array(list(multipliers), dtype=np.int64), np.array(list(multipliers.values()))
        return Proof(surrogates, sides, values, pairs, amounts, tuple(squares))


def _gram_matrix(
    z: Indices, pairs: Indices, terms: list[_Term], squares: list[Indices]
) -> tuple[sparse.csr_array, int]:
    """The linear map from the program's variables to G, flattened, and how many of them are free.

    `squares` has for each term the monomial of each entry of its multiplier.
    """
    # What each variable subtracts from t: monomials with their coefficients, and the variable's column.
    faces, signs = pair_terms(pairs)
    monomials, coefficients = [faces.reshape(-1, 2)], [signs.ravel()]
    columns, count = [np.arange(len(pairs)).repeat(signs.shape[1])], len(pairs)
    for term, square in zip(terms, squares, strict=True):
        polynomial = term.polynomial
        monomials.append(products(square, polynomial.monomials))
        coefficients.append(np.tile(polynomial.coefficients, len(square)))
        columns.append(count + np.arange(len(square)).repeat(len(polynomial.coefficients)))
        count += len(square)

    # A place is an entry in the upper triangle of G; `spread` shares it with its mirror image.
    size, (left, right) = len(z), np.triu_indices(len(z))
    places = len(left)
    mirrored = np.r_[left * size + right, right * size + left], np.tile(np.arange(places), 2)
    spread = sparse.csc_array((np.full(2 * places, 0.5), mirrored), (size**2, places))

    # Each monomial goes to the first place that yields it; any other such place is a free variable.
    first, which = distinct(stacked([np.sort(np.hstack([z[left], z[right]]), axis=1), *monomials]))
    homes = first[which]
    spare = np.flatnonzero(homes[:places] != np.arange(places))
    where = homes[places:], np.concatenate(columns)
    given = spread @ sparse.csc_array((np.concatenate(coefficients), where), (places, count))
    freedom = spread[:, spare] - spread[:, homes[spare]]
    return sparse.hstack([spread[:, [0]], freedom, -given], "csr"), len(spare)


def _pair_prices(pairs: Indices, amounts: Vector, means: Vector) -> Vector:
    """By face, lower and upper: the multipliers of its products, each times the mean of the other face."""
    prices = np.zeros((2, len(means) - 1))
    for this, other in (pairs.T, pairs.T[::-1]):
        expected_other = 1 + np.sign(other) * means[np.abs(other)]
        np.add.at(prices, ((this < 0).astype(int), np.abs(this) - 1), amounts * expected_other)
    return prices


def _root(matrix: Vector) -> Vector:
    """F such that F Fᵀ is the nearest positive semidefinite matrix."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return vectors * np.sqrt(np.maximum(values, 0.0))
