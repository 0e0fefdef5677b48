"""libSBML's syntax trees as expressions of the IR, with function definitions inlined."""

import math
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

import libsbml
import sympy

from ratelaw.compiler.ir import TIME, Expr, divide, number
from ratelaw.compiler.readers.functions import FUNCTIONS, product
from ratelaw.errors import suggestion

MAX_DEPTH = 100
MAX_SIZE = 100_000  # nodes of one formula, once its functions are inlined

_CONSTANTS = {
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: number(6.02214179e23),  # the value that Level 3 fixes, not today's
    libsbml.AST_CONSTANT_E: number(math.e),
    libsbml.AST_CONSTANT_PI: number(math.pi),
    libsbml.AST_CONSTANT_TRUE: number(1),
    libsbml.AST_CONSTANT_FALSE: number(0),
}

_NUMBERS = {
    libsbml.AST_INTEGER: lambda node: number(node.getInteger()),
    libsbml.AST_REAL: lambda node: number(node.getReal()),
    # libSBML multiplies by a power of ten, which rounds twice.
    libsbml.AST_REAL_E: lambda node: number(
        float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}")
    ),
    libsbml.AST_RATIONAL: lambda node: divide(number(node.getNumerator()), number(node.getDenominator())),
}

_OPERATORS = {
    **{
        getattr(libsbml, f"AST_{kind}_{name.upper()}"): name
        for kind in ("FUNCTION", "LOGICAL", "RELATIONAL")
        for name in FUNCTIONS
        if hasattr(libsbml, f"AST_{kind}_{name.upper()}")
    },
    libsbml.AST_POWER: "pow",
    libsbml.AST_FUNCTION_POWER: "pow",
    libsbml.AST_FUNCTION_CEILING: "ceil",
    libsbml.AST_RELATIONAL_LEQ: "le",
    libsbml.AST_RELATIONAL_GEQ: "ge",
    libsbml.AST_RELATIONAL_NEQ: "ne",
}

_DRAWS = {getattr(libsbml, name) for name in dir(libsbml) if name.startswith("AST_DISTRIB_")}

# Before Level 3 Version 2, tools wrote rateOf as a function definition with this annotation.
_DERIVATIVE = "http://en.wikipedia.org/wiki/Derivative"


class MathError(Exception):
    """A fault that ends the translation of one formula."""


class TooLarge(MathError):
    """A formula past the limits. Each costs time, so the first ends the reading."""


class Refusal(MathError):
    """A function outside SBML core."""


