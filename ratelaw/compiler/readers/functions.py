"""The functions that users may write, in any format, expressed in the vocabulary of the IR."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import sympy

from ratelaw.compiler.ir import Expr, call, divide, number, power
from ratelaw.compiler.ir.expressions import reciprocal

_ZERO, _ONE = number(0), number(1)


@dataclass(frozen=True, slots=True)
class Function:
    build: Callable[..., Expr]
    fewest: int = 1
    most: int | None = 1  # None for no limit

    def mismatch(self, name: str, count: int) -> str:
        """Why the function cannot take `count` arguments, or nothing if it can."""
        if self.fewest <= count and (self.most is None or count <= self.most):
            return ""
        wanted = {self.fewest: f"{self.fewest}", None: f"at least {self.fewest}"}.get(
            self.most, f"{self.fewest} or {self.most}"
        )
        return f"`{name}` takes {wanted} argument{'s' * ((self.most or self.fewest) != 1)}, not {count}"


def product(*factors: Expr) -> Expr:
    return _rounded(sympy.Mul(*factors))


def product_from_left(head: Expr, rest: Iterable[tuple[str, Expr]]) -> Expr:
    """`rest` are factors with their signs, `*` or `/`. Leading numbers round as `0.3 / 0.1` does anywhere."""
    factors: list[Expr] = []
    for sign, factor in rest:
        if head.is_Number and factor.is_Number and not factors:
            head = divide(head, factor) if sign == "/" else head * factor
        else:
            factors.append(reciprocal(factor) if sign == "/" else factor)
    return sympy.Mul(head, *factors)


def _rounded(expression: Expr) -> Expr:
    """Exact coefficients double in length with each squaring, until sympy stalls on them."""
    coefficient, rest = expression.as_coeff_Mul()
    if coefficient.is_Rational and max(abs(coefficient.p), coefficient.q) >= 2**63:
        return coefficient.evalf(15) * rest
    return expression


def _root(degree: Expr, value: Expr) -> Expr:
    return call("sqrt", value) if degree == 2 else call("root", degree, value)


def _sign(value: Expr) -> Expr:
    return call("gt", value, _ZERO) - call("lt", value, _ZERO)


def _quotient(dividend: Expr, divisor: Expr) -> Expr:
    """Rounded towards zero, so that the remainder has the sign of the dividend, as MathML asks."""
    ratio = divide(dividend, divisor)
    return call("piecewise", call("floor", ratio), call("ge", ratio, _ZERO), call("ceil", ratio))


def _piecewise(*arguments: Expr) -> Expr:
    """With no `otherwise`, the value is undefined where no condition holds."""
    complete = arguments if len(arguments) % 2 else (*arguments, number(math.nan))
    return call("piecewise", *complete) if len(complete) > 1 else complete[0]


def _chain(relation: str, *operands: Expr) -> Expr:
    """`a < b < c` holds if each neighbouring pair does."""
    pairs = [call(relation, left, right) for left, right in pairwise(operands)]
    return pairs[0] if len(pairs) == 1 else _connective("and", _ONE, *pairs)


def _connective(name: str, empty: Expr, *operands: Expr) -> Expr:
    return call(name, *operands) if operands else empty


def _reciprocal_of(name: str, value: Expr) -> Expr:
    return _ONE / call(name, value)


def _of_reciprocal(name: str, value: Expr) -> Expr:
    return call(name, divide(_ONE, value))


_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = {"csc": "sin", "sec": "cos", "cot": "tan", "csch": "sinh", "sech": "cosh", "coth": "tanh"}

#: `log(x)` is the natural logarithm and `log(x, b)` that to base b. `root(n, x)` is the n-th root of x.
FUNCTIONS: dict[str, Function] = {
    **{
        name: Function(partial(call, name))
        for name in ("exp", "sqrt", "abs", "floor", "ceil", "gamma", "not", "rate_of", *_CIRCULAR)
    },
    **{name: Function(partial(_reciprocal_of, of)) for name, of in _RECIPROCALS.items()},
    **{arc + name: Function(partial(call, f"a{name}")) for arc in ("a", "arc") for name in _CIRCULAR},
    **{
        arc + name: Function(partial(_of_reciprocal, f"a{of}"))
        for arc in ("a", "arc")
        for name, of in _RECIPROCALS.items()
    },
    **{name: Function(partial(_chain, name), 2, None) for name in ("lt", "le", "gt", "ge", "eq")},
    **{name: Function(partial(call, name), 2, 2) for name in ("ne", "delay")},
    **{name: Function(partial(call, name), 1, None) for name in ("min", "max")},
    "and": Function(partial(_connective, "and", _ONE), 0, None),
    "or": Function(partial(_connective, "or", _ZERO), 0, None),
    "xor": Function(partial(_connective, "xor", _ZERO), 0, None),
    "implies": Function(lambda premise, conclusion: call("or", call("not", premise), conclusion), 2, 2),
    "piecewise": Function(_piecewise, 1, None),
    "ln": Function(partial(call, "log")),
    "log": Function(partial(call, "log"), 1, 2),
    "log2": Function(lambda value: call("log", value, number(2))),
    "log10": Function(lambda value: call("log", value, number(10))),
    "pow": Function(lambda base, exponent: _rounded(power(base, exponent)), 2, 2),
    "root": Function(_root, 2, 2),
    "sign": Function(_sign),
    "factorial": Function(lambda value: call("gamma", value + 1)),
    "quotient": Function(_quotient, 2, 2),
    "rem": Function(lambda dividend, divisor: dividend - divisor * _quotient(dividend, divisor), 2, 2),
}
