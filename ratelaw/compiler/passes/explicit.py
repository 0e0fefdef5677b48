"""One experiment as x' = f(t, x, p) with x(start) = g(p), in a single namespace of plain identifiers."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import sympy

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.ir.expressions import STEPS, function_name, functions_in
from ratelaw.compiler.passes.start_values import StartValues
from ratelaw.compiler.passes.structure import Structure, in_dependency_order
from ratelaw.errors import Diagnostic, UnsupportedError


@dataclass(frozen=True)
class Quantity:
    label: str  # in the model's own words
    identifier: str


class Explicit:
    """`identify` gives the identifier of a name of the model, and `fresh` one that nothing else has."""

    def __init__(
        self, problem: ir.Problem, identify: Callable[[str], str], fresh: Callable[[str], str]
    ) -> None:
        (experiment,), model = problem.experiments, problem.model
        if refusals := list(_refusals(problem, experiment)):
            raise UnsupportedError(*refusals)
        self.start = experiment.start
        self._structure = structure = Structure(model)
        self._diluted = [name for name, v in structure.variables.items() if structure.is_diluted(v)]
        self._moving = {*structure.states, *structure.assignments, *self._diluted}
        # For each name of the model, the symbol of its current value and that of its start value.
        self._current = {n: ir.symbol(identify(n)) for n in (*structure.variables, *structure.assignments)}
        self._first = {
            name: ir.symbol(fresh(f"{name}_0")) if name in self._moving else current
            for name, current in self._current.items()
        }
        self._renaming = {ir.symbol(name): current for name, current in self._current.items()}

        #: What is neither a state nor a parameter.
        self.definitions: dict[str, Expr] = {}
        self.parameters: dict[Quantity, float] = {}
        #: The start value and the rate of each.
        self.states: dict[Quantity, tuple[Expr, Expr]] = {}
        self.observables = {name: self.now(f) for name, f in problem.observable_formulas().items()}
        self._add_values(problem, dict(experiment.periods[0].changes))
        for name in dict.fromkeys((*structure.states, *self._diluted)):
            self._add_state(name, fresh)
        starts_and_rates = [expression for pair in self.states.values() for expression in pair]
        used = set(self.needed([*starts_and_rates, *self.observables.values()]))
        self.parameters = {q: value for q, value in self.parameters.items() if q.identifier in used}

    def _add_values(self, problem: ir.Problem, changes: Mapping[str, Expr]) -> None:
        """Rules and start values become definitions; unknowns and plain constants become parameters."""
        structure, first = self._structure, self._first
        nominal = {unknown.name: unknown.nominal for unknown in problem.unknowns}
        opening = StartValues(problem.model, nominal, changes)
        at_start = {ir.TIME: ir.number(self.start), **{ir.symbol(name): v for name, v in first.items()}}
        for name, rule in structure.assignments.items():
            self.definitions[self._current[name].name] = self.now(rule.expression)
            self.definitions[first[name].name] = rule.expression.xreplace(at_start)
        for name, variable in structure.variables.items():
            if name in structure.assignments:
                continue
            quantity = Quantity(name, first[name].name)
            initial = opening.of(changes[name], time=self.start) if name in changes else variable.initial
            if name in nominal and name not in changes:
                value = nominal[name]
                self.parameters[quantity] = math.nan if value is None else value
            elif initial is None:
                self.parameters[quantity] = math.nan
            elif initial.is_Number and name not in self._moving:
                self.parameters[quantity] = float(initial)
            else:
                self.definitions[quantity.identifier] = initial.xreplace(at_start)

    def _add_state(self, name: str, fresh: Callable[[str], str]) -> None:
        """In a compartment that changes size the state is the amount, which needs no rate of the size."""
        structure, current, first = self._structure, self._current, self._first
        variable, flows = structure.variables[name], structure.stoichiometry.get(name, {})
        flow = self.now(sympy.Add(*(c * ir.symbol(reaction) for reaction, c in flows.items())))
        size = None if variable.is_amount else variable.compartment
        itself = Quantity(name, current[name].name)
        if name in structure.rates:
            self.states[itself] = first[name], self.now(structure.rates[name].expression)
        elif size and name in self._diluted:
            amount = fresh(f"{name}_amount")
            self.definitions[itself.identifier] = ir.symbol(amount) / current[size]
            self.states[Quantity(f"amount of {name}", amount)] = first[name] * first[size], flow
        else:
            self.states[itself] = first[name], flow / current[size] if size else flow

    def now(self, expression: Expr) -> Expr:
        """An expression of the model, over the identifiers of current values."""
        return expression.xreplace(self._renaming)

    def needed(self, expressions: Iterable[Expr]) -> list[str]:
        """The identifiers that they rest on, each after those that it needs."""

        def needs(name: str) -> list[str]:
            return sorted(ir.names_in(self.definitions[name])) if name in self.definitions else []

        return list(in_dependency_order([n for e in expressions for n in sorted(ir.names_in(e))], needs))

    def moving_switch(self) -> Expr | None:
        """A switch in the rates whose time depends on the parameters, so that sensitivities jump there."""
        rates = [rate for _, rate in self.states.values()]
        formulas = [*rates, *(self.definitions[n] for n in self.needed(rates) if n in self.definitions)]
        states = {quantity.identifier for quantity in self.states}
        parameters = {quantity.identifier for quantity in self.parameters}
        for node in (node for formula in formulas for node in formula.atoms(sympy.Function)):
            if function_name(node) in STEPS:
                below = self.needed([node])
                parts = [node, *(self.definitions[name] for name in below if name in self.definitions)]
                if states & {*below} or (parameters & {*below} and any(p.has(ir.TIME) for p in parts)):
                    return node
        return None


def _refusals(problem: ir.Problem, experiment: ir.Experiment) -> Iterator[Diagnostic]:
    model, cannot = problem.model, "a NumPy module cannot carry"
    yield from (Diagnostic(f"{cannot} the event `{event.name}`", event.span) for event in model.events[:10])
    yield from (Diagnostic(f"{cannot} an algebraic rule", rule.span) for rule in model.algebraic[:10])
    if len(experiment.periods) > 1:
        what = "pre-equilibration" if experiment.periods[0].start == -math.inf else "timed changes"
        yield Diagnostic(f"{cannot} the {what} of experiment `{experiment.name}`", experiment.span)
    formulas = [*model.expressions(), *(observable.formula for observable in problem.observables)]
    formulas += [value for _, value in experiment.periods[0].changes]
    used = set().union(*map(functions_in, formulas))
    yield from (Diagnostic(f"{cannot} `{name}`") for name in ("delay", "rate_of") if name in used)
