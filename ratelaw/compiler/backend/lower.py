"""A problem as graphs: every function that the solver will call, before derivatives and code."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ratelaw.compiler import ir
from ratelaw.compiler.backend.graph import CURVED, LEAVES, Graph, Node
from ratelaw.compiler.backend.layout import Layout
from ratelaw.compiler.backend.program import Operand, Period
from ratelaw.compiler.backend.scopes import Lag, Past, Running, Starting, Stepping
from ratelaw.compiler.passes.structure import Structure


@dataclass(frozen=True)
class Function:
    """Values, and the slots that they are assigned to."""

    values: tuple[Node, ...] = ()
    targets: tuple[Node, ...] = ()

    @classmethod
    def assigning(cls, values: dict[Node, Node]) -> "Function":
        return cls(tuple(values.values()), tuple(values))


@dataclass(frozen=True)
class EventFunctions:
    timing: Function
    values: Function
    effect: Function


@dataclass(frozen=True)
class Readout:
    function: Function
    placeholders: tuple[Node, ...] = ()


class System:
    """With `columns`, the one readout is a row of a trajectory; without, each observable has one."""

    def __init__(self, problem: ir.Problem, columns: Sequence[ir.Expr] | None) -> None:
        self.graph = g = Graph()
        self.structure = structure = Structure(problem.model, problem.unknowns)
        self.layout = layout = Layout(structure, g)
        self.lags: dict[Lag, Node] = {}
        self.now = Running(structure, layout, self.lags)
        self.frozen = Stepping(structure, layout, self.lags)
        self._settings: dict[str, Node] = {}
        overridden = {name for e in problem.experiments for name, _ in e.periods[0].changes}
        flags = {name: layout.reserve() for name in sorted(overridden) if structure.has_formula(name)}
        self.start = Starting(self.now, flags)

        rates = [
            self.frozen(structure.algebraic[name].residual)
            if name in structure.algebraic
            else self.frozen.rate(name)
            for name in layout.state_names
        ]
        events = problem.model.events
        self.triggers = Function.assigning(
            {layout.reserve(event.initially_true): self.frozen.truth(event.trigger) for event in events}
        )
        self.events = [self._event(event) for event in events]
        self.changes: dict[Function, int] = {}
        self.experiments = {experiment.name: self._periods(experiment) for experiment in problem.experiments}
        if columns is None:
            self.readouts = [self._observable(observable) for observable in problem.observables]
        else:
            self.readouts = [Readout(Function(tuple(map(self.now, columns))))]
        self._lower_lags()
        self._lower_start()
        self._lower_switches()
        self._hoist(rates)

    def _setting(self, name: str) -> Node:
        """The slot in which a new value for a variable waits."""
        if name not in self._settings:
            self._settings[name] = self.layout.reserve()
        return self._settings[name]

    def _event(self, event: ir.Event) -> EventFunctions:
        delay = self.graph.zero if event.delay is None else self.now(event.delay)
        priority = self.graph.number(-math.inf) if event.priority is None else self.now(event.priority)
        return EventFunctions(
            timing=Function((delay, priority)),
            values=Function.assigning({self._setting(name): self.now(e) for name, e in event.assignments}),
            effect=self._effect([name for name, _ in event.assignments], keep_amounts=True),
        )

    def _effect(self, names: Iterable[str], *, keep_amounts: bool) -> Function:
        """Move waiting values into place. A resized compartment keeps its amounts or its concentrations."""
        g, layout, structure = self.graph, self.layout, self.structure
        new = {name: self._setting(name) for name in names}
        effect = {layout.own[name]: value for name, value in new.items() if name not in layout.diluted}
        for name in sorted(new.keys() & layout.diluted.keys()):
            new[name] = g.div(new[name], self.now.dilution(name))
        rescaled = {}
        for compartment, species in structure.concentrations.items():
            size = self.now.variable(compartment)
            (resized,) = g.substitute([size], effect.get)
            for name in species:
                slot = layout.diluted.get(name, layout.own[name])
                value = new.get(name, slot)
                if resized != size and keep_amounts != (name in layout.diluted):
                    value = g.mul(value, g.div(size, resized) if keep_amounts else g.div(resized, size))
                if value != slot:
                    rescaled[slot] = value
        return Function.assigning(effect | rescaled)

    def _periods(self, experiment: ir.Experiment) -> tuple[Period, ...]:
        periods = experiment.periods + (ir.Period(),) * (experiment.periods[-1].start == -math.inf)
        return tuple(self._period(period, first=not index) for index, period in enumerate(periods))

    def _period(self, period: ir.Period, *, first: bool) -> Period:
        g, layout = self.graph, self.layout
        values: dict[Node, Node] = {}
        copies: list[tuple[int, Operand]] = []
        changes = dict(sorted(period.changes, key=lambda change: change[0]))
        for name, expression in changes.items():
            node = self.start(expression) if first else self.now(expression)
            if g.operation[node] in LEAVES:
                copies.append((g.slots[self._setting(name)], (g.slots.get(node, -1), g.numbers.get(node, 0))))
            else:
                values[self._setting(name)] = node
        if first:
            flags = {self.start.overridden[name]: g.one for name in changes if name in self.start.overridden}
            effect = Function.assigning({layout.own[name]: self._setting(name) for name in changes} | flags)
        else:
            effect = self._effect(changes, keep_amounts=False)
        return Period(
            period.start, self._change(Function.assigning(values)), self._change(effect), tuple(copies)
        )

    def _change(self, function: Function) -> int:
        """Its index in `changes`. Experiments that differ only in their numbers share one."""
        return self.changes.setdefault(function, len(self.changes))

    def _observable(self, observable: ir.Observable) -> Readout:
        placeholders = {name: self.layout.reserve() for name in observable.placeholders}
        renamed = {ir.symbol(name): ir.symbol(f"<{node}>") for name, node in placeholders.items()}
        self.now.bound.update({f"<{node}>": node for node in placeholders.values()})
        noise = ir.number(1) if observable.noise is None else observable.noise
        values = tuple(self.now(e.xreplace(renamed)) for e in (observable.formula, noise))
        return Readout(Function(values), tuple(placeholders.values()))

    def _lower_lags(self) -> None:
        lowered: dict[Lag, tuple[Node, Node, Node]] = {}
        before = Past(self.now, self.start.overridden)
        while pending := [lag for lag in self.lags if lag not in lowered]:  # one may hold another
            for lag in pending:
                source = self.frozen(lag.expression)
                lowered[lag] = source, self.frozen(lag.duration), before(lag.expression)
        sources, durations, past = (tuple(nodes[k] for nodes in lowered.values()) for k in range(3))
        self.lag_sources = Function(sources, tuple(self.lags[lag] for lag in lowered))
        self.lag_durations, self.lag_past = Function(durations), Function(past)

    def _lower_start(self) -> None:
        layout, structure = self.layout, self.structure
        values = {slot: self.start.slot_value(slot) for slot in (*layout.names_of, *layout.sizes_of)}
        self.initial = Function.assigning({s: v for s, v in values.items() if v is not None and v != s})
        guesses = {}
        for name in structure.algebraic:
            initial = structure.variables[name].initial
            if initial is not None and not initial.is_Number:
                guesses[layout.own[name]] = self.start(initial)
        self.guess = Function.assigning(guesses)

    def _lower_switches(self) -> None:
        g, switches = self.graph, self.frozen.switches
        functions = [switch.function for switch in switches]
        lines = [self.frozen.line(function) for function in functions]
        self.switches = Function(tuple(functions), tuple(switches.values()))
        self.clock = Function(tuple(node for line in lines for node in line or (g.zero, g.zero)))
        self.timed = [line is not None for line in lines]
        self.rounding = [switch.rounding for switch in switches]
        self.curved = [bool(g.varies[function] & CURVED) for function in functions]

    def _hoist(self, rates: list[Node]) -> None:
        """Give each constant subexpression of the rates a slot, which is filled once, not at every step."""
        g = self.graph
        derived: dict[Node, Node] = {}

        def hoisted(node: Node) -> Node | None:
            if g.varies[node] or g.operation[node] in LEAVES:
                return None
            slot = self.layout.reserve()
            derived[slot] = node
            return slot

        self.rates = Function(tuple(g.substitute(rates, hoisted)))
        self.derived = Function.assigning(derived)
