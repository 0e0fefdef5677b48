"""From the syntax of an expression to the IR."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import sympy

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import COMPARISONS, FEATURES
from ratelaw.compiler.passes.arithmetic import as_number
from ratelaw.compiler.readers.functions import FUNCTIONS, Function, product_from_left
from ratelaw.compiler.readers.kin.scope import Scope, fault
from ratelaw.errors import InputError
from ratelaw.grammar import syntax
from ratelaw.grammar.syntax import MAX_DEPTH, Expression, Word

#: Parts of one expression, once the functions that it calls are written out.
MAX_SIZE = 200_000

CONSTANTS = {
    "time": ir.TIME,
    "pi": ir.number(math.pi),
    "inf": ir.number(math.inf),
    "nan": ir.number(math.nan),
    "true": ir.number(1),
    "false": ir.number(0),
}
_RELATIONS = {sign: name for name, sign in COMPARISONS.items()}
# These repeat their arguments, or in the case of a chain the inner ones.
_COPIES = {"sign": 2, "quotient": 3, "rem": 4, "lt": 2, "le": 2, "gt": 2, "ge": 2, "eq": 2}


@dataclass(frozen=True, slots=True)
class Value:
    """An expression with the size and depth of its tree, which sharing can make far larger than its text."""

    expression: ir.Expr
    size: int = 1
    depth: int = 0


#: Stands in for what had an error. It is neither a number nor a variable, so it causes no second error.
_BROKEN = Value(ir.symbol("<broken>"))


@dataclass(frozen=True, slots=True)
class Context:
    """What an expression may use beyond the names of the model."""

    bound: Mapping[str, Value] = field(default_factory=dict)
    features: bool = False
    exact: bool = False  # decimals are fractions, so that `1.1 * 60` is the 66 of a data table
    column: Callable[[Word], ir.Expr] | None = None
    calling: tuple[str, ...] = ()  # the functions being written out
    level: int = 0


PLAIN = Context()


class Translator:
    """Resolves names, and writes out the functions that the file defines."""

    def __init__(self, scope: Scope, functions: Sequence[syntax.Function]) -> None:
        self._scope = scope
        self._functions: dict[str, syntax.Function] = {}
        self._calls: dict[tuple[str, tuple[Value, ...]], Value] = {}
        self._steps = 0
        for function in functions:
            with scope.checking():
                scope.claim("defined as a function", function.name)
                self._functions[function.name.text] = function
                for index, parameter in enumerate(function.parameters):
                    if parameter.text in [other.text for other in function.parameters[:index]]:
                        raise fault(f"there are two arguments `{parameter.text}`", parameter.span)

    def check_functions(self) -> None:
        """Finds the mistakes in functions that nothing calls."""
        for name, function in self._functions.items():
            bound = {word.text: Value(ir.symbol(word.text)) for word in function.parameters}
            self.value(function.body, Context(bound, calling=(name,)))

    def __call__(self, node: Expression, context: Context = PLAIN) -> ir.Expr:
        return self.value(node, context).expression

    def value(self, node: Expression, context: Context = PLAIN) -> Value:
        """Mistakes are reported to the scope."""
        self._steps = 0
        try:
            return self._translate(node, context)
        except _TooLarge as limit:
            self._scope.report(
                f"written out, this expression {limit}", node.span, "name its parts with `let`"
            )
            return _BROKEN

    def number(self, node: Expression, what: str, *, finite: bool = True) -> float:
        """The value of an expression of numbers alone. Raises if it is anything else."""
        expression = self(node, Context(exact=True))
        if _BROKEN.expression in expression.free_symbols:
            raise InputError()
        value = as_number(expression)
        if value is None:
            hint = "it can use arithmetic, `exp`, `log`, `sqrt` and `abs`, but no declared name"
            raise fault(f"{what} has to be a number", node.span, hint)
        if math.isnan(value) or (finite and math.isinf(value)):
            raise fault(f"{what} has to be a {'finite ' * finite}number", node.span)
        return value

    def _translate(self, node: Expression, context: Context) -> Value:
        self._steps += 1
        _check_limits(self._steps, context.level)
        if isinstance(node, syntax.Number):
            # The fractions of very large and very small numbers would run into the limit on factors.
            exact = context.exact and 1e-30 < node.value < 1e30
            return Value(sympy.Rational(repr(node.value)) if exact else ir.number(node.value))
        with self._scope.checking():
            if isinstance(node, Word):
                return self._name(node, context)
            if isinstance(node, syntax.Call):
                return self._call(node, context)
            operands = self._operands(node, context)
            expression = _operation(node.operators, [operand.expression for operand in operands])
            chained = len(operands) > 2 and node.operators[0] in _RELATIONS
            return _combined(node, expression, operands, 1 + chained)
        return _BROKEN

    def _operands(self, node: Expression, context: Context) -> list[Value]:
        deeper = replace(context, level=context.level + 1)
        return [self._translate(child, deeper) for child in syntax.children(node)]

    def _name(self, word: Word, context: Context) -> Value:
        name, scope = word.text, self._scope
        if name in context.bound:
            return context.bound[name]
        if name in scope.kinds:
            if name == "time" and name in scope.imported and not word.quoted:
                hint = "write time() for the clock, or the name in backquotes for the quantity"
                raise fault("the imported model has a quantity called `time`", word.span, hint)
            scope.used.add(name)
            return Value(ir.symbol(name))
        if name in CONSTANTS and not word.quoted:
            return Value(CONSTANTS[name])
        if name == "t":
            raise scope.unknown("name", word, (), "the clock is called `time`")
        known = [*CONSTANTS, *scope.kinds, *context.bound]
        raise scope.unknown("name", word, known, "every name has to be declared")

    def _call(self, node: syntax.Call, context: Context) -> Value:
        name, span = node.function.text, node.function.span
        if name == "column" and name not in self._functions:
            if context.column is None:
                raise fault("`column` can be used only in a `noise` line", span)
            if len(node.arguments) != 1 or not isinstance(node.arguments[0], Word):
                raise fault("`column` takes the name of one column", node.span)
            return Value(context.column(node.arguments[0]))
        arguments = self._operands(node, context)
        if name in self._functions:
            return self._inline(node, tuple(arguments), context)
        function = self._built_in(node.function, context)
        _check_count(function, node)
        if name == "piecewise" and len(arguments) % 2 == 0:
            hint = "write piecewise(value, condition, ..., otherwise)"
            raise fault("`piecewise` needs a last value, for when no condition holds", node.span, hint)
        expression = function.build(*(argument.expression for argument in arguments))
        return _combined(node, expression, arguments, _COPIES.get(name, 1))

    def _built_in(self, word: Word, context: Context) -> Function:
        name = word.text
        if name in FUNCTIONS:
            return FUNCTIONS[name]
        if name in CONSTANTS:
            return Function(lambda: CONSTANTS[name], 0, 0)
        if name in FEATURES:
            if not context.features:
                hint = "it can be used only in `measure` and `predict` lines"
                raise fault(f"`{name}` is a feature of a whole run", word.span, hint)
            return Function(lambda *arguments: ir.call(name, *arguments), FEATURES[name], FEATURES[name])
        if kind := self._scope.kinds.get(name):
            raise fault(f"`{name}` is {kind.value}, not a function", word.span, "to multiply, write `*`")
        known = [*FUNCTIONS, *self._functions, *(FEATURES if context.features else ())]
        raise self._scope.unknown("function", word, known)

    def _inline(self, node: syntax.Call, arguments: tuple[Value, ...], context: Context) -> Value:
        name = node.function.text
        definition = self._functions[name]
        count = len(definition.parameters)
        _check_count(Function(ir.call, count, count), node)
        if name in context.calling:
            raise fault(f"the function `{name}` calls itself", node.function.span)
        if (name, arguments) not in self._calls:
            bound = {word.text: value for word, value in zip(definition.parameters, arguments, strict=True)}
            inner = Context(bound, calling=(*context.calling, name), level=context.level + 1)
            self._calls[name, arguments] = self._translate(definition.body, inner)
        return self._calls[name, arguments]


class _TooLarge(Exception):
    pass


def _check_limits(size: int, depth: int) -> None:
    if size > MAX_SIZE:
        raise _TooLarge(f"has more than {MAX_SIZE} parts")
    if depth > MAX_DEPTH:
        raise _TooLarge(f"is nested more than {MAX_DEPTH} deep")


def _check_count(function: Function, node: syntax.Call) -> None:
    if mismatch := function.mismatch(node.function.text, len(node.arguments)):
        raise fault(mismatch, node.span)


def _combined(node: Expression, expression: ir.Expr, operands: Sequence[Value], copies: int) -> Value:
    size = 1 + copies * sum(operand.size for operand in operands)
    depth = 1 + max((operand.depth for operand in operands), default=0)
    _check_limits(size, depth)
    # Powers of powers would otherwise grow whole numbers until memory runs out.
    coefficient = expression.as_coeff_Mul()[0]
    if coefficient.is_Rational and max(coefficient.p.bit_length(), coefficient.q.bit_length()) > 1023:
        raise fault("a factor of this is outside the range of double-precision numbers", node.span)
    return Value(expression, size, depth)


def _operation(operators: Sequence[str], operands: Sequence[ir.Expr]) -> ir.Expr:
    first, (head, *tail) = operators[0], operands
    if first in ("and", "or", "not"):
        return ir.call(first, *operands)
    if not tail:
        return -head if first == "-" else head
    if first == "^":
        return ir.power(*operands)
    if first in _RELATIONS:
        steps = zip(operators, pairwise(operands), strict=True)
        pairs = [ir.call(_RELATIONS[relation], *pair) for relation, pair in steps]
        return ir.call("and", *pairs) if len(pairs) > 1 else pairs[0]
    rest = list(zip(operators, tail, strict=True))
    if first in "+-":
        return sympy.Add(head, *(-term if sign == "-" else term for sign, term in rest))
    return product_from_left(head, rest)
