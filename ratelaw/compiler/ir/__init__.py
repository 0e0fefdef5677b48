"""The immutable representation that every reader yields and every later stage consumes."""

from ratelaw.compiler.ir.expressions import TIME, Expr, call, divide, names_in, number, power, symbol
from ratelaw.compiler.ir.model import AlgebraicRule, Event, Model, Reaction, Role, Rule, Variable
from ratelaw.compiler.ir.problem import (
    Constraint,
    Distribution,
    Experiment,
    Feature,
    Measurement,
    Observable,
    Period,
    Prior,
    Problem,
    Scale,
    Unit,
    Unknown,
)

__all__ = [
    "TIME",
    "AlgebraicRule",
    "Constraint",
    "Distribution",
    "Event",
    "Experiment",
    "Expr",
    "Feature",
    "Measurement",
    "Model",
    "Observable",
    "Period",
    "Prior",
    "Problem",
    "Reaction",
    "Role",
    "Rule",
    "Scale",
    "Unit",
    "Unknown",
    "Variable",
    "call",
    "divide",
    "names_in",
    "number",
    "power",
    "symbol",
]
