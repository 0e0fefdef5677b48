"""The values of formulas that are plain arithmetic, found without compiling them."""

import math
import operator
from collections.abc import Callable, Mapping

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import function_name, is_literal, parts, split_fraction
from ratelaw.compiler.passes.structure import Structure, in_dependency_order


def _log(value: float, base: float | None = None) -> float:
    if base is None:
        return math.log(value)
    result = math.log(value) / math.log(base)
    return round(result) if math.isfinite(result) and math.pow(base, round(result)) == value else result


def _root(degree: float, value: float) -> float:
    result = math.pow(value, 1 / degree)
    return round(result) if 0.5 < result < math.inf and math.pow(round(result), degree) == value else result


_FUNCTIONS: dict[str | None, Callable[..., float]] = {
    "pow": math.pow,
    "exp": math.exp,
    "log": _log,
    "root": _root,
    "sqrt": math.sqrt,
    "abs": operator.abs,
}


def as_number(expression: ir.Expr, values: Mapping[str, float] | None = None) -> float | None:
    """The value of arithmetic on numbers and `values`, NaN where it is undefined; otherwise None."""
    values = values or {}
    for node in parts(expression):
        if node.is_Symbol and node.name not in values:
            return None
        if node.is_Function and function_name(node) not in _FUNCTIONS:
            return None
    try:
        return float(_evaluate(expression, values))
    except (ArithmeticError, ValueError):
        return math.nan


def _evaluate(expression: ir.Expr, values: Mapping[str, float]) -> float:
    if expression.is_Symbol:
        return values[expression.name]
    if expression.is_Rational:
        return expression.p / expression.q
    if expression.is_Atom:
        return float(expression) if is_literal(expression) else math.nan
    if expression.is_Mul:
        above, below = (math.prod(_evaluate(f, values) for f in side) for side in split_fraction(expression))
        return above / below
    arguments = [_evaluate(argument, values) for argument in expression.args]
    if expression.is_Add:
        return math.fsum(arguments)
    return _FUNCTIONS["pow" if expression.is_Pow else function_name(expression)](*arguments)


def start_numbers(problem: ir.Problem) -> dict[str, float]:
    """The start values that `as_number` finds, at the nominal values and before any experiment."""
    structure = Structure(problem.model)
    formulas = {name: variable.initial for name, variable in structure.variables.items()}
    formulas |= {u.name: None if u.nominal is None else ir.number(u.nominal) for u in problem.unknowns}
    formulas |= {name: rule.expression for name, rule in structure.assignments.items()}
    formulas |= dict.fromkeys(structure.algebraic)

    def needs(name: str) -> list[str]:
        formula = formulas[name]
        return [] if formula is None else sorted(ir.names_in(formula))

    known: dict[str, float] = {}
    for name in in_dependency_order(formulas, needs):
        formula = formulas[name]
        if formula is not None and (value := as_number(formula, known)) is not None:
            known[name] = value
    return known
