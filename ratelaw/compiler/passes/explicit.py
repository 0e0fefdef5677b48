"""One experiment as x' = f(t, x, p) with x(start) = g(p), in a single namespace of plain identifiers."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import sympy

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.ir.expressions import function_name
from ratelaw.compiler.passes.slopes import STEPWISE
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
        structure = Structure(model)
        changes = dict(experiment.periods[0].changes)
        nominal = {unknown.name: unknown.nominal for unknown in problem.unknowns}
        opening = StartValues(model, nominal, changes)
        diluted = [name for name, variable in structure.variables.items() if structure.is_diluted(variable)]
        moving = {*structure.states, *structure.assignments, *diluted}
        now = {name: ir.symbol(identify(name)) for name in (*structure.variables, *structure.assignments)}
        first = {name: ir.symbol(fresh(f"{name}_0")) if name in moving else now[name] for name in now}
        self._now = {ir.symbol(name): value for name, value in now.items()}
        at_start = {ir.TIME: ir.number(self.start), **{ir.symbol(name): v for name, v in first.items()}}

        #: What is neither a state nor a parameter.
        self.definitions: dict[str, Expr] = {}
        self.parameters: dict[Quantity, float] = {}
        for name, rule in structure.assignments.items():
            self.definitions[now[name].name] = self.now(rule.expression)
            self.definitions[first[name].name] = rule.expression.xreplace(at_start)
        for name in (name for name in structure.variables if name not in structure.assignments):
            initial = opening.of(changes[name], time=self.start) if name in changes else None
            if name in nominal and initial is None:
                value = nominal[name]
                self.parameters[Quantity(name, first[name].name)] = math.nan if value is None else value
                continue
            initial = structure.variables[name].initial if initial is None else initial
            if initial is None or (initial.is_Number and name not in moving):
                value = math.nan if initial is None else float(initial)
                self.parameters[Quantity(name, first[name].name)] = value
            else:
                self.definitions[first[name].name] = initial.xreplace(at_start)

        #: The start value and the rate of each.
        self.states: dict[Quantity, tuple[Expr, Expr]] = {}
        for name in dict.fromkeys((*structure.states, *diluted)):
            variable, flows = structure.variables[name], structure.stoichiometry.get(name, {})
            flow = self.now(sympy.Add(*(c * ir.symbol(reaction) for reaction, c in flows.items())))
            size = None if variable.is_amount else variable.compartment
            if name in structure.rates:
                flow = self.now(structure.rates[name].expression)
            elif size and name in diluted:
                amount = fresh(f"{name}_amount")
                self.definitions[now[name].name] = ir.symbol(amount) / now[size]
                self.states[Quantity(f"amount of {name}", amount)] = first[name] * first[size], flow
                continue
            elif size:
                flow /= now[size]
            self.states[Quantity(name, now[name].name)] = first[name], flow
        self.observables = {
            o.name: self.now(o.formula)
            for o in problem.observables
            if not ir.names_in(o.formula) & {*o.placeholders}
        }
        starts_and_rates = [expression for pair in self.states.values() for expression in pair]
        used = set(self.needed([*starts_and_rates, *self.observables.values()]))
        self.parameters = {q: value for q, value in self.parameters.items() if q.identifier in used}

    def now(self, expression: Expr) -> Expr:
        return expression.xreplace(self._now)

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
            if function_name(node) in STEPWISE - {"and", "or", "xor", "not"}:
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
    used = {function_name(node) for formula in formulas for node in formula.atoms(sympy.Function)}
    yield from (Diagnostic(f"{cannot} `{name}`") for name in ("delay", "rate_of") if name in used)
