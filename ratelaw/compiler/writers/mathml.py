"""Expressions of the IR as the MathML of SBML Level 3 Version 2."""

import math
import warnings
from collections.abc import Collection
from decimal import Decimal
from xml.etree.ElementTree import Element, SubElement

import sympy

from ratelaw.compiler.ir import TIME, Expr
from ratelaw.compiler.ir.expressions import CONNECTIVES, function_name, is_literal, split_fraction
from ratelaw.compiler.writers.identifiers import Identifiers
from ratelaw.errors import Diagnostic, Span, UnsupportedError

_SYMBOLS = "http://www.sbml.org/sbml/symbols/"
_RELATIONS = {"lt": "lt", "le": "leq", "gt": "gt", "ge": "geq", "eq": "eq", "ne": "neq"}
_RENAMED = {
    **{"log": "ln", "sqrt": "root", "ceil": "ceiling", "pow": "power"},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


class MathML:
    """Numbers and truth values are converted explicitly, since not every tool mixes them.

    `differentiable` are the names that SBML lets `rateOf` apply to.
    """

    def __init__(self, ids: Identifiers, differentiable: Collection[str]) -> None:
        self._ids, self._differentiable = ids, differentiable
        self._span: Span | None = None

    def add(self, parent: Element, expression: Expr, span: Span | None, *, truth: bool = False) -> None:
        self._span = span
        content = self._truth(expression) if truth else self._value(expression)
        SubElement(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML").append(content)

    def _truth(self, expression: Expr) -> Element:
        name = function_name(expression)
        if name in _RELATIONS:
            return _apply(_RELATIONS[name], *map(self._value, expression.args))
        if name in CONNECTIVES:
            return _apply(name, *map(self._truth, expression.args))
        if expression.is_Number:
            return Element("false" if expression.is_zero else "true")
        return _apply("neq", self._value(expression), _number(0))

    def _value(self, expression: Expr) -> Element:
        if expression == TIME:
            return _csymbol("time")
        if expression.is_Symbol:
            return _leaf("ci", self._ids[expression.name])
        if expression.is_Rational and not expression.is_Integer:
            return _apply("divide", _number(expression.p), _number(expression.q))
        if is_literal(expression):
            return _number(float(expression))
        if expression.is_Add:
            return _apply("plus", *map(self._value, expression.args))
        if expression.is_Mul or expression.is_Pow:
            above, below = split_fraction(expression)
            numerator = self._product(above)
            return _apply("divide", numerator, self._product(below)) if below else numerator
        return self._call(expression)

    def _product(self, factors: list[Expr]) -> Element:
        parts = [_apply("power", *map(self._value, f.args)) if f.is_Pow else self._value(f) for f in factors]
        return _apply("times", *parts) if len(parts) > 1 else parts[0] if parts else _number(1)

    def _call(self, expression: Expr) -> Element:
        name, arguments = expression.func.__name__, expression.args
        if name in _RELATIONS or name in CONNECTIVES:
            return self._piecewise(sympy.Integer(1), expression, sympy.Integer(0))
        if name == "piecewise":
            return self._piecewise(*arguments)
        if name == "rate_of":
            return self._rate_of(arguments[0])
        if name == "delay":
            return _node("apply", _csymbol("delay"), *map(self._value, arguments))
        if name == "log" and len(arguments) == 2:
            return _apply("log", _node("logbase", self._value(arguments[1])), self._value(arguments[0]))
        if name == "root":
            return _apply("root", _node("degree", self._value(arguments[0])), self._value(arguments[1]))
        if name == "gamma":
            message = "`gamma(x)` is written as `factorial(x - 1)`, which SBML defines only for whole numbers"
            warnings.warn(message, stacklevel=1)
            return _apply("factorial", self._value(arguments[0] - 1))
        return _apply(_RENAMED.get(name, name), *map(self._value, arguments))

    def _piecewise(self, *arguments: Expr) -> Element:
        pairs = zip(arguments[:-1:2], arguments[1::2], strict=True)
        pieces = [_node("piece", self._value(value), self._truth(condition)) for value, condition in pairs]
        return _node("piecewise", *pieces, _node("otherwise", self._value(arguments[-1])))

    def _rate_of(self, argument: Expr) -> Element:
        if argument.is_Number or argument == TIME:
            return _number(float(argument == TIME))
        if not (argument.is_Symbol and argument.name in self._differentiable):
            message = f"SBML cannot carry `rate_of({argument})`"
            hint = "its rateOf takes only a variable that no assignment or algebraic rule determines"
            raise UnsupportedError(Diagnostic(message, self._span, hint))
        return _node("apply", _csymbol("rateOf"), self._value(argument))


def _node(tag: str, *children: Element) -> Element:
    element = Element(tag)
    element.extend(children)
    return element


def _leaf(tag: str, text: str, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = text
    return element


def _apply(operator: str, *operands: Element) -> Element:
    return _node("apply", Element(operator), *operands)


def _csymbol(name: str) -> Element:
    return _leaf("csymbol", name, encoding="text", definitionURL=_SYMBOLS + name)


def _number(value: float) -> Element:
    if math.isnan(value):
        return Element("notanumber")
    if math.isinf(value):
        return Element("infinity") if value > 0 else _apply("minus", Element("infinity"))
    # Not e-notation: libSBML reads the mantissa and the exponent apart, and so rounds twice.
    return _leaf("cn", f"{Decimal(repr(float(value))):f}".removesuffix(".0"))
