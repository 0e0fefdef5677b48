"""From sympy to the graph. A scope says what symbols mean: their values now, or at the start."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ratelaw.compiler import ir
from ratelaw.compiler.backend.derivatives import gradients
from ratelaw.compiler.backend.graph import WITH_STATE, WITH_TIME, Graph, Node
from ratelaw.compiler.backend.layout import Layout
from ratelaw.compiler.ir.expressions import CONNECTIVES, STEPS, function_name
from ratelaw.compiler.passes.structure import Structure, in_dependency_order
from ratelaw.errors import Diagnostic, InputError, UnsupportedError

#: Each comparison as one of the graph's, with its operands swapped or its result negated.
_COMPARISONS = {
    "lt": ("lt", False, False),
    "le": ("le", False, False),
    "gt": ("lt", True, False),
    "ge": ("le", True, False),
    "eq": ("eq", False, False),
    "ne": ("eq", False, True),
}


class Scope:
    """Translates expressions. On its own it serves those with no symbols but the ones in `bound`."""

    def __init__(self, graph: Graph, bound: dict[str, Node]) -> None:
        self.graph = graph
        self.bound = bound
        self._done: dict[ir.Expr, Node] = {}
        #: Translates what is compared or rounded, where an error in the last digit would become a step.
        self.exact: Scope = self

    def __call__(self, expression: ir.Expr) -> Node:
        node = self._done.get(expression)
        if node is None:
            node = self._done[expression] = self._translate(expression)
        return node

    def variable(self, name: str) -> Node:
        if name not in self.bound:
            # Definitions are translated bottom up, so that long chains of rules need no deep recursion.
            for needed in in_dependency_order([name], self.needs, self.bound):
                self.bound[needed] = self.define(needed)
        return self.bound[name]

    def needs(self, name: str) -> list[str]:
        return []

    def define(self, name: str) -> Node:
        raise KeyError(name)

    def delay(self, expression: ir.Expr, duration: ir.Expr) -> Node:
        raise NotImplementedError

    def rate_of(self, expression: ir.Expr) -> Node:
        raise NotImplementedError

    def compare(self, operation: str, a: Node, b: Node) -> Node:
        return self.graph.apply(operation, a, b)

    def round(self, operation: str, a: Node) -> Node:
        return self.graph.apply(operation, a)

    def favours_speed(self, operands: list[Node]) -> bool:
        """Whether a quotient, logarithm or root of these may be off in its last digit."""
        return False

    def landmark(self, a: Node) -> None:
        """Told of each function whose zero is the centre of a peak, a smooth step or a kink."""

    def truth(self, expression: ir.Expr) -> Node:
        """1 or 0."""
        if function_name(expression) in (*_COMPARISONS, *CONNECTIVES):
            return self(expression)
        return self.graph.sub(self.graph.one, self.compare("eq", self.exact(expression), self.graph.zero))

    def _translate(self, expression: ir.Expr) -> Node:
        g, arguments = self.graph, expression.args
        if expression.is_Symbol:
            return self.variable(expression.name)
        if expression.is_Add:
            return self._sum(arguments)
        if expression.is_Mul:
            return self._product(arguments)
        if expression.is_Pow:
            return self._power(self(arguments[0]), self(arguments[1]))
        if expression.is_Function:
            return self._call(function_name(expression) or "", arguments)
        return g.number(float(expression) if expression.is_extended_real else math.nan)

    def _sum(self, terms: tuple[ir.Expr, ...]) -> Node:
        """sympy turns `1/3 * (t - 10)` into `t/3 - 10/3`, which is below 1 at 13. This undoes that."""
        g = self.graph
        nodes = [self(term) for term in terms]
        denominator = math.lcm(*(term.as_coeff_Mul(rational=True)[0].q for term in terms))
        if not 1 < denominator < 2**31 or self.favours_speed(nodes):
            return g.sum(nodes)
        return g.exact_div(g.sum(self(denominator * term) for term in terms), g.number(float(denominator)))

    def _product(self, factors: tuple[ir.Expr, ...]) -> Node:
        g = self.graph
        above, below = [], []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Integer and factor.exp.p < 0:
                below.append(self._power(self(factor.base), g.number(-float(factor.exp))))
            elif factor.is_Rational:  # x / 10, not 0.1 * x, which rounds differently
                above.append(g.number(float(factor.p)))
                below.append(g.number(float(factor.q)))
            else:
                above.append(self(factor))
        if not self.favours_speed([*above, *below]):
            return g.exact_div(g.product(above), g.product(below))
        # The constant factors become one, and its sign goes outside, so that `-v` and `v` share the rest.
        fixed = g.div(*(g.product(n for n in part if not g.varies[n]) for part in (above, below)))
        sign = g.minus_one if g.numbers.get(fixed, 0) < 0 else g.one
        numerator = g.product([g.mul(sign, fixed), *(n for n in above if g.varies[n])])
        return g.mul(sign, g.div(numerator, g.product(n for n in below if g.varies[n])))

    def _power(self, base: Node, exponent: Node) -> Node:
        self.landmark(base)
        return self.graph.pow(base, exponent)

    def _call(self, name: str, arguments: tuple[ir.Expr, ...]) -> Node:
        g = self.graph
        if name == "delay":
            return self.delay(*arguments)
        if name == "rate_of":
            return self.rate_of(*arguments)
        if name == "piecewise":
            result = self(arguments[-1])
            for value, condition in reversed(list(zip(arguments[:-1:2], arguments[1::2], strict=True))):
                result = g.select(self.truth(condition), self(value), result)
            return result
        if name in CONNECTIVES:
            return _logic(g, name, [self.truth(argument) for argument in arguments])
        operands = list(map(self.exact if name in STEPS else self, arguments))
        if name in _COMPARISONS:
            operation, swapped, negated = _COMPARISONS[name]
            result = self.compare(operation, *(operands[::-1] if swapped else operands))
            return g.sub(g.one, result) if negated else result
        if name in ("min", "max"):
            return self._extreme(name, operands)
        if name in ("floor", "ceil"):
            return self.round(name, *operands)
        if name == "pow":
            return self._power(*operands)
        if name == "root":
            return self._root(*operands)
        if name == "log" and len(operands) == 2:
            return self._logarithm(*operands)
        if name in ("exp", "tanh", "cosh", "atan", "abs"):
            self.landmark(*operands)
        return g.apply(name, *operands)

    def _root(self, degree: Node, value: Node) -> Node:
        g = self.graph
        root = self._power(value, g.div(g.one, degree))
        return self._whole_if_exact(root, lambda whole: g.apply("pow", whole, degree), value)

    def _logarithm(self, value: Node, base: Node) -> Node:
        g = self.graph
        logarithm = g.div(g.apply("log", value), g.apply("log", base))
        return self._whole_if_exact(logarithm, lambda whole: g.apply("pow", base, whole), value)

    def _whole_if_exact(self, result: Node, inverse: Callable[[Node], Node], value: Node) -> Node:
        """The nearest whole number where its `inverse` is `value`: log(1000) / log(10) falls short of 3."""
        if self.favours_speed([result]):
            return result
        g = self.graph
        whole = g.apply("floor", g.add(result, g.number(0.5)))
        return g.apply("corrected", result, g.select(g.apply("eq", inverse(whole), value), whole, result))

    def _extreme(self, name: str, operands: list[Node]) -> Node:
        g, result = self.graph, operands[0]
        for other in operands[1:]:
            self.landmark(g.sub(other, result))
            low, high = (other, result) if name == "min" else (result, other)
            # Neither comparison holds if one of the two is NaN; their sum then passes it on.
            kept = g.select(g.apply("le", high, low), result, g.add(result, other))
            result = g.select(g.apply("lt", low, high), other, kept)
        return result


def _logic(g: Graph, name: str, truths: list[Node]) -> Node:
    if name == "and":
        return g.product(truths)
    count = g.sum(truths)
    if name == "xor":
        return g.sub(count, g.mul(g.number(2.0), g.apply("floor", g.mul(count, g.number(0.5)))))
    return g.apply("lt", g.zero, count) if name == "or" else g.apply("eq", count, g.zero)


@dataclass(frozen=True, slots=True)
class Lag:
    expression: ir.Expr
    duration: ir.Expr


class Running(Scope):
    """Symbols mean their current values."""

    def __init__(self, structure: Structure, layout: Layout, lags: dict[Lag, Node]) -> None:
        super().__init__(layout.graph, {ir.TIME.name: layout.time})
        self.structure, self.layout, self.lags = structure, layout, lags
        self._rates: dict[str, Node | None] = {}

    def needs(self, name: str) -> list[str]:
        return self.structure.needs_now(name)

    def define(self, name: str) -> Node:
        if name in self.structure.assignments:
            return self(self.structure.assignments[name].expression)
        if name in self.layout.diluted:
            return self.graph.mul(self.layout.diluted[name], self.dilution(name))
        return self.layout.own[name]

    def dilution(self, name: str) -> Node:
        compartment = self.structure.variables[name].compartment or ""
        return self.graph.div(self.layout.start_size[compartment], self.variable(compartment))

    def delay(self, expression: ir.Expr, duration: ir.Expr) -> Node:
        lag = Lag(expression, duration)
        if lag not in self.lags:
            self.lags[lag] = self.layout.reserve(varies=WITH_STATE)
        return self.lags[lag]

    def rate(self, name: str) -> Node:
        """The time derivative of a differential state."""
        if name not in self._rates:
            self._rates[name] = None
            self._rates[name] = self._rate(name)
        rate = self._rates[name]
        if rate is None:
            span = self.structure.variables[name].span
            raise InputError(Diagnostic(f"the rate of `{name}` is defined in terms of itself", span))
        return rate

    def _rate(self, name: str) -> Node:
        g, structure = self.graph, self.structure
        if name in structure.rates:
            return self(structure.rates[name].expression)
        variable = structure.variables[name]
        flow = g.sum(
            g.mul(self(coefficient), self.variable(reaction))
            for reaction, coefficient in structure.stoichiometry[name].items()
        )
        if variable.is_amount or variable.compartment is None:
            return flow
        if name in self.layout.diluted:
            return g.div(flow, self.layout.start_size[variable.compartment])
        return g.div(flow, self.variable(variable.compartment))

    def rate_of(self, expression: ir.Expr) -> Node:
        g, states = self.graph, self.layout.state_names
        (gradient,) = gradients(g, [self(expression)], lambda node: g.varies[node])
        terms = [gradient.pop(g.slots[self.layout.time], g.zero)]
        for slot, slope in gradient.items():
            if slot >= len(states):
                raise UnsupportedError("the rate of an expression with `delay` in it is not supported")
            if states[slot] in self.structure.algebraic:
                message = (
                    f"the rate of `{states[slot]}`, which an algebraic rule determines, is not supported"
                )
                raise UnsupportedError(Diagnostic(message, self.structure.variables[states[slot]].span))
            terms.append(g.mul(slope, self.rate(states[slot])))
        return g.sum(terms)


@dataclass(frozen=True, slots=True)
class Switch:
    function: Node
    rounding: bool


class Frozen(Running):
    """As `Running`, but comparisons and roundings read switches, so that a step sees smooth functions."""

    def __init__(
        self, structure: Structure, layout: Layout, lags: dict[Lag, Node], switches: dict[Switch, Node]
    ) -> None:
        super().__init__(structure, layout, lags)
        self.switches = switches

    def _mode(self, function: Node, rounding: bool = False) -> Node:
        switch = Switch(function, rounding)
        if switch not in self.switches:
            self.switches[switch] = self.layout.reserve()
        return self.switches[switch]

    def compare(self, operation: str, a: Node, b: Node) -> Node:
        g = self.graph
        if not g.varies[a] | g.varies[b]:
            return g.apply(operation, a, b)
        if a < b:  # one switch serves `x < y` and `y <= x`
            return g.apply(operation, g.zero, self._mode(g.sub(b, a)))
        return g.apply(operation, self._mode(g.sub(a, b)), g.zero)

    def round(self, operation: str, a: Node) -> Node:
        g = self.graph
        return g.apply(operation, g.mul(g.number(0.5), self._mode(a, rounding=True)) if g.varies[a] else a)

    def landmark(self, a: Node) -> None:
        """A stop at the centre of a narrow pulse in time makes sure that no step jumps over it."""
        if (line := self.line(a)) and line[0] != self.graph.zero:
            self._mode(a)

    def line(self, a: Node) -> tuple[Node, Node] | None:
        """Offset and slope, if the node is linear in time and depends on no state."""
        g, time = self.graph, self.layout.time
        if g.varies[a] != WITH_TIME:
            return None
        (gradient,) = gradients(g, [a], lambda node: node == time)
        return g.substitute([a], {time: g.zero}.get)[0], gradient.get(g.slots[time], g.zero)


class Stepping(Frozen):
    """As `Frozen`, for what is computed at every step. Only what a switch depends on is rounded with care."""

    def __init__(self, structure: Structure, layout: Layout, lags: dict[Lag, Node]) -> None:
        super().__init__(structure, layout, lags, {})
        self.exact = Frozen(structure, layout, lags, self.switches)

    def favours_speed(self, operands: list[Node]) -> bool:
        return any(self.graph.varies[operand] for operand in operands)


class Starting(Scope):
    """Symbols mean their values at the start.

    Where `overridden` has a flag for a variable and the flag is set, the variable's slot holds a value
    that replaces its initial expression.
    """

    def __init__(self, running: Running, overridden: dict[str, Node]) -> None:
        super().__init__(running.graph, {ir.TIME.name: running.layout.time})
        self.running, self.overridden = running, overridden
        self.structure, self.layout = running.structure, running.layout

    def needs(self, name: str) -> list[str]:
        return self.structure.needs_at_start(name)

    def define(self, name: str) -> Node:
        if name in self.structure.assignments:
            return self(self.structure.assignments[name].expression)
        own, initial = self.layout.own[name], self.structure.variables[name].initial
        if name in self.structure.algebraic or initial is None or initial.is_Number:
            return own
        if name in self.overridden:
            return self.graph.select(self.overridden[name], own, self(initial))
        return self(initial)

    def slot_value(self, slot: Node) -> Node | None:
        """What a slot holds when the integration begins; None if nothing is assigned to it."""
        g, layout = self.graph, self.layout
        if slot in layout.sizes_of:
            size = self.variable(layout.sizes_of[slot])
            return g.select(size, size, g.one)
        return self.variable(layout.names_of[slot]) if slot in layout.names_of else None

    def delay(self, expression: ir.Expr, duration: ir.Expr) -> Node:
        earlier = {self.layout.time: self.graph.sub(self.layout.time, self(duration))}
        return self.graph.substitute([Past(self.running, self.overridden)(expression)], earlier.get)[0]

    def rate_of(self, expression: ir.Expr) -> Node:
        def at_start(node: Node) -> Node | None:
            for lag, slot in self.running.lags.items():
                if slot == node:
                    return self.delay(lag.expression, lag.duration)
            return self.slot_value(node)

        return self.graph.substitute([self.running.rate_of(expression)], at_start)[0]


class Past(Starting):
    """Before the start, only what depends on time itself changes."""

    def rate_of(self, expression: ir.Expr) -> Node:
        g, time = self.graph, self.layout.time
        return gradients(g, [self(expression)], lambda node: node == time)[0].get(g.slots[time], g.zero)
