"""From a problem to a program: differentiate the graphs, emit their kernels and load them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ratelaw.compiler import ir
from ratelaw.compiler.backend import program
from ratelaw.compiler.backend.derivatives import gradients
from ratelaw.compiler.backend.emit import Emitter, Use
from ratelaw.compiler.backend.graph import Graph, Node
from ratelaw.compiler.backend.lower import Function, System
from ratelaw.compiler.backend.machine import Library
from ratelaw.compiler.backend.priors import prior_terms
from ratelaw.compiler.backend.program import Indices, Mapping, Program
from ratelaw.compiler.backend.sparse_lu import plan_factorisations

Partial = tuple[int, int, Node]  # row, column, value


def _indices(values: Iterable[int]) -> Indices:
    return np.fromiter(values, dtype=np.int64)


def _reached(system: System, problem: ir.Problem) -> set[Node]:
    """The nodes whose values can depend on an unknown. Nothing is differentiated by any other slot."""
    g, layout = system.graph, system.layout
    assignments = [system.initial, system.derived, *system.changes]
    assignments += [f for event in system.events for f in (event.values, event.effect)]
    users: dict[Node, list[Node]] = defaultdict(list)
    for function in assignments:
        for value, target in zip(function.values, function.targets, strict=True):
            users[value].append(target)
    for node in g.below(list(users)):
        for operand in g.operands[node]:
            users[operand].append(node)
    for periods in system.experiments.values():
        for target, (source, _) in (copy for period in periods for copy in period.copies):
            if source >= 0:
                users[g.slot(source)].append(g.slot(target))
    pending = [layout.own[unknown.name] for unknown in problem.unknowns]
    pending += [node for node in g.slots if g.varies[node]]
    pending += [node for readout in system.readouts for node in readout.placeholders]
    reached = set(pending)
    while pending:
        fresh = set(users[pending.pop()]) - reached
        reached |= fresh
        pending += fresh
    return reached


class _Kernels:
    def __init__(self, graph: Graph, emitter: Emitter, active: set[Node]) -> None:
        self.graph, self.emitter, self.active = graph, emitter, active

    def kernel(self, nodes: Sequence[Node], use: Use, *, fuse: bool = False) -> str | None:
        return self.emitter.kernel(self.graph, list(nodes), use, fuse=fuse) if nodes else None

    def partials(self, function: Function, by: set[Node]) -> list[Partial]:
        found = gradients(self.graph, list(function.values), by.__contains__) if by else []
        return [(row, *entry) for row, gradient in enumerate(found) for entry in gradient.items()]

    def mapping(
        self, function: Function, use: Use = Use.RARE, partials: list[Partial] | None = None
    ) -> Mapping:
        if partials is None:
            partials = self.partials(function, self.active)
        return Mapping(
            size=len(function.values),
            values=self.kernel(function.values, use),
            partials=self.kernel([value for _, _, value in partials], use, fuse=True),
            rows=_indices(row for row, _, _ in partials),
            columns=_indices(column for _, column, _ in partials),
            targets=_indices(self.graph.slots[target] for target in function.targets),
        )


def compile_problem(problem: ir.Problem, columns: Sequence[ir.Expr] | None = None) -> Program:
    """Compile a checked problem: its observables and priors or, given `columns`, its trajectories."""
    system, emitter = System(problem, columns), Emitter()
    g, layout = system.graph, system.layout
    varying = {node for node in g.slots if g.varies[node]}
    # Through `delay` there are no exact sensitivities.
    active = _reached(system, problem) if problem.unknowns and not system.lags else set()
    kernels = _Kernels(g, emitter, active)
    mapping = kernels.mapping

    size = len(layout.state_names)
    algebraic = [name in system.structure.algebraic for name in layout.state_names]
    partials = kernels.partials(system.rates, active | varying)
    jacobian = [entry for entry in partials if entry[1] < size]
    # Only algebraic rules need their derivative by time.
    time = g.slots[layout.time]
    others = [(i, j, d) for i, j, d in partials if j >= size and active and (j != time or algebraic[i])]

    pattern, adjoint = [entry[:2] for entry in jacobian], len(problem.unknowns) >= program.ADJOINT_UNKNOWNS
    factorisation, batched = plan_factorisations(pattern, algebraic, emitter, adjoint=adjoint)

    prior_graph = Graph()
    priors = prior_terms(prior_graph, problem.unknowns if columns is None else ())
    return Program(
        state_names=layout.state_names,
        algebraic=_indices(algebraic),
        start_values=np.array(layout.start_values, dtype=float),
        slots={name: g.slots[node] for name, node in layout.own.items()},
        guess=mapping(system.guess, partials=[]),
        initial=mapping(system.initial),
        derived=mapping(system.derived),
        rates=mapping(system.rates, Use.OFTEN, jacobian + others),
        jacobian=kernels.kernel([value for _, _, value in jacobian], Use.OFTEN, fuse=True),
        factorisation=factorisation,
        batched=batched,
        switches=program.Switches(
            mapping(system.switches, Use.OFTEN, kernels.partials(system.switches, active | varying)),
            mapping(system.clock, partials=[]),
            *map(_indices, (system.timed, system.rounding, system.curved)),
        ),
        lags=program.Lags(*map(mapping, (system.lag_sources, system.lag_durations, system.lag_past))),
        triggers=mapping(system.triggers, partials=[]),
        events=tuple(
            program.Event(
                event.name,
                mapping(functions.timing),
                mapping(functions.values),
                mapping(functions.effect),
                event.persistent,
                event.values_from_trigger_time,
            )
            for event, functions in zip(problem.model.events, system.events, strict=True)
        ),
        delayed_events=any(event.delay is not None for event in problem.model.events),
        changes=tuple(map(mapping, system.changes)),
        experiments=system.experiments,
        readouts=tuple(
            program.Readout(
                mapping(readout.function, Use.OFTEN if columns is None else Use.RARE),
                g.slots[readout.placeholders[0]] if readout.placeholders else 0,
            )
            for readout in system.readouts
        ),
        priors=_Kernels(prior_graph, emitter, set()).mapping(Function(tuple(priors))),
        library=Library.from_text(emitter.text()),  # last, when every kernel has been emitted
    )
