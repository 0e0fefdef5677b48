"""Expressions of the IR as PEtab formulas."""

import math
from collections.abc import Callable, Mapping
from functools import reduce

from ratelaw.compiler.ir import TIME, Expr, divide, number, power
from ratelaw.compiler.ir.expressions import COMPARISONS, is_literal, split_fraction
from ratelaw.compiler.ir.numbers import number_text

_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_FUNCTIONS = {
    **{name: name for name in ("exp", "log", "sqrt", "abs", "pow", "piecewise", *_CIRCULAR)},
    **{f"a{name}": f"arc{name}" for name in _CIRCULAR},
}
_CONNECTIVES = {"and": " && ", "or": " || "}

#: PEtab's keywords and functions, which no identifier may match in any letter case.
RESERVED = {
    *("true", "false", "inf", "nan", "time", "ln", "log2", "log10", "sign", "min", "max"),
    *_FUNCTIONS.values(),
    *(arc + name + h for arc in ("", "arc") for name in ("cot", "sec", "csc") for h in ("", "h")),
}


class Formulas:
    """`spell` gives the identifier of a name. `outsource` gives one for a part that PEtab cannot express."""

    def __init__(self, spell: Callable[[str], str], outsource: Callable[[Expr], str]) -> None:
        self._spell, self._outsource = spell, outsource

    def text(self, expression: Expr, local: Mapping[str, str] | None = None) -> str:
        local = local or {}
        if expression.is_Symbol:
            name = expression.name
            return "time" if expression == TIME else local.get(name) or self._spell(name)
        if is_literal(expression):
            return self._outsource(expression) if math.isnan(expression) else number_text(float(expression))
        if expression.is_Add:
            return " + ".join(self.text(term, local) for term in expression.args).replace("+ -", "- ")
        if expression.is_Mul or expression.is_Pow:
            above, below = (
                [self._factor(factor, local) for factor in side] for side in split_fraction(expression)
            )
            return " / ".join([" * ".join(above) or "1", *below])
        return self._call(expression, local)

    def _factor(self, factor: Expr, local: Mapping[str, str]) -> str:
        if factor.is_Pow:
            return f"{self._factor(factor.base, local)}^{factor.exp}"
        text = self.text(factor, local)
        return f"({text})" if factor.is_Add or factor.is_Mul else text

    def _call(self, expression: Expr, local: Mapping[str, str]) -> str:
        name = expression.func.__name__
        if name == "root":
            degree, value = expression.args
            return self._factor(power(value, divide(number(1), degree)), local)
        if name == "log" and expression.args[1:] in ((2,), (10,)):
            return f"log{expression.args[1]}({self.text(expression.args[0], local)})"
        if not any(name in table for table in (_FUNCTIONS, COMPARISONS, _CONNECTIVES, ("not", "min", "max"))):
            return self._outsource(expression)
        arguments = [self.text(argument, local) for argument in expression.args]
        if name in _FUNCTIONS:
            return f"{_FUNCTIONS[name]}({', '.join(arguments)})"
        if name in COMPARISONS:
            return f"({arguments[0]} {COMPARISONS[name]} {arguments[1]})"
        if name in _CONNECTIVES:
            return f"({_CONNECTIVES[name].join(arguments)})" if arguments[1:] else f"({arguments[0]} != 0)"
        if name == "not":
            return f"(!({arguments[0]}))"
        # PEtab's `min` and `max` take exactly two.
        return reduce(lambda left, right: f"{name}({left}, {right})", arguments[1:], f"({arguments[0]})")
