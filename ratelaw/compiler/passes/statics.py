"""Formulas over parameters alone, as a problem that the solver can evaluate and differentiate."""

from collections.abc import Sequence

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import needs_run
from ratelaw.compiler.passes.structure import Structure, reachable


def static_problem(problem: ir.Problem, formulas: Sequence[ir.Expr]) -> ir.Problem:
    """The same unknowns, with one measurement of 0 at the start for each formula."""
    names = {unknown.name for unknown in problem.unknowns}.union(*map(ir.names_in, formulas))
    return ir.Problem(
        _model_for(problem.model, names),
        problem.unknowns,
        (ir.Experiment("static"),),
        tuple(ir.Observable(str(k), formula) for k, formula in enumerate(formulas)),
        tuple(ir.Measurement(str(k), "static", 0.0, 0.0) for k in range(len(formulas))),
    )


def _model_for(model: ir.Model, names: set[str]) -> ir.Model:
    """What gives these names their start values: a model without dynamics, where that is enough."""
    structure = Structure(model)

    def needs(name: str) -> list[str]:
        compartment = structure.variables[name].compartment if name in structure.variables else None
        return structure.needs_at_start(name) + ([compartment] if compartment else [])

    needed = reachable(names, needs)
    part = ir.Model(
        model.name,
        tuple(variable for variable in model.variables if variable.name in needed),
        assignments=tuple(rule for rule in model.assignments if rule.target in needed),
    )
    from_dynamics = {*structure.algebraic, *(reaction.name for reaction in model.reactions)}
    return model if needed & from_dynamics or any(map(needs_run, part.expressions())) else part
