"""Derivatives of expressions as expressions, for people to read. The back end has its own, on graphs."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import sympy

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr, call
from ratelaw.compiler.ir.expressions import CONNECTIVES, STEPS, function_name

Gradient = dict[str, Expr]

_ZERO, _ONE = ir.number(0), ir.number(1)


def _unless_zero(a: Expr, slope: Expr) -> Expr:
    """A slope that is infinite at zero counts as 0 there, as it does in the solver."""
    return (slope if a else _ZERO) if a.is_Number else call("piecewise", slope, call("ne", a, _ZERO), _ZERO)


_SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "exp": lambda a: call("exp", a),
    "log": lambda a: 1 / a,
    "sqrt": lambda a: _unless_zero(a, 1 / (2 * call("sqrt", a))),
    "abs": lambda a: call("gt", a, _ZERO) - call("lt", a, _ZERO),
    "gamma": lambda a: call("gamma", a) * sympy.Function("digamma")(a),
    "sin": lambda a: call("cos", a),
    "cos": lambda a: -call("sin", a),
    "tan": lambda a: 1 + call("tan", a) ** 2,
    "asin": lambda a: 1 / call("sqrt", 1 - a**2),
    "acos": lambda a: -1 / call("sqrt", 1 - a**2),
    "atan": lambda a: 1 / (1 + a**2),
    "sinh": lambda a: call("cosh", a),
    "cosh": lambda a: call("sinh", a),
    "tanh": lambda a: 1 - call("tanh", a) ** 2,
    "asinh": lambda a: 1 / call("sqrt", a**2 + 1),
    "acosh": lambda a: 1 / call("sqrt", a**2 - 1),
    "atanh": lambda a: 1 / (1 - a**2),
}


def gradient(node: Expr, known: Mapping[str, Gradient]) -> Gradient:
    """The non-zero derivatives, by the chain rule from those of the symbols. Other symbols are constants."""
    name = function_name(node)
    if node.is_Symbol:
        return known.get(node.name, {})
    if name in STEPS or name in CONNECTIVES:
        return {}
    if name in ("piecewise", "min", "max"):
        return _choice(node, known)
    terms = defaultdict(list)
    for position, argument in enumerate(node.args):
        if inner := gradient(argument, known):
            slope = _slope(node, position)
            for leaf, value in inner.items():
                terms[leaf].append(slope * value)
    return {leaf: total for leaf, parts in terms.items() if (total := sympy.Add(*parts)) != 0}


def _slope(node: Expr, position: int) -> Expr:
    """The partial derivative by one argument."""
    if node.is_Add:
        return _ONE
    if node.is_Mul:
        return sympy.Mul(*node.args[:position], *node.args[position + 1 :])
    if node.is_Pow:
        return node.exp * node.base ** (node.exp - 1)
    if len(node.args) == 1:
        return _SLOPES[node.func.__name__](*node.args)
    if function_name(node) == "log":
        value, base = node.args
        return (-node / base if position else 1 / value) / call("log", base)
    if function_name(node) == "root":
        degree, value = node.args
        exponent = ir.divide(_ONE, degree)
        if position:
            return _power_slope(value, exponent)
        return _unless_zero(value, -node * call("log", value) * exponent**2)
    base, exponent = node.args
    return _unless_zero(base, node * call("log", base)) if position else _power_slope(base, exponent)


def _power_slope(base: Expr, exponent: Expr) -> Expr:
    slope = exponent * ir.power(base, exponent - 1)
    if exponent.is_Number and exponent >= 1:
        return slope
    return call("piecewise", slope, call("or", call("ne", base, _ZERO), call("ge", exponent, _ONE)), _ZERO)


def _choice(node: Expr, known: Mapping[str, Gradient]) -> Gradient:
    """Branch by branch."""
    values, conditions = node.args[::2], node.args[1::2]
    if function_name(node) != "piecewise":
        values, conditions = node.args, [call("eq", value, node) for value in node.args[:-1]]
    branches = [gradient(value, known) for value in values]
    result = {}
    for leaf in dict.fromkeys(leaf for branch in branches for leaf in branch):
        *slopes, last = (branch.get(leaf, _ZERO) for branch in branches)
        result[leaf] = call(
            "piecewise", *(e for pair in zip(slopes, conditions, strict=True) for e in pair), last
        )
    return result
