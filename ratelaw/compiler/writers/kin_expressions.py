"""Expressions of the IR as `.kin` text."""

import math
from collections.abc import Collection
from enum import IntEnum

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import COMPARISONS, function_name, is_literal
from ratelaw.compiler.ir.numbers import number_text
from ratelaw.errors import UnsupportedError
from ratelaw.grammar.kin import spell
from ratelaw.grammar.syntax import MAX_DEPTH

#: How tightly a text holds together, loosest first. Where a tighter one is needed, it gets parentheses.
_Binding = IntEnum("_Binding", "LOGIC RELATION SUM PRODUCT POWER ATOM")


def name_text(name: str) -> str:
    if not name or "`" in name or not name.isprintable():
        raise UnsupportedError(f"a .kin file cannot spell the name {name!r}")
    return spell(name)


class Printer:
    """A built-in constant that shares its name with a `declared` one is written as a call."""

    def __init__(self, declared: Collection[str]) -> None:
        self._declared = declared

    def __call__(self, expression: ir.Expr) -> str:
        return self._text(expression, _Binding.LOGIC, 0)

    def number(self, value: float) -> str:
        if math.isnan(value):
            return self._constant("nan")
        if math.isinf(value):
            return "-" * (value < 0) + self._constant("inf")
        return number_text(value)

    def _constant(self, name: str) -> str:
        return f"{name}()" if name in self._declared else name

    def _text(self, node: ir.Expr, needed: _Binding, depth: int) -> str:
        if depth > MAX_DEPTH:
            raise UnsupportedError(f"a .kin file cannot hold a formula nested more than {MAX_DEPTH} deep")
        text, binding = self._bare(node, depth + 1)
        return text if binding >= needed else f"({text})"

    def _bare(self, node: ir.Expr, depth: int) -> tuple[str, _Binding]:
        if node.is_Symbol:
            return self._constant("time") if node == ir.TIME else name_text(node.name), _Binding.ATOM
        if is_literal(node) and not _is_small_fraction(node):
            text = self.number(float(node))
            return text, _Binding.PRODUCT if text.startswith("-") else _Binding.ATOM
        if node.is_Add:
            terms = [self._text(term, _Binding.PRODUCT, depth) for term in node.args]
            head, *tail = sorted(terms, key=lambda term: term.startswith("-"))
            signed = (f"- {term[1:]}" if term.startswith("-") else f"+ {term}" for term in tail)
            return " ".join([head, *signed]), _Binding.SUM
        if node.is_Mul or node.is_Number or _is_reciprocal(node):
            return self._product(node, depth), _Binding.PRODUCT
        name = function_name(node)
        if node.is_Pow or name == "pow":
            return "^".join(self._text(part, _Binding.ATOM, depth) for part in node.args), _Binding.POWER
        if name in COMPARISONS:
            sides = (self._text(side, _Binding.SUM, depth) for side in node.args)
            return f" {COMPARISONS[name]} ".join(sides), _Binding.RELATION
        if name == "not":
            return f"not {self._text(node.args[0], _Binding.SUM, depth)}", _Binding.LOGIC
        if name in ("and", "or") and len(node.args) > 1:
            operands = (self._text(operand, _Binding.RELATION, depth) for operand in node.args)
            return f" {name} ".join(operands), _Binding.LOGIC
        if name is None:
            raise UnsupportedError(f"a .kin file cannot hold the formula `{node}`")
        if name == "log" and node.args[1:] in ((2,), (10,)):
            return f"log{node.args[1]}({self._text(node.args[0], _Binding.LOGIC, depth)})", _Binding.ATOM
        arguments = (self._text(argument, _Binding.LOGIC, depth) for argument in node.args)
        return f"{name}({', '.join(arguments)})", _Binding.ATOM

    def _product(self, node: ir.Expr, depth: int) -> str:
        sign, above, below = "", [], []
        for factor in node.args if node.is_Mul else [node]:
            if factor.is_Number and factor.is_extended_negative:
                sign, factor = "-", -factor
            if _is_small_fraction(factor):
                above += [str(factor.p)] * (factor.p != 1)
                below.append(str(factor.q))
            elif _is_reciprocal(factor):
                below.append(self._text(factor.base**-factor.exp, _Binding.POWER, depth))
            elif factor != 1:
                above.append(self._text(factor, _Binding.POWER, depth))
        return sign + " / ".join([" * ".join(above) or "1", *below])


def _is_small_fraction(node: ir.Expr) -> bool:
    return bool(node.is_Rational and node.q != 1 and max(abs(node.p), node.q) < 2**31)


def _is_reciprocal(node: ir.Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and node.exp < 0)
