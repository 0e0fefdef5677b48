"""Formulas over parameters alone, as a problem that the solver can evaluate and differentiate."""

from collections.abc import Sequence
from dataclasses import replace

from ratelaw.compiler import ir


def static_problem(problem: ir.Problem, formulas: Sequence[ir.Expr]) -> ir.Problem:
    """The same unknowns and no dynamics, with one measurement of 0 for each formula."""
    model = problem.model
    rules = {rule.target: rule for rule in model.assignments}
    meanings = {v.name: v.initial for v in model.variables if v.initial is not None}
    meanings |= {name: rule.expression for name, rule in rules.items()}
    compartments = {v.name: v.compartment for v in model.variables if v.compartment}
    pending = [unknown.name for unknown in problem.unknowns]
    pending += [name for formula in formulas for name in ir.names_in(formula)]
    needed = set()
    while pending:
        if (name := pending.pop()) not in needed:
            needed.add(name)
            pending += ir.names_in(meanings[name]) if name in meanings else ()
            pending += [compartments[name]] if name in compartments else ()
    return ir.Problem(
        replace(
            ir.Model(model.name, tuple(v for v in model.variables if v.name in needed)),
            assignments=tuple(rule for name, rule in rules.items() if name in needed),
        ),
        problem.unknowns,
        (ir.Experiment("static"),),
        tuple(ir.Observable(str(k), formula) for k, formula in enumerate(formulas)),
        tuple(ir.Measurement(str(k), "static", 0.0, 0.0) for k in range(len(formulas))),
    )
