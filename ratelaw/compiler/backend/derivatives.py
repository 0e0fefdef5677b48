"""Sparse first derivatives of a graph."""

from collections import Counter
from collections.abc import Callable

from ratelaw.compiler.backend.graph import Graph, Node

Gradient = dict[int, Node]  # by slot

STEPWISE = frozenset(("lt", "le", "eq", "floor", "ceil"))


def _root_of(g: Graph, a: Node) -> Node:
    return g.div(g.one, g.apply("sqrt", a))


def _unless_zero(g: Graph, a: Node, slope: Node) -> Node:
    """A slope that is infinite at zero counts as 0 there, where it meets a sensitivity of 0."""
    return g.select(a, slope, g.zero)


def _unless_huge(g: Graph, value: Node, slope: Node) -> Node:
    """A power that overflows leaves a finite result only where that has saturated, as `1 / (1 + x^n)` has."""
    return g.select(g.apply("lt", g.number(1e300), value), g.zero, slope)


def _digamma(g: Graph, a: Node) -> Node:
    """By recurrence up to a + 12 and the asymptotic series there, since the C library has none."""
    far = g.add(a, g.number(12.0))
    square, series = g.div(g.one, g.mul(far, far)), g.zero
    for coefficient in (1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        series = g.mul(square, g.add(series, g.number(coefficient)))
    recurrence = g.sum(g.div(g.one, g.add(a, g.number(float(k)))) for k in range(12))
    return g.sub(g.apply("log", far), g.sum((g.div(g.number(0.5), far), series, recurrence)))


#: The derivative of y = f(a), from the graph, a and y.
_SLOPES: dict[str, Callable[[Graph, Node, Node], Node]] = {
    "neg": lambda g, a, y: g.minus_one,
    "exp": lambda g, a, y: _unless_huge(g, y, y),
    "log": lambda g, a, y: g.div(g.one, a),
    "sqrt": lambda g, a, y: _unless_zero(g, a, g.div(g.number(0.5), y)),
    "abs": lambda g, a, y: g.sub(g.apply("lt", g.zero, a), g.apply("lt", a, g.zero)),
    "gamma": lambda g, a, y: g.mul(y, _digamma(g, a)),
    "sin": lambda g, a, y: g.apply("cos", a),
    "cos": lambda g, a, y: g.neg(g.apply("sin", a)),
    "tan": lambda g, a, y: g.add(g.one, g.mul(y, y)),
    "asin": lambda g, a, y: _root_of(g, g.sub(g.one, g.mul(a, a))),
    "acos": lambda g, a, y: g.neg(_root_of(g, g.sub(g.one, g.mul(a, a)))),
    "atan": lambda g, a, y: g.div(g.one, g.add(g.one, g.mul(a, a))),
    "sinh": lambda g, a, y: g.apply("cosh", a),
    "cosh": lambda g, a, y: g.apply("sinh", a),
    "tanh": lambda g, a, y: g.sub(g.one, g.mul(y, y)),
    "asinh": lambda g, a, y: _root_of(g, g.add(g.mul(a, a), g.one)),
    "acosh": lambda g, a, y: _root_of(g, g.sub(g.mul(a, a), g.one)),
    "atanh": lambda g, a, y: g.div(g.one, g.sub(g.one, g.mul(a, a))),
}


def _slope(g: Graph, node: Node, position: int) -> Node:
    """The derivative of a node by one of its operands."""
    operation, operands = g.operation[node], g.operands[node]
    if len(operands) == 1:
        return _SLOPES[operation](g, operands[0], node)
    a, b = operands
    if operation == "mul":
        return operands[1 - position]
    if operation == "add":
        return g.one
    if operation == "corrected":
        return g.zero if position else g.one
    if operation == "sub":
        return g.minus_one if position else g.one
    if operation == "div":
        inverse = g.div(g.one, b)
        return g.neg(g.mul(node, inverse)) if position else inverse
    if position:
        return _unless_huge(g, node, _unless_zero(g, a, g.mul(node, g.apply("log", a))))
    # b * a^b / a spares a second power. At a = 0 the slope is 1 for b = 1, and else 0 or infinite.
    return _unless_huge(g, node, g.select(a, g.mul(b, g.div(node, a)), g.apply("eq", b, g.one)))


def gradients(g: Graph, roots: list[Node], wanted: Callable[[Node], object]) -> list[Gradient]:
    """The non-zero derivatives of each root by the slot nodes for which `wanted` holds.

    Each stretch of the graph without sharing is swept in reverse, and the results are chained forwards
    at the shared nodes. A rate law is so differentiated once, at about its own cost, however many
    species it changes. A choice is differentiated branch by branch, so a NaN in the branch that is not
    taken stays there.
    """
    uses: Counter[Node] = Counter()
    moving: dict[Node, None] = {}
    cuts = set(roots)
    for node in g.below(roots, lambda node: g.operation[node] in STEPWISE):
        operation = g.operation[node]
        operands = g.operands[node][1:] if operation == "select" else g.operands[node]
        if operation == "slot" and wanted(node):
            moving[node] = None
        elif operation not in STEPWISE and any(operand in moving for operand in operands):
            moving[node] = None
            uses.update(operands)
            if operation == "select":
                cuts.update((node, *operands))

    found: dict[Node, Gradient] = {}
    for node in moving:
        if node in g.slots:
            found[node] = {g.slots[node]: g.one}
        elif g.operation[node] == "select":
            condition, *branches = g.operands[node]
            yes, no = (found.get(branch, {}) for branch in branches)
            found[node] = {s: g.select(condition, yes.get(s, g.zero), no.get(s, g.zero)) for s in yes | no}
        elif node in cuts or uses[node] > 1:
            found[node] = _sweep(g, node, moving, found)
    return [{s: d for s, d in sorted(found.get(root, {}).items()) if d != g.zero} for root in roots]


def _sweep(g: Graph, top: Node, moving: dict[Node, None], found: dict[Node, Gradient]) -> Gradient:
    weights: dict[Node, Node] = {}
    pending = [(top, g.one)]
    while pending:
        node, weight = pending.pop()
        for position, operand in enumerate(g.operands[node]):
            if operand in moving:
                share = g.mul(weight, _slope(g, node, position))
                if operand in found:
                    weights[operand] = g.add(weights.get(operand, g.zero), share)
                else:
                    pending.append((operand, share))
    gradient: Gradient = {}
    for operand, weight in weights.items():
        for slot, inner in found[operand].items():
            gradient[slot] = g.add(gradient.get(slot, g.zero), g.mul(weight, inner))
    return gradient
