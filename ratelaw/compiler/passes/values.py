"""Problems with other values, and the columns of a trajectory."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from ratelaw.compiler import ir
from ratelaw.compiler.passes.check import missing_values, raise_all
from ratelaw.compiler.passes.structure import Structure
from ratelaw.errors import Diagnostic, suggestion


def check_settable(problem: ir.Problem, names: Iterable[str], model_alone: bool = False) -> None:
    """A value that would have no effect is refused. With `model_alone`, no experiment replaces it."""
    structure = Structure(problem.model)
    always_set = [{name for name, _ in e.periods[0].changes} for e in problem.experiments] or [set()]
    unknowns = {unknown.name for unknown in problem.unknowns}
    found = []
    for name in names:
        if name not in structure.variables:
            found.append(
                Diagnostic(f"there is no parameter `{name}`", hint=suggestion(name, structure.variables))
            )
        elif name in structure.assignments or name in structure.algebraic:
            found.append(Diagnostic(f"`{name}` cannot be set, since a rule determines it at all times"))
        elif not model_alone and name not in unknowns and all(name in changed for changed in always_set):
            found.append(
                Diagnostic(f"`{name}` cannot be set, since the experiments give it their own values")
            )
    raise_all(found)


def with_values(problem: ir.Problem, values: Mapping[str, float]) -> ir.Problem:
    """The problem with these variables starting from these values. Unknowns among them become known."""
    variables = tuple(
        replace(variable, initial=ir.number(values[variable.name])) if variable.name in values else variable
        for variable in problem.model.variables
    )
    unknowns = tuple(unknown for unknown in problem.unknowns if unknown.name not in values)
    return replace(problem, model=replace(problem.model, variables=variables), unknowns=unknowns)


def default_selection(problem: ir.Problem) -> list[str]:
    """Species, other states, and observables; failing those, whatever has a rule.

    Each is what its name means in formulas and data, so a species that is a concentration is `[S]`.
    """
    structure = Structure(problem.model)
    chosen = [
        _own_column(variable)
        for name, variable in structure.variables.items()
        if variable.role is ir.Role.SPECIES or name in structure.states
    ]
    chosen += _observable_columns(problem, structure)
    return list(dict.fromkeys(chosen)) or list(structure.assignments or structure.variables)


def _own_column(variable: ir.Variable) -> str:
    """The selection that gives the value of its symbol."""
    return f"[{variable.name}]" if variable.compartment and not variable.is_amount else variable.name


def _observable_columns(problem: ir.Problem, structure: Structure) -> dict[str, ir.Expr]:
    """The formulas by the selection that gives them. A bare name of the model selects the model's."""
    columns = {}
    for name, formula in problem.observable_formulas().items():
        variable, rule = structure.variables.get(name), structure.assignments.get(name)
        if formula == ir.symbol(name) or (rule and formula == rule.expression):
            column = _own_column(variable) if variable else name
        elif variable or rule:  # as PEtab's tables can have it
            column = f"observable {name}"
        else:
            column = name
        columns[column] = formula
    return columns


def selected(problem: ir.Problem, selection: Collection[str]) -> list[ir.Expr]:
    """`S` is the amount of a species and `[S]` its concentration; any other name means its value."""
    structure = Structure(problem.model, problem.unknowns)
    meanings = _observable_columns(problem, structure)
    meanings |= {name: ir.symbol(name) for name in (*structure.assignments, *structure.variables)}
    for name, variable in structure.variables.items():
        if variable.role is ir.Role.SPECIES:
            size = ir.symbol(variable.compartment) if variable.compartment else ir.number(1)
            meanings[f"[{name}]"] = meanings[name] / size if variable.is_amount else meanings[name]
            meanings[name] = meanings[name] if variable.is_amount else meanings[name] * size
    raise_all(
        Diagnostic(f"there is no `{name}` to select", hint=suggestion(name, meanings))
        for name in selection
        if name not in meanings
    )
    columns = [meanings[name] for name in selection]
    raise_all(missing_values(problem, structure, columns))
    return columns


def without_experiments(problem: ir.Problem) -> ir.Problem:
    """The mechanism alone. Unknowns that only experiments and data use are dropped."""
    model = problem.model
    used = set().union(
        *map(ir.names_in, model.expressions()), *(ir.names_in(o.formula) for o in problem.observables)
    )
    unknowns = tuple(u for u in problem.unknowns if u.name in used or u.nominal is not None)
    return replace(problem, unknowns=unknowns, experiments=(), measurements=(), units=(), predictions=())