class Translator:
    """Translates the formulas of one model. `unknown` gathers (message, hint) for undeclared names."""

    def __init__(self, model: Any, symbols: Mapping[str, Expr]) -> None:
        self.unknown: list[tuple[str, str]] = []
        self._symbols = symbols
        self._level = model.getLevel()
        self._definitions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._calling: list[str] = []
        self._visited = 0
        self._shapes: dict[Expr, tuple[int, int]] = {}

    def translate(self, node: Any, local: Mapping[str, Expr]) -> Expr:
        self._calling, self._visited = [], 0
        return self._visit(node, local, 0)

    def _visit(self, node: Any, local: Mapping[str, Expr], depth: int) -> Expr:
        self._visited += 1
        _check_limits(self._visited, depth)
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return self._name(node.getName(), local)
        if kind in _NUMBERS:
            return _NUMBERS[kind](node)
        if kind in _CONSTANTS:
            # Level 1 has no constants, but libSBML's formula parser takes a parameter `pi` for one.
            name = node.getName()
            declared = self._level == 1 and (name in local or name in self._symbols)
            return self._name(name, local) if declared else _CONSTANTS[kind]
        if kind in (libsbml.AST_PLUS, libsbml.AST_MINUS):
            terms = [(sign, self._visit(term, local, depth + 1)) for sign, term in _terms(node)]
            return sympy.Add(*(term if sign > 0 else -term for sign, term in terms))
        if kind == libsbml.AST_TIMES:
            return product(*(self._visit(factor, local, depth + 1) for factor in _factors(node)))
        arguments = [self._visit(child, local, depth + 1) for child in _children(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._inline(node.getName(), arguments, depth)
        if kind == libsbml.AST_DIVIDE:
            _check_count("divide", 2, len(arguments))
            return divide(*arguments)
        if kind == libsbml.AST_UNKNOWN:
            raise MathError("the formula is empty, or is not MathML")
        if kind not in _OPERATORS:
            package = " of the package `distrib`" if kind in _DRAWS else ""
            raise Refusal(f"the function `{node.getName()}`{package} is not supported")
        return _apply(_OPERATORS[kind], arguments)

    def _name(self, name: str, local: Mapping[str, Expr]) -> Expr:
        found = local[name] if name in local else self._symbols.get(name)
        if found is None:
            self.unknown.append((f"unknown id `{name}`", suggestion(name, [*local, *self._symbols])))
            return sympy.Dummy()
        return found

    def _inline(self, name: str, arguments: list[Expr], depth: int) -> Expr:
        definition = self._definitions.get(name)
        if definition is None:
            self.unknown.append((f"unknown function `{name}`", suggestion(name, self._definitions)))
            return sympy.Dummy()
        if name in self._calling:
            raise MathError(f"the function `{name}` calls itself ({' -> '.join([*self._calling, name])})")
        if definition.getBody() is None:
            raise MathError(f"the function `{name}` has no body")
        _check_count(name, definition.getNumArguments(), len(arguments))
        if definition.isSetAnnotation() and _DERIVATIVE in definition.getAnnotationString():
            return _apply("rate_of", arguments)
        bound = {definition.getArgument(i).getName(): value for i, value in enumerate(arguments)}
        self._calling.append(name)
        result = self._visit(definition.getBody(), bound, depth + 1)
        self._calling.pop()
        _check_limits(*self._shape(result))
        return result

    def _shape(self, expression: Expr) -> tuple[int, int]:
        """Size and depth as a tree. An argument counts as often as a body repeats it."""
        if not expression.args:
            return 1, 0
        if expression not in self._shapes:
            sizes, depths = zip(*map(self._shape, expression.args), strict=True)
            self._shapes[expression] = 1 + sum(sizes), 1 + max(depths)
        return self._shapes[expression]


def _check_limits(size: int, depth: int) -> None:
    if size > MAX_SIZE or depth > MAX_DEPTH:
        raise TooLarge(f"more than {MAX_SIZE} terms or {MAX_DEPTH} levels of nesting, with functions inlined")


def _check_count(name: str, wanted: int, given: int) -> None:
    if given != wanted:
        raise MathError(f"`{name}` takes {wanted} argument{'s' * (wanted != 1)}, not {given}")


def _apply(name: str, arguments: list[Expr]) -> Expr:
    # MathML puts the base or degree first, and has defaults for both.
    if name == "log" and arguments:
        arguments = arguments[::-1] if len(arguments) > 1 else [*arguments, number(10)]
    elif name == "root" and len(arguments) == 1:
        arguments = [number(2), *arguments]
    if mismatch := FUNCTIONS[name].mismatch(name, len(arguments)):
        raise MathError(mismatch)
    return FUNCTIONS[name].build(*arguments)


def _children(node: Any) -> list[Any]:
    return [node.getChild(i) for i in range(node.getNumChildren())]


def _terms(root: Any) -> Iterator[tuple[int, Any]]:
    """libSBML nests a long sum two by two. Adding up that way would take quadratic time."""
    pending = [(1, root)]
    while pending:
        sign, node = pending.pop()
        kind = node.getType()
        if kind == libsbml.AST_PLUS:
            pending.extend((sign, child) for child in _children(node))
        elif kind == libsbml.AST_MINUS:
            children = _children(node)
            if len(children) not in (1, 2):
                raise MathError(f"`minus` takes 1 or 2 arguments, not {len(children)}")
            pending.extend(zip((-sign, sign), reversed(children), strict=False))
        else:
            yield sign, node


def _factors(root: Any) -> Iterator[Any]:
    pending = [root]
    while pending:
        node = pending.pop()
        if node.getType() == libsbml.AST_TIMES:
            pending.extend(_children(node))
        else:
            yield node
