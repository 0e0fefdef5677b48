"""What determines each variable of a model."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace

import sympy

from ratelaw.compiler import ir
from ratelaw.errors import Diagnostic, InputError


class CycleError(Exception):
    """Its arguments are the names on the cycle."""


def in_dependency_order(
    names: Iterable[str], needs: Callable[[str], list[str]], known: Container[str] = ()
) -> Iterator[str]:
    """The names and all that they need, each after what it needs, leaving out the known ones."""
    done: set[str] = set()
    for name in names:
        path = {} if name in done or name in known else {name: iter(needs(name))}
        while path:
            current = next(reversed(path))
            needed = next((n for n in path[current] if n not in done and n not in known), None)
            if needed is None:
                path.popitem()
                done.add(current)
                yield current
            elif needed in path:
                raise CycleError(*list(path)[list(path).index(needed) :])
            else:
                path[needed] = iter(needs(needed))


def reachable(names: Iterable[str], needs: Callable[[str], Iterable[str]]) -> set[str]:
    """The names and all that they need, directly or not. Cycles do no harm."""
    found, pending = set(), list(names)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending.extend(needs(name))
    return found


class Structure:
    """A model indexed by name. The initial values of unknowns are left open."""

    def __init__(self, model: ir.Model, unknowns: Iterable[ir.Unknown] = ()) -> None:
        self.variables = {variable.name: variable for variable in model.variables}
        for unknown in unknowns:
            self.variables[unknown.name] = replace(self.variables[unknown.name], initial=None)
        self.rates = {rule.target: rule for rule in model.rates}
        #: A reaction counts as the assignment of its rate.
        self.assignments = {rule.target: rule for rule in model.assignments}
        self.assignments |= {r.name: ir.Rule(r.name, r.rate, r.span) for r in model.reactions}
        self.stoichiometry = self._net_stoichiometry(model.reactions)
        #: Variables that algebraic rules could determine, and that are left as they are.
        self.undecided: list[str] = []
        self.algebraic = self._match(model.algebraic)
        changing = self.rates.keys() | self.stoichiometry.keys() | self.algebraic.keys()
        self.states = tuple(name for name in self.variables if name in changing)
        #: The variables that a rule of any kind or an event changes.
        self.controlled = {*self.rates, *self.algebraic, *model.event_targets()}
        self.controlled |= {rule.target for rule in model.assignments}
        #: By compartment, the concentrations that follow when it changes size.
        self.concentrations: dict[str, list[str]] = defaultdict(list)
        for name, variable in self.variables.items():
            ruled = name in self.assignments or name in self.algebraic
            if variable.compartment and not variable.is_amount and not ruled:
                self.concentrations[variable.compartment].append(name)

    def differential_equations(self) -> Iterator[tuple[str, ir.Expr, str | None]]:
        """For display: each state, its rate, and its compartment if the rate is that of their product."""
        for name in (name for name in self.states if name not in self.algebraic):
            variable = self.variables[name]
            if name in self.rates:
                yield name, self.rates[name].expression, None
            else:
                rate = sympy.Add(*(c * ir.symbol(r) for r, c in self.stoichiometry[name].items()))
                yield name, rate, None if variable.is_amount else variable.compartment

    def is_diluted(self, variable: ir.Variable) -> bool:
        """Whether it is a concentration, under no rule, in a compartment that changes size."""
        ruled = any(variable.name in rules for rules in (self.rates, self.assignments, self.algebraic))
        return variable.compartment in self.controlled and not variable.is_amount and not ruled

    def has_formula(self, name: str) -> bool:
        initial = self.variables[name].initial
        return initial is not None and not initial.is_Number

    def needs_now(self, name: str) -> list[str]:
        """The names that a current value is computed from."""
        if name in self.assignments:
            return sorted(ir.names_in(self.assignments[name].expression))
        variable = self.variables[name]
        return [variable.compartment] if variable.compartment and self.is_diluted(variable) else []

    def needs_at_start(self, name: str) -> list[str]:
        """The names that a start value is computed from."""
        if name in self.assignments:
            return self.needs_now(name)
        initial = self.variables[name].initial
        return [] if initial is None or name in self.algebraic else sorted(ir.names_in(initial))

    def _net_stoichiometry(self, reactions: Iterable[ir.Reaction]) -> dict[str, dict[str, ir.Expr]]:
        """By species and then by reaction, for the species that reactions change."""
        net: dict[str, dict[str, ir.Expr]] = {}
        for reaction in reactions:
            for name, coefficient in (*((n, -c) for n, c in reaction.reactants), *reaction.products):
                if not self.variables[name].boundary:
                    row = net.setdefault(name, {})
                    row[reaction.name] = (
                        row[reaction.name] + coefficient if reaction.name in row else coefficient
                    )
        return net

    def _match(self, rules: tuple[ir.AlgebraicRule, ...]) -> dict[str, ir.AlgebraicRule]:
        """Give each algebraic rule a variable to determine, by a maximum bipartite matching."""
        if not rules:
            return {}
        from scipy.sparse import lil_array  # slow to import, and few models need it
        from scipy.sparse.csgraph import maximum_bipartite_matching

        taken = self.rates.keys() | self.assignments.keys() | self.stoichiometry.keys()
        # The matching prefers earlier columns, so variables with no value of their own go first.
        free = [name for name, v in self.variables.items() if not v.constant and name not in taken]
        free.sort(key=lambda name: self.variables[name].initial is not None)
        incidence = lil_array((len(rules), len(free) + 1))
        for row, rule in enumerate(rules):
            used = reachable(ir.names_in(rule.residual), self._assigned_from)
            incidence[row, [column for column, name in enumerate(free) if name in used]] = 1
        matched = list(zip(maximum_bipartite_matching(incidence.tocsr(), "column"), rules, strict=True))
        message = "this algebraic rule has no variable left to determine"
        hint = "each needs one of its own that is not constant and that no reaction or other rule changes"
        if surplus := [Diagnostic(message, rule.span, hint) for column, rule in matched if column < 0]:
            raise InputError(*surplus)
        chosen = {free[column]: rule for column, rule in matched}
        if any(self.variables[name].initial is not None for name in chosen):
            self.undecided = [free[j] for j in sorted(set(incidence.nonzero()[1])) if free[j] not in chosen]
        return chosen

    def _assigned_from(self, name: str) -> set[str]:
        return ir.names_in(self.assignments[name].expression) if name in self.assignments else set()
