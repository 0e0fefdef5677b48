"""Whether a formula can jump during a run, apart from events and an experiment's changes."""

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import STEPS, function_name
from ratelaw.compiler.passes.structure import Structure, reachable

_KINKS = ("abs", "min", "max")  # continuous, but their rates are not


def may_jump(expression: ir.Expr, structure: Structure) -> bool:
    """Names that the model does not have count as constants."""
    # Each part goes with the order of the highest time derivative that is taken of it.
    seen, pending = set(), [(expression, 0)]
    while pending:
        node, order = entry = pending.pop()
        if entry in seen:
            continue
        seen.add(entry)
        name = function_name(node)
        if (name in STEPS or (order and name in _KINKS)) and _moves(node, structure):
            return True
        if node.is_Symbol:
            pending += _sources(node.name, order, structure)
        else:
            pending += [(argument, order + (name == "rate_of")) for argument in node.args]
    return False


def _sources(name: str, order: int, structure: Structure) -> list[tuple[ir.Expr, int]]:
    """What a name is computed from. A state is continuous, so its rate matters only to its derivatives."""
    if name in structure.assignments:
        return [(structure.assignments[name].expression, order)]
    if name not in structure.variables:
        return []
    rates = [structure.rates[name].expression] if name in structure.rates else []
    rates += [c * ir.symbol(reaction) for reaction, c in structure.stoichiometry.get(name, {}).items()]
    sizes = [(ir.symbol(compartment), order) for compartment in structure.needs_now(name)]
    return sizes + [(rate, order - 1) for rate in rates if order]


def _moves(expression: ir.Expr, structure: Structure) -> bool:
    known = ir.names_in(expression) & {*structure.variables, *structure.assignments}
    behind = reachable(known, structure.needs_now)
    formulas = [
        expression,
        *(structure.assignments[n].expression for n in behind & structure.assignments.keys()),
    ]
    return not behind.isdisjoint(structure.states) or any(formula.has(ir.TIME) for formula in formulas)
