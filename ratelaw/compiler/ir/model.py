"""A mechanism, with the semantics of SBML Level 3. Variables and reactions share one namespace."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Protocol

from ratelaw.compiler.ir.expressions import Expr
from ratelaw.errors import Span


class Role(Enum):
    SPECIES = "species"
    COMPARTMENT = "compartment"
    PARAMETER = "parameter"  # any other quantity, changing or not


@dataclass(frozen=True, slots=True)
class Variable:
    """A named quantity. Rules, reactions and events decide how it changes.

    `initial` is the value of its symbol at the start, over the start values of other symbols. It is
    None where there is none: an assignment rule or an experiment may still supply one, and for a
    variable that algebraic rules determine it is only a first guess.

    The symbol of a species in a compartment is its concentration, unless `is_amount`. That of a
    species with no compartment is both its amount and its concentration.
    """

    name: str
    role: Role = Role.PARAMETER
    initial: Expr | None = None
    compartment: str | None = None
    is_amount: bool = False
    boundary: bool = False  # reactions do not change it
    constant: bool = True  # False lets algebraic rules determine it, if nothing else does
    span: Span | None = field(default=None, compare=False)
    label: str = field(default="", compare=False)  # for display, as SBML's attribute `name`


@dataclass(frozen=True, slots=True)
class Rule:
    """`target = expression` among a model's assignments, `target' = expression` among its rates."""

    target: str
    expression: Expr
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class AlgebraicRule:
    """`0 = residual` at all times."""

    residual: Expr
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Reaction:
    """As a symbol, its name stands for its rate. Coefficients include any conversion factor."""

    name: str
    reactants: tuple[tuple[str, Expr], ...]
    products: tuple[tuple[str, Expr], ...]
    rate: Expr  # amount per time
    span: Span | None = field(default=None, compare=False)
    label: str = field(default="", compare=False)
    reversible: bool | None = field(default=None, compare=False)  # as the source says; it changes no result


@dataclass(frozen=True, slots=True)
class Event:
    """Simultaneous assignments, made `delay` after the trigger turns from false to true."""

    name: str
    trigger: Expr
    assignments: tuple[tuple[str, Expr], ...]
    delay: Expr | None = None
    priority: Expr | None = None
    initially_true: bool = True  # the trigger's value just before the start; False lets it fire there
    persistent: bool = True  # False cancels it if the trigger turns false before it is carried out
    values_from_trigger_time: bool = True
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Revision:
    text: str
    left_out: tuple[str, ...]  # added quantities, which the mechanism does not use


class Origin(Protocol):
    """The SBML file that a model was read from. Its reader knows it, and writers ask through this."""

    @property
    def path(self) -> Path: ...

    def extras(self) -> list[str]:
        """In words, what it has that a model does not hold, such as units."""

    def revised(self, model: "Model") -> Revision | None:
        """Its text with the start values of `model`; None unless that reads back as the same mechanism."""


@dataclass(frozen=True, slots=True)
class Model:
    """Rules stand in any order, and name each other instead of being pasted in."""

    name: str
    variables: tuple[Variable, ...]
    reactions: tuple[Reaction, ...] = ()
    assignments: tuple[Rule, ...] = ()
    rates: tuple[Rule, ...] = ()
    algebraic: tuple[AlgebraicRule, ...] = ()
    events: tuple[Event, ...] = ()
    label: str = field(default="", compare=False)
    origin: Origin | None = field(default=None, compare=False, repr=False)

    def event_targets(self) -> set[str]:
        return {name for event in self.events for name, _ in event.assignments}

    def reacting(self) -> set[str]:
        """The species that stand in a reaction, those on the boundary included."""
        return {name for each in self.reactions for name, _ in (*each.reactants, *each.products)}

    def expressions(self) -> Iterator[Expr]:
        yield from (variable.initial for variable in self.variables if variable.initial is not None)
        yield from (rule.expression for rule in (*self.assignments, *self.rates))
        yield from (rule.residual for rule in self.algebraic)
        for reaction in self.reactions:
            yield from (reaction.rate, *(c for _, c in (*reaction.reactants, *reaction.products)))
        for event in self.events:
            yield from (e for e in (event.trigger, event.delay, event.priority) if e is not None)
            yield from (value for _, value in event.assignments)
