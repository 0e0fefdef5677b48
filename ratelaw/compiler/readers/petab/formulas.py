"""PEtab formulas as expressions of the IR."""

from collections.abc import Callable
from typing import cast

import sympy
from lark import Token

from ratelaw.compiler.ir import Expr, call, number
from ratelaw.compiler.readers.functions import FUNCTIONS, product, product_from_left
from ratelaw.errors import Diagnostic, InputError, Span, suggestion
from ratelaw.grammar.petab import Node, parse_formula, within

MAX_DEPTH = 100

#: Gives the meaning of a name at a place, or raises `InputError`.
Resolve = Callable[[str, Span], Expr]

_OPERATORS = {"&&": "and", "||": "or", "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_FUNCTIONS = {name: function for name, function in FUNCTIONS.items() if name not in ("delay", "rate_of")}


def translate(text: str, cell: Span, resolve: Resolve) -> Expr:
    """Reports every unknown name of the formula at once."""
    translation = _Translation(text, cell, resolve)
    expression = translation.visit(parse_formula(text, cell), 0)
    if translation.faults:
        raise InputError(*translation.faults)
    return expression


class _Translation:
    def __init__(self, text: str, cell: Span, resolve: Resolve) -> None:
        self._text, self._cell, self._resolve = text, cell, resolve
        self.faults: list[Diagnostic] = []

    def visit(self, node: Node, depth: int) -> Expr:
        if isinstance(node, Token):
            return number(float(node)) if node.type == "NUMBER" else self._name(node)
        # A chain of comparisons or connectives nests to the left, one level for each operator.
        depth += len(node.children) // 2 if node.data in ("logic", "comparison") else 1
        if depth > MAX_DEPTH:
            raise InputError(
                Diagnostic(f"the formula is nested more than {MAX_DEPTH} levels deep", self._cell)
            )
        if node.data == "call":
            name, *arguments = node.children
            return self._call(cast(Token, name), [self.visit(argument, depth) for argument in arguments])
        if node.data == "power":
            return FUNCTIONS["pow"].build(*(self.visit(child, depth) for child in node.children))
        if node.data == "unary":
            sign, operand = node.children[0], self.visit(node.children[1], depth)
            return call("not", operand) if sign == "!" else -operand if sign == "-" else operand
        first, *others = (self.visit(child, depth) for child in node.children[::2])
        rest = zip(node.children[1::2], others, strict=True)
        if node.data == "sum":
            return sympy.Add(first, *(term if sign == "+" else -term for sign, term in rest))
        if node.data == "product":
            return product(product_from_left(first, ((str(sign), factor) for sign, factor in rest)))
        for operator, operand in rest:
            first = call(_OPERATORS[str(operator)], first, operand)
        return first

    def _span(self, token: Token) -> Span:
        return within(self._cell, self._text, token.start_pos or 0, len(token))

    def _name(self, token: Token) -> Expr:
        try:
            return self._resolve(str(token), self._span(token))
        except InputError as error:
            return self._fault(*error.diagnostics)

    def _call(self, name: Token, arguments: list[Expr]) -> Expr:
        span = self._span(name)
        if name not in _FUNCTIONS:
            return self._fault(Diagnostic(f"unknown function `{name}`", span, suggestion(name, _FUNCTIONS)))
        if name == "piecewise" and len(arguments) % 2 == 0:
            return self._fault(
                Diagnostic("`piecewise` needs a last value, for when no condition holds", span)
            )
        if mismatch := _FUNCTIONS[name].mismatch(name, len(arguments)):
            return self._fault(Diagnostic(mismatch, span))
        return _FUNCTIONS[name].build(*arguments)

    def _fault(self, *diagnostics: Diagnostic) -> Expr:
        self.faults.extend(diagnostics)
        return sympy.Dummy()
