"""The syntax tree of a `.kin` file. Every node knows where it stands."""

from dataclasses import dataclass

from ratelaw.errors import Diagnostic, Span

#: Operations and calls inside one another. A long sum or product is one level.
MAX_DEPTH = 120


@dataclass(frozen=True, slots=True)
class Word:
    """A name, a keyword, an operator or a string, without its quotation marks."""

    text: str
    span: Span
    quoted: bool = False


@dataclass(frozen=True, slots=True)
class Number:
    value: float
    span: Span


@dataclass(frozen=True, slots=True)
class Call:
    function: Word
    arguments: tuple["Expression", ...]
    span: Span
    depth: int


@dataclass(frozen=True, slots=True)
class Operation:
    """Operands with operators of one precedence between them, or one operand after a prefix."""

    operators: tuple[str, ...]
    operands: tuple["Expression", ...]
    span: Span
    depth: int


Expression = Word | Number | Call | Operation


@dataclass(frozen=True, slots=True)
class Alias:
    """`header as name`: what a column of a table holds."""

    header: Word
    name: Word


@dataclass(frozen=True, slots=True)
class Option:
    """A phrase at the end of a statement, known by its first word."""

    keyword: Word
    names: tuple[Word, ...]
    value: Expression  # its last part
    aliases: tuple[Alias, ...] = ()


Options = dict[str, Option]


@dataclass(frozen=True, slots=True)
class Unset:
    """`?`: no initial value, not even the default."""


@dataclass(frozen=True, slots=True)
class Item:
    name: Word
    value: Expression | Unset | None


@dataclass(frozen=True, slots=True)
class Interval:
    lower: Expression
    upper: Expression
    span: Span


@dataclass(frozen=True, slots=True)
class Change:
    target: Word
    adds: bool
    value: Expression


@dataclass(frozen=True, slots=True)
class Term:
    coefficient: Expression | None
    species: Word


@dataclass(frozen=True, slots=True)
class Times:
    first: Expression
    last: Expression | None
    step: Expression | None


@dataclass(frozen=True, slots=True)
class Statement:
    keyword: Word  # in a reaction its arrow, and in a rule its `'` or `:=`


@dataclass(frozen=True, slots=True)
class Import(Statement):
    path: Word


@dataclass(frozen=True, slots=True)
class Declaration(Statement):
    items: tuple[Item, ...]
    options: Options
    interval: Interval | None = None


@dataclass(frozen=True, slots=True)
class Definition(Statement):
    name: Word
    value: Expression


@dataclass(frozen=True, slots=True)
class Function(Statement):
    name: Word
    parameters: tuple[Word, ...]
    body: Expression


@dataclass(frozen=True, slots=True)
class Rule(Statement):
    target: Word
    value: Expression
    is_rate: bool


@dataclass(frozen=True, slots=True)
class Algebraic(Statement):
    left: Expression
    right: Expression


@dataclass(frozen=True, slots=True)
class Reaction(Statement):
    name: Word | None
    reactants: tuple[Term, ...]
    products: tuple[Term, ...]
    reversible: bool
    constants: tuple[Expression, ...]  # of mass action
    rate: Expression | None
    span: Span


@dataclass(frozen=True, slots=True)
class Event(Statement):
    name: Word | None
    trigger: Expression
    options: Options
    changes: tuple[Change, ...]


@dataclass(frozen=True, slots=True)
class Data(Statement):
    path: Word
    options: Options


@dataclass(frozen=True, slots=True)
class Noise(Statement):
    names: tuple[Word, ...]
    distribution: Call


@dataclass(frozen=True, slots=True)
class Prior(Statement):
    names: tuple[Word, ...]
    distribution: Call
    options: Options


@dataclass(frozen=True, slots=True)
class Constraint(Statement):
    condition: Expression


@dataclass(frozen=True, slots=True)
class Set(Statement):
    changes: tuple[Change, ...]


@dataclass(frozen=True, slots=True)
class Equilibrate(Statement):
    pass


@dataclass(frozen=True, slots=True)
class Timed(Statement):
    times: tuple[Times, ...]
    changes: tuple[Change, ...]


@dataclass(frozen=True, slots=True)
class Measure(Statement):
    name: Word
    feature: Expression
    value: Expression | None
    bounds: Interval | Expression  # an expression is the half-width


@dataclass(frozen=True, slots=True)
class Predict(Statement):
    name: Word
    feature: Expression


@dataclass(frozen=True, slots=True)
class Experiment(Statement):
    name: Word
    options: Options
    body: list[Statement]


@dataclass(frozen=True, slots=True)
class File:
    """The statements that could be read, and what is wrong with the others."""

    statements: tuple[Statement, ...]
    errors: tuple[Diagnostic, ...]
    unread_names: frozenset[str]  # in the other statements, which may have declared them


def children(expression: Expression) -> tuple[Expression, ...]:
    if isinstance(expression, Call):
        return expression.arguments
    return expression.operands if isinstance(expression, Operation) else ()


def parts(expression: Expression) -> list[Expression]:
    """The expression and everything in it."""
    found = [expression]
    for node in found:
        found.extend(children(node))
    return found


def words(expression: Expression) -> set[str]:
    """The names in it, but for those of functions."""
    return {node.text for node in parts(expression) if isinstance(node, Word)}
