"""The quantities that nothing changes in time and no unknown reaches, so that measuring them tells nothing.

Tables are read before any expression is translated, so this works on the syntax. In doubt, a name is
not inert.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from ratelaw.compiler import ir
from ratelaw.compiler.passes.structure import Structure, reachable
from ratelaw.compiler.readers.kin.scope import Scope, only
from ratelaw.grammar import syntax

_Needs = dict[str, set[str]]


def inert_names(
    scope: Scope, statements: Sequence[syntax.Statement], base: ir.Model, unknowns: Collection[str]
) -> dict[str, bool]:
    """Each with whether an experiment can set it, which it cannot if a formula defines it."""
    if scope.errors:  # a line that could not be read may change anything
        return {}
    lines = [*statements, *(line for block in only(syntax.Experiment, statements) for line in block.body)]
    imported = Structure(base)
    formulas = _formulas(scope, lines)
    starts = _starts(scope, lines)
    sides = (side for line in only(syntax.Algebraic, lines) for side in (line.left, line.right))
    in_algebraic = reachable(_names(sides), lambda name: formulas.get(name, ()))
    solved = {name for name in in_algebraic & scope.variables.keys() if not scope.variables[name].constant}
    solved.update(imported.algebraic)
    changing = {"time", *solved, *_changed_by_import(base, imported), *_changed(scope, lines)}
    homes = {v.name: {v.compartment} for v in scope.variables.values() if v.compartment and not v.is_amount}
    moved = _followers(changing, formulas, homes) | _followers({*unknowns, *solved}, formulas, starts)
    return {name: name not in formulas for name in scope.variables if name not in moved}


def _followers(sources: Iterable[str], *graphs: Mapping[str, set[str]]) -> set[str]:
    users: _Needs = defaultdict(set)
    for name, needs in (pair for graph in graphs for pair in graph.items()):
        for needed in needs:
            users[needed].add(name)
    return reachable(sources, users.__getitem__)


def _names(expressions: Iterable[syntax.Expression]) -> set[str]:
    """With those of functions."""
    nodes = (node for expression in expressions for node in syntax.parts(expression))
    words = (node.function if isinstance(node, syntax.Call) else node for node in nodes)
    return {word.text for word in words if isinstance(word, syntax.Word)}


def _formulas(scope: Scope, lines: Sequence[syntax.Statement]) -> _Needs:
    needs: _Needs = defaultdict(set)
    for name, formula in scope.formulas.items():
        needs[name] = ir.names_in(formula) | ({"time"} if formula.has(ir.TIME) else set())
    for line in lines:
        if isinstance(line, syntax.Definition):
            needs[line.name.text] |= _names([line.value])
        elif isinstance(line, syntax.Rule) and not line.is_rate:
            needs[line.target.text] |= _names([line.value])
        elif isinstance(line, syntax.Function):
            needs[line.name.text] |= _names([line.body]) - {word.text for word in line.parameters}
        elif isinstance(line, syntax.Reaction) and line.name:
            species = [term.species for term in (*line.reactants, *line.products)]
            laws = [line.rate] if line.rate else line.constants
            needs[line.name.text] |= {"time", *_names([*laws, *species])}
    return dict(needs)


def _starts(scope: Scope, lines: Sequence[syntax.Statement]) -> _Needs:
    needs = {v.name: set() if v.initial is None else ir.names_in(v.initial) for v in scope.variables.values()}
    for item in (item for line in only(syntax.Declaration, lines) for item in line.items):
        if isinstance(item.value, syntax.Expression):
            needs[item.name.text] = _names([item.value])
    for change in (change for line in only(syntax.Set, lines) for change in line.changes):
        needs.setdefault(change.target.text, set()).update(_names([change.value]))
    return needs


def _changed_by_import(base: ir.Model, structure: Structure) -> set[str]:
    reacting = {
        name for name, row in structure.stoichiometry.items() if not all(c.is_zero for c in row.values())
    }
    return {*reacting, *structure.rates, *base.event_targets()}


def _changed(scope: Scope, lines: Sequence[syntax.Statement]) -> set[str]:
    changed = {rule.target.text for rule in only(syntax.Rule, lines) if rule.is_rate}
    for line in lines:
        if isinstance(line, syntax.Event | syntax.Timed):
            changed.update(change.target.text for change in line.changes)
        elif isinstance(line, syntax.Reaction):
            names = _consumed_or_made(line) & scope.variables.keys()
            changed.update(name for name in names if not scope.variables[name].boundary)
    return changed


def _consumed_or_made(reaction: syntax.Reaction) -> set[str]:
    """A catalyst, which stands on both sides with the same number, is neither."""
    net: dict[str, float] = defaultdict(float)
    by_formula = set()
    for sign, side in ((-1, reaction.reactants), (1, reaction.products)):
        for term in side:
            if term.coefficient is None or isinstance(term.coefficient, syntax.Number):
                net[term.species.text] += sign * (term.coefficient.value if term.coefficient else 1)
            else:
                by_formula.add(term.species.text)
    return by_formula | {name for name, count in net.items() if count}
