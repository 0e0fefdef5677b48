"""The names that the tables of a problem may use, and the model that grows to hold them."""

import math
from dataclasses import replace

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.passes.start_values import evolving
from ratelaw.compiler.readers.petab.formulas import Resolve, translate
from ratelaw.compiler.readers.petab.rows import Row
from ratelaw.errors import Diagnostic, InputError, Span, suggestion

_KEYWORDS = {"time": ir.TIME, "inf": ir.number(math.inf), "true": ir.number(1), "false": ir.number(0)}


class Scope:
    def __init__(self, model: ir.Model) -> None:
        self._model = model
        self._variables = {variable.name: variable for variable in model.variables}
        self._rules = {rule.target: rule for rule in model.assignments}
        self._reactions = {reaction.name for reaction in model.reactions}
        self._unused: dict[str, Span] = {}  # what the tables add to the model, until something uses it
        self._evolving = evolving(model)
        self.listed: set[str] = set()  # in the parameter table

    def __contains__(self, name: object) -> bool:
        return name in self._variables or name in self._reactions

    def model(self) -> ir.Model:
        variables, rules = tuple(self._variables.values()), tuple(self._rules.values())
        return replace(self._model, variables=variables, assignments=rules)

    def settable(self, name: str, span: Span) -> None:
        """Declare a name to which a table gives values."""
        if name in self._rules or name in self._reactions:
            what = "is a reaction" if name in self._reactions else "is determined by an assignment rule"
            raise InputError(Diagnostic(f"`{name}` {what}, so a table cannot set it", span))
        if name not in self._variables:
            self._variables[name] = ir.Variable(name, span=span)
            self._unused[name] = span

    def condition_target(self, name: str, span: Span) -> None:
        if name in self.listed:
            raise InputError(Diagnostic(f"`{name}` is set by both a condition and the parameter table", span))
        self.settable(name, span)

    def set_initial(self, name: str, value: float | None) -> None:
        initial = None if value is None else ir.number(value)
        self._variables[name] = replace(self._variables[name], initial=initial)

    def add_rule(self, name: str, expression: Expr, span: Span | None) -> None:
        self._variables[name] = ir.Variable(name, constant=False, span=span)
        self._rules[name] = ir.Rule(name, expression, span)

    def resolve(self, name: str, span: Span) -> Expr:
        if name in _KEYWORDS:
            rule = self._rules.get(name)
            if name in self and not (rule and rule.expression == _KEYWORDS[name]):
                message = f"`{name}` is a reserved word of PEtab, but also an id in this problem"
                raise InputError(
                    Diagnostic(message, span, "rename it, or give it an alias in a mapping table")
                )
            return _KEYWORDS[name]
        if name not in self:
            hint = suggestion(name, [*self._variables, *self._reactions, *_KEYWORDS])
            raise InputError(Diagnostic(f"unknown name `{name}`", span, hint))
        self.use(name)
        return ir.symbol(name)

    def use(self, name: str) -> None:
        self._unused.pop(name, None)

    def is_constant(self, name: str) -> bool:
        return name in self._variables and name not in self._evolving and name not in self._rules

    def formula(self, row: Row, column: str, resolve: Resolve | None = None) -> Expr:
        # A plain number goes through the table, which knows the decimal mark.
        value = row.number_or_text(column, row.required(column))
        if isinstance(value, float):
            return ir.number(value)
        return translate(value, row.span(column), resolve or self.resolve)

    def check_all_used(self) -> None:
        """A misspelt id would otherwise leave the model's own value in force, unnoticed."""
        known = [variable.name for variable in self._model.variables]
        faults = [
            Diagnostic(f"`{name}` is not in the model, and no table uses it", span, suggestion(name, known))
            for name, span in self._unused.items()
        ]
        if faults:
            raise InputError(*faults)
