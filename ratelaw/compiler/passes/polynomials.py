"""Which features are polynomials in the search vector, and their coefficients."""

import math
from collections import defaultdict
from fractions import Fraction
from functools import reduce

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import is_literal
from ratelaw.compiler.passes.structure import Structure

MAX_DEGREE = 6
MAX_PRODUCTS = 200_000  # of terms, in one multiplication

#: A monomial is the sorted places of its factors among the unknowns, counted from 1.
_Terms = dict[tuple[int, ...], Fraction]


class _NotPolynomialError(Exception):
    pass


class Expander:
    """Expands in exact arithmetic, so that each coefficient is rounded only once."""

    def __init__(self, problem: ir.Problem) -> None:
        self._structure = Structure(problem.model, problem.unknowns)
        self._places = {u.name: k for k, u in enumerate(problem.unknowns, 1) if u.scale is ir.Scale.LINEAR}
        self._changed = {
            e.name: {name for period in e.periods for name, _ in period.changes} for e in problem.experiments
        }

    def __call__(self, feature: ir.Feature) -> dict[tuple[int, ...], float] | None:
        """The coefficient of each monomial, or None if the feature is no polynomial within the limits."""
        self._excluded = self._changed.get(feature.experiment, set()) if feature.experiment else set()
        self._known: dict[str, _Terms] = {}
        try:
            return {monomial: float(c) for monomial, c in self._expand(feature.expression).items()}
        except (_NotPolynomialError, OverflowError, RecursionError):
            return None

    def _expand(self, e: ir.Expr) -> _Terms:
        if e.is_Symbol:
            if e.name not in self._known:
                self._known[e.name] = self._named(e.name)
            return self._known[e.name]
        if e.is_Rational:
            return {(): Fraction(e.p, e.q)}
        if is_literal(e) and math.isfinite(value := float(e)):
            return {(): Fraction(value)}
        if e.is_Add:
            total: _Terms = defaultdict(Fraction)
            for term in e.args:
                for monomial, coefficient in self._expand(term).items():
                    total[monomial] += coefficient
            return total
        if e.is_Mul:
            return reduce(_product, map(self._expand, e.args))
        if e.is_Pow and e.exp.is_Integer:
            base = self._expand(e.base)
            if base.keys() == {()} and base[()]:
                return {(): base[()] ** int(e.exp)}
            if e.exp > 0:
                return reduce(_product, [base] * int(e.exp))
        raise _NotPolynomialError

    def _named(self, name: str) -> _Terms:
        structure = self._structure
        if name in self._excluded or name in structure.algebraic or name not in structure.variables:
            raise _NotPolynomialError
        if name in self._places:
            return {(self._places[name],): Fraction(1)}
        rule = structure.assignments.get(name)
        formula = rule.expression if rule else structure.variables[name].initial
        if formula is None:
            raise _NotPolynomialError
        return self._expand(formula)


def _product(a: _Terms, b: _Terms) -> _Terms:
    if len(a) * len(b) > MAX_PRODUCTS or max(map(len, a)) + max(map(len, b)) > MAX_DEGREE:
        raise _NotPolynomialError
    result: _Terms = {}
    for left, x in a.items():
        for right, y in b.items():
            monomial = tuple(sorted(left + right))
            result[monomial] = result[monomial] + x * y if monomial in result else x * y
    return result
