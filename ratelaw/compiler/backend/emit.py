"""Graphs as LLVM functions `void kernel(double *input, double *output)`.

Functions and values are numbered, so no text from a model reaches the code.
"""

import struct
from collections.abc import Iterator
from enum import Enum

from ratelaw.compiler.backend.graph import LEAVES, Graph, Node

#: LLVM's time for one block grows faster than its length, so long kernels are cut into pieces.
PIECE = 400

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
_CALLEES = {
    "abs": "llvm.fabs.f64",
    "sqrt": "llvm.sqrt.f64",
    "floor": "llvm.floor.f64",
    "ceil": "llvm.ceil.f64",
    "gamma": "tgamma",
}


class Use(Enum):
    """How often a kernel runs decides how much time to spend on compiling it."""

    RARE = "nounwind noinline optnone"
    OFTEN = "nounwind noinline"


class Emitter:
    """Collects kernels into the text of one module."""

    def __init__(self) -> None:
        self._functions: list[str] = []
        self._declarations: dict[str, None] = {}
        self._names: dict[str, str] = {}  # by the text of the function

    def text(self) -> str:
        return "\n".join((*self._declarations, *self._functions))

    def define(self, lines: list[str], use: Use, extra: str = "") -> str:
        """Add a function of `%in` and `%out`, unless an equal one is there, and return its name."""
        body = f"(ptr noalias %in, ptr noalias %out{extra}) {use.value} {{\n" + "\n".join(lines)
        if body not in self._names:
            name = self._names[body] = f"kernel{len(self._names)}"
            self._functions.append(f"define void @{name}{body}\nret void\n}}")
        return self._names[body]

    def kernel(self, graph: Graph, outputs: list[Node], use: Use, *, fuse: bool = False) -> str:
        """`fuse` allows fused multiply-adds. Without them, `a * b - a * b` is exactly zero."""
        steps = list(_schedule(graph, outputs))
        pieces = [steps[start : start + PIECE] for start in range(0, len(steps), PIECE)] or [[]]
        if len(pieces) == 1:
            return self.define(self._piece(graph, steps, {}, fuse), use)
        carried: dict[Node, int] = {}
        for piece in pieces:
            own = {node for node, output in piece if output is None}
            for node, output in piece:
                for needed in graph.operands[node] if output is None else (node,):
                    if needed not in own and graph.operation[needed] not in LEAVES:
                        carried.setdefault(needed, len(carried))
        lines = [f"%carry = alloca double, i64 {len(carried) + 1}"]
        for piece in pieces:
            name = self.define(self._piece(graph, piece, carried, fuse), use, ", ptr noalias %carry")
            lines.append(f"call void @{name}(ptr %in, ptr %out, ptr %carry)")
        return self.define(lines, use)

    def _piece(
        self, graph: Graph, steps: list[tuple[Node, int | None]], carried: dict[Node, int], fuse: bool
    ) -> list[str]:
        lines: list[str] = []
        values: dict[Node, str] = {}

        def address(array: str, index: int) -> str:
            name = f"%a{len(lines)}"
            lines.append(f"{name} = getelementptr double, ptr {array}, i64 {index}")
            return name

        def value(node: Node) -> str:
            if node in graph.numbers:
                return "0x" + struct.pack(">d", graph.numbers[node]).hex()
            if node not in values:
                place = ("%in", graph.slots[node]) if node in graph.slots else ("%carry", carried[node])
                source = address(*place)
                values[node] = f"%v{len(lines)}"
                lines.append(f"{values[node]} = load double, ptr {source}")
            return values[node]

        for node, output in steps:
            if output is not None:
                lines.append(f"store double {value(node)}, ptr {address('%out', output)}")
                continue
            operands = [value(operand) for operand in graph.operands[node]]
            name = values[node] = f"%v{len(lines)}"
            lines.append(self._instruction(name, graph.operation[node], operands, fuse))
            if node in carried:
                lines.append(f"store double {name}, ptr {address('%carry', carried[node])}")
        return lines

    def _instruction(self, name: str, operation: str, operands: list[str], fuse: bool) -> str:
        if operation in _ARITHMETIC:
            return f"{name} = {_ARITHMETIC[operation]}{' contract' * fuse} double {', '.join(operands)}"
        if operation == "neg":
            return f"{name} = fneg double {operands[0]}"
        if operation == "corrected":
            return f"{name} = bitcast double {operands[1]} to double"
        if operation in _COMPARISONS:
            test = f"{name}t = fcmp {_COMPARISONS[operation]} double {', '.join(operands)}"
            return f"{test}\n{name} = select i1 {name}t, double 1.0, double 0.0"
        if operation == "select":
            test = f"{name}t = fcmp une double {operands[0]}, 0.0"
            return f"{test}\n{name} = select i1 {name}t, double {operands[1]}, double {operands[2]}"
        callee = _CALLEES.get(operation, operation)
        self._declarations[f"declare double @{callee}({', '.join(['double'] * len(operands))})"] = None
        return f"{name} = call double @{callee}({', '.join(f'double {o}' for o in operands)})"


def _schedule(graph: Graph, outputs: list[Node]) -> Iterator[tuple[Node, int | None]]:
    """Steps that compute, (node, None), and that store, (node, index). Depth first keeps few values live."""
    done: set[Node] = set()
    for index, output in enumerate(outputs):
        pending = [(output, False)]
        while pending:
            node, ready = pending.pop()
            if ready:
                yield node, None
            elif node not in done and graph.operation[node] not in LEAVES:
                done.add(node)
                pending.append((node, True))
                pending.extend((operand, False) for operand in graph.operands[node])
        yield output, index
