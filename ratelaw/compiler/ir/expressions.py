"""The vocabulary of expressions.

An expression is a sympy tree of symbols, real numbers, `Divisor`s, sums, products, integer powers and
the `FUNCTIONS`. The functions are opaque to sympy: its own `Piecewise`, `Max` and `log`
rewrite their arguments, slowly and sometimes into complex numbers. Truth values are numbers: a
comparison yields 1 or 0, and any number but 0 is true.

Build expressions with `+`, `-`, `*` and the constructors here. Users' text never reaches `sympify`.
"""

import math
from collections.abc import Iterator

import sympy
from sympy import Expr

from ratelaw.compiler.ir.numbers import number_text

#: The functions that compare two numbers, with their usual signs.
COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
CONNECTIVES = frozenset(("and", "or", "xor", "not"))
#: The functions that jump where their arguments change smoothly.
STEPS = frozenset((*COMPARISONS, "floor", "ceil"))

#: The number of arguments of each function; None for one or more.
FUNCTIONS: dict[str, int | None] = {
    "log": 1,  # natural; the only function with an optional argument: log(x, base)
    "root": 2,  # root(n, x) is the n-th root of x
    **dict.fromkeys(("exp", "sqrt", "abs", "floor", "ceil", "gamma", "not"), 1),
    **dict.fromkeys(("sin", "cos", "tan", "asin", "acos", "atan"), 1),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"), 1),
    **dict.fromkeys(("pow", *COMPARISONS), 2),
    **dict.fromkeys(("min", "max", "and", "or", "xor"), None),
    "piecewise": None,  # value, condition, value, condition, ..., otherwise: an odd number
    "delay": 2,  # delay(e, d) is e at time - d
    "rate_of": 1,  # the time derivative of any expression
}

#: Functions of a whole run, which may stand only in a `Feature`.
FEATURES: dict[str, int] = {
    **dict.fromkeys(("initial", "final", "steady", "peak", "trough", "peak_time"), 1),
    **dict.fromkeys(("integral", "rise_time"), 1),
    **dict.fromkeys(("at", "crossing", "fall_time"), 2),
}

#: Readers refuse names that start with `<`, which leaves those to the compiler, and `time` to users.
TIME = sympy.Symbol("<time>")

_HEADS = {name: sympy.Function(name) for name in FUNCTIONS | FEATURES}


class Divisor(sympy.AtomicExpr):
    """A positive number that a formula divides by, which sympy leaves alone as it does `pi`.

    It would turn `x / 24.5` into `0.0408... * x`, which falls short of 1 at 24.5, and `floor` makes a whole
    step of that.
    """

    __slots__ = ("value",)
    is_number = is_positive = is_commutative = True
    value: float

    def __new__(cls, value: float) -> "Divisor":
        divisor = super().__new__(cls)
        divisor.value = value
        return divisor

    def __getnewargs__(self) -> tuple[float]:
        return (self.value,)

    def _hashable_content(self) -> tuple[float]:
        return (self.value,)

    def __float__(self) -> float:
        return self.value

    def _eval_evalf(self, precision: int) -> Expr:
        return sympy.Float(self.value, precision=precision)

    def _sympystr(self, _: object) -> str:
        return number_text(self.value)


def is_literal(expression: Expr) -> bool:
    """Whether it is a single number, a `Divisor` included."""
    return bool(expression.is_Number) or isinstance(expression, Divisor)


def symbol(name: str) -> Expr:
    return sympy.Symbol(name)


def number(value: float) -> Expr:
    """Small whole numbers stay exact, so that `x^2.0` is a square and `1.0 * x` is `x`."""
    if math.isfinite(value) and abs(value) < 2**31 and value == int(value):
        return sympy.Integer(int(value))
    return sympy.Float(float(value))


def call(name: str, *arguments: Expr) -> Expr:
    """Apply one of `FUNCTIONS` or `FEATURES`. The caller has checked the number of arguments."""
    return _HEADS[name](*arguments)


def function_name(expression: Expr) -> str | None:
    """The name that `call` was given, or None if the expression is not a call."""
    return expression.func.__name__ if expression.is_Function else None


def power(base: Expr, exponent: Expr) -> Expr:
    if exponent.is_Integer and abs(exponent) <= 64 and not base.is_Number:
        return base**exponent
    return call("pow", base, exponent)


def divide(numerator: Expr, denominator: Expr) -> Expr:
    if numerator.is_Number and denominator.is_Number and not denominator.is_zero:
        return numerator / denominator
    return numerator * reciprocal(denominator)


def reciprocal(denominator: Expr) -> Expr:
    """The factor that divides by it. That of a literal zero is infinite, as it is at run time."""
    if denominator.is_Number and denominator.is_zero:
        return sympy.oo
    coefficient, rest = denominator.as_coeff_Mul()
    top, bottom = coefficient.as_numer_denom() if coefficient.is_Rational else (coefficient, 1)
    size = abs(float(top))
    if not 0 < size < math.inf or math.frexp(size)[0] == 0.5:  # a power of two has an exact reciprocal
        return 1 / denominator
    return (-bottom if top < 0 else bottom) / Divisor(size) / rest


def merge_divisors(expression: Expr) -> Expr:
    """With each `Divisor` as an exact fraction, for algebra in which rounding plays no part."""
    divisors = {node for node in parts(expression) if isinstance(node, Divisor)}
    return expression.xreplace({divisor: sympy.Rational(repr(divisor.value)) for divisor in divisors})


def split_fraction(product: Expr) -> tuple[list[Expr], list[Expr]]:
    """The factors above and below the line. Below it, too, numbers come first: `a / (3 * b)`."""
    above, below = [], []
    for factor in sympy.Mul.make_args(product):
        if factor.is_Pow and factor.exp < 0:
            below.append(factor.base**-factor.exp)
        else:
            above.append(factor)
    return above, sorted(below, key=lambda factor: not is_literal(factor))


def parts(expression: Expr) -> Iterator[Expr]:
    """The expression and everything in it. Shared subtrees are visited once."""
    seen, pending = set(), [expression]
    while pending:
        node = pending.pop()
        if id(node) not in seen:
            seen.add(id(node))
            pending.extend(node.args)
            yield node


def names_in(expression: Expr) -> set[str]:
    """The names that an expression uses, without time."""
    return {node.name for node in parts(expression) if node.is_Symbol} - {TIME.name}


def functions_in(expression: Expr) -> set[str]:
    return set(filter(None, map(function_name, parts(expression))))


def needs_run(expression: Expr) -> bool:
    """Whether the present values of its names are not enough to compute it."""
    return not functions_in(expression).isdisjoint(("delay", "rate_of"))
