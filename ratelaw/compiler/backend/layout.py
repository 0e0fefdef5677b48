"""Which slot holds what."""

import math

from ratelaw.compiler import ir
from ratelaw.compiler.backend.graph import WITH_STATE, WITH_TIME, Graph, Node
from ratelaw.compiler.backend.program import padded
from ratelaw.compiler.passes.structure import Structure


class Layout:
    """The slots of a model's variables, and a supply of further ones.

    A concentration in a compartment that changes size is *diluted*: its state is its amount divided by
    the compartment's size at the start. That needs no derivative of the size, and unlike the amount
    itself it is of the magnitude that the absolute tolerance is meant for. The variable's own slot then
    holds only its initial value.
    """

    def __init__(self, structure: Structure, graph: Graph) -> None:
        self.graph = graph
        self.state_names = structure.states
        self.start_values = [0.0] * padded(len(self.state_names))
        states = {name: graph.slot(index, WITH_STATE) for index, name in enumerate(self.state_names)}
        self.time = self.reserve(varies=WITH_TIME)
        self.own: dict[str, Node] = {}
        self.diluted: dict[str, Node] = {}
        self.start_size: dict[str, Node] = {}
        for name, variable in structure.variables.items():
            if name in structure.assignments:
                continue
            self.own[name] = states[name] if name in states else self.reserve()
            if structure.is_diluted(variable):
                self.diluted[name], self.own[name] = self.own[name], self.reserve()
                if variable.compartment and variable.compartment not in self.start_size:
                    self.start_size[variable.compartment] = self.reserve()
            default = 1.0 if name in structure.algebraic else math.nan
            self.start_values[graph.slots[self.own[name]]] = _number(variable.initial, default)
        self.names_of = {slot: name for slots in (self.own, self.diluted) for name, slot in slots.items()}
        self.sizes_of = {slot: name for name, slot in self.start_size.items()}

    def reserve(self, value: float = 0.0, varies: int = 0) -> Node:
        self.start_values.append(value)
        return self.graph.slot(len(self.start_values) - 1, varies)


def _number(initial: ir.Expr | None, default: float) -> float:
    return float(initial) if initial is not None and initial.is_Number else default
