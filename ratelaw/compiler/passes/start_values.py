"""The start values of a model's symbols, as formulas that mean the same at any later time."""

import math
from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.ir.expressions import Divisor, needs_run
from ratelaw.compiler.passes.arithmetic import as_number
from ratelaw.compiler.passes.structure import reachable
from ratelaw.errors import Diagnostic, InputError, UnsupportedError


def evolving(model: ir.Model) -> set[str]:
    """The names that carry the state of a run, or are computed from it. Every species counts."""
    solved = {name for rule in model.algebraic for name in ir.names_in(rule.residual)}
    return {
        *(
            v.name
            for v in model.variables
            if v.role is ir.Role.SPECIES or (v.name in solved and not v.constant)
        ),
        *(rule.target for rule in (*model.assignments, *model.rates)),
        *model.event_targets(),
        *(reaction.name for reaction in model.reactions),
    }


class StartValues:
    """`unknowns` stand in for their variables' initial values; `changed` are set by some experiment."""

    def __init__(self, model: ir.Model, unknowns: Collection[str], changed: Collection[str]) -> None:
        self._spans = {variable.name: variable.span for variable in model.variables}
        self._formulas = {
            **{v.name: ir.number(math.nan) if v.initial is None else v.initial for v in model.variables},
            **{name: ir.symbol(name) for name in unknowns},
            **{rule.target: rule.expression for rule in model.assignments},
            **{reaction.name: reaction.rate for reaction in model.reactions},
        }
        self._uses = {name: ir.names_in(formula) for name, formula in self._formulas.items()}
        self._evolving = evolving(model)
        self._lost = set(unknowns) & (self._evolving | set(changed))
        numbers = {v.name for v in model.variables if v.initial is not None and v.initial.is_Number}
        #: The names that keep their start value throughout. Only these remain in a result.
        self.fixed = (numbers | set(unknowns)) - self._evolving - set(changed)

    def followers(self, changed: Iterable[str]) -> set[str]:
        """The constants among `changed`, and those whose initial values depend on any of `changed`."""
        reached, new = set[str](), set(changed)
        while new:
            reached |= new
            new = {name for name, uses in self._uses.items() if not uses.isdisjoint(new)} - reached
        return reached - self._evolving

    def of(self, expression: Expr, changes: Mapping[str, Expr] | None = None, time: float = 0.0) -> Expr:
        """Its value at the start of a run that opens at `time` with `changes`."""
        values = {ir.TIME: ir.number(time)}
        changes = changes or {}
        for name in self._order(expression, changes):
            if name in changes:
                values[ir.symbol(name)] = self.of(changes[name], time=time)
            elif name in self._lost or needs_run(self._formulas[name]):
                message = (
                    f"the start value of `{name}` is needed later in the run, but is no longer known there"
                )
                raise UnsupportedError(Diagnostic(message, self._spans.get(name)))
            else:
                values[ir.symbol(name)] = self._formulas[name].xreplace(values)
        result = expression.xreplace(values)
        # A `Divisor` keeps sympy from making one number of `5 / 2.5`.
        value = as_number(result) if result.has(Divisor) else None
        return result if value is None else ir.number(value)

    def _order(self, expression: Expr, changes: Collection[str]) -> list[str]:
        """The names to write out, each after those that its formula uses."""

        def needs(name: str) -> set[str]:
            return set() if name in changes or name in self._lost else self._uses[name] - self.fixed

        names = reachable(ir.names_in(expression) - self.fixed, needs)
        graph = {name: sorted(needs(name)) for name in sorted(names)}
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            cycle = error.args[1]
            message = f"the initial values are circular: {' -> '.join(cycle)}"
            raise InputError(Diagnostic(message, self._spans.get(cycle[0]))) from None
