"""Arithmetic as a graph in which equal subexpressions are one node.

sympy's trees repeat a shared rule wherever it is used, and its derivatives cost milliseconds each.
Here a rule is built once and a node costs a microsecond, so compile time follows the model's size.
"""

import math
from collections.abc import Callable, Iterable

Node = int

# What a node's value changes with between discontinuities, as bits.
WITH_TIME = 1
WITH_STATE = 2
CURVED = 4  # and not linearly

LEAVES = ("number", "slot")


class Graph:
    """Nodes are numbered in the order of their making, so operands come before their users.

    A `slot` reads one element of a kernel's input. Comparisons yield 1 or 0. `corrected(a, b)` has the
    value of b, which differs from a by rounding alone, and the derivatives of a.
    """

    def __init__(self) -> None:
        self.operation: list[str] = []
        self.operands: list[tuple[Node, ...]] = []
        self.varies: list[int] = []
        self.numbers: dict[Node, float] = {}
        self.slots: dict[Node, int] = {}
        self._known: dict[tuple[str, object], Node] = {}
        self.zero, self.one, self.minus_one = self.number(0.0), self.number(1.0), self.number(-1.0)

    def _add(self, key: tuple[str, object], operands: tuple[Node, ...], varies: int) -> Node:
        node = self._known[key] = len(self.operation)
        self.operation.append(key[0])
        self.operands.append(operands)
        self.varies.append(varies)
        return node

    def number(self, value: float) -> Node:
        key = ("number", (value + 0.0).hex())
        if key not in self._known:
            self.numbers[self._add(key, (), 0)] = value + 0.0
        return self._known[key]

    def slot(self, index: int, varies: int = 0) -> Node:
        key = ("slot", index)
        if key not in self._known:
            self.slots[self._add(key, (), varies)] = index
        return self._known[key]

    def apply(self, operation: str, *operands: Node) -> Node:
        """An operation as it stands. The methods below simplify first."""
        key = (operation, operands)
        node = self._known.get(key)
        if node is None:
            varies = 0
            for operand in operands:
                varies |= self.varies[operand]
            if varies and not self._is_linear(operation, operands):
                varies |= CURVED
            node = self._add(key, operands, varies)
        return node

    def _is_linear(self, operation: str, operands: tuple[Node, ...]) -> bool:
        if operation == "mul":
            return not (self.varies[operands[0]] and self.varies[operands[1]])
        if operation == "div":
            return not self.varies[operands[1]]
        return operation in ("add", "sub", "neg") or (operation == "select" and not self.varies[operands[0]])

    def _negated(self, a: Node) -> Node | None:
        return self.operands[a][0] if self.operation[a] == "neg" else None

    def neg(self, a: Node) -> Node:
        if a in self.numbers:
            return self.number(-self.numbers[a])
        inner = self._negated(a)
        return self.apply("neg", a) if inner is None else inner

    def add(self, a: Node, b: Node) -> Node:
        if a == self.zero or b == self.zero:
            return b if a == self.zero else a
        if a in self.numbers and b in self.numbers:
            return self.number(self.numbers[a] + self.numbers[b])
        if (inner := self._negated(b)) is not None:
            return self.apply("sub", a, inner)
        if (inner := self._negated(a)) is not None:
            return self.apply("sub", b, inner)
        return self.apply("add", min(a, b), max(a, b))

    def sub(self, a: Node, b: Node) -> Node:
        return self.add(a, self.neg(b))

    def mul(self, a: Node, b: Node) -> Node:
        if a > b:
            a, b = b, a
        if a in self.numbers and b in self.numbers:
            return self.number(self.numbers[a] * self.numbers[b])
        if a == self.zero:
            return a
        if a == self.one:
            return b
        if a == self.minus_one:
            return self.neg(b)
        # Signs move outwards, so that a rate and its negative share one product.
        if (inner := self._negated(a)) is not None:
            return self.neg(self.mul(inner, b))
        if (inner := self._negated(b)) is not None:
            return self.neg(self.mul(a, inner))
        return self.apply("mul", a, b)

    def div(self, a: Node, b: Node) -> Node:
        """By a constant's reciprocal, which can be computed ahead of the integration. That rounds twice."""
        if self.varies[a] and not self.varies[b]:
            return self.mul(a, self.exact_div(self.one, b))
        return self.exact_div(a, b)

    def exact_div(self, a: Node, b: Node) -> Node:
        """Rounded once: 49 / 49 is 1, where 49 * (1 / 49) falls short of it."""
        if b == self.one:
            return a
        if a in self.numbers and self.numbers.get(b):
            return self.number(self.numbers[a] / self.numbers[b])
        return self.apply("div", a, b)

    def sum(self, terms: Iterable[Node]) -> Node:
        return self._fold(self.add, self.zero, terms)

    def product(self, factors: Iterable[Node]) -> Node:
        return self._fold(self.mul, self.one, factors)

    def _fold(self, combine: Callable[[Node, Node], Node], result: Node, nodes: Iterable[Node]) -> Node:
        """Operands that do not vary come first, so that they can be combined ahead of the integration."""
        for node in sorted(nodes, key=lambda node: self.varies[node] != 0):
            result = combine(result, node)
        return result

    def pow(self, base: Node, exponent: Node) -> Node:
        value = self.numbers.get(exponent, math.nan)
        if value == 0.5:
            return self.apply("sqrt", base)
        if not (abs(value) <= 64 and value == int(value)):
            return self.apply("pow", base, exponent)
        result, remaining = self.one, abs(int(value))
        while remaining:
            if remaining & 1:
                result = self.mul(result, base)
            remaining >>= 1
            base = self.mul(base, base) if remaining else base
        return result if value >= 0 else self.div(self.one, result)

    def select(self, condition: Node, if_true: Node, if_false: Node) -> Node:
        if condition in self.numbers:
            return if_true if self.numbers[condition] else if_false
        return if_true if if_true == if_false else self.apply("select", condition, if_true, if_false)

    def rebuild(self, operation: str, operands: Iterable[Node]) -> Node:
        """`apply`, through the simplifying method where there is one."""
        if operation in ("neg", "add", "sub", "mul", "div", "pow", "select"):
            return getattr(self, operation)(*operands)
        return self.apply(operation, *operands)

    def below(self, roots: Iterable[Node], stop: Callable[[Node], object] | None = None) -> list[Node]:
        """The roots and all that they use, operands first, not looking under nodes where `stop` holds."""
        seen = set(roots)
        pending = list(seen)
        while pending:
            node = pending.pop()
            if stop is None or not stop(node):
                for operand in self.operands[node]:
                    if operand not in seen:
                        seen.add(operand)
                        pending.append(operand)
        return sorted(seen)

    def substitute(self, roots: list[Node], replacement: Callable[[Node], Node | None]) -> list[Node]:
        """The roots, with every outermost node for which `replacement` gives one replaced."""
        new: dict[Node, Node] = {}

        def replace(node: Node) -> bool:
            if (found := replacement(node)) is not None:
                new[node] = found
            return found is not None

        for node in self.below(roots, replace):
            if node not in new:
                operands = tuple(new[operand] for operand in self.operands[node])
                same = operands == self.operands[node]
                new[node] = node if same else self.rebuild(self.operation[node], operands)
        return [new[root] for root in roots]
