"""One experiment of a problem, and the quantities that it has as plain numbers."""

from ratelaw.compiler import ir
from ratelaw.compiler.passes.start_values import evolving
from ratelaw.errors import Diagnostic, InputError, suggestion


def chosen_experiment(problem: ir.Problem, name: str | None) -> ir.Experiment:
    """It needs no name if there is at most one."""
    experiments = {e.name: e for e in problem.experiments} or {"": ir.Experiment("")}
    if name is None and len(experiments) == 1:
        (name,) = experiments
    if name not in experiments:
        names = ", ".join(list(experiments)[:12]) + ", ..." * (len(experiments) > 12)
        if name is None:
            raise InputError(f"choose one of the experiments: {names}")
        hint = suggestion(name, experiments) or f"there are: {names or 'none'}"
        raise InputError(Diagnostic(f"there is no experiment `{name}`", hint=hint))
    return experiments[name]


def stated_values(problem: ir.Problem, parameters_only: bool = False) -> dict[str, float]:
    """Start values that are numbers, and that no rule, unknown or experiment's opening replaces."""
    model = problem.model
    replaced = {
        *(rule.target for rule in model.assignments),
        *(unknown.name for unknown in problem.unknowns),
        *(name for experiment in problem.experiments for name, _ in experiment.periods[0].changes),
    }
    if parameters_only:
        replaced |= evolving(model) | {v.name for v in model.variables if v.role is not ir.Role.PARAMETER}
    return {
        variable.name: float(variable.initial)
        for variable in model.variables
        if variable.initial is not None and variable.initial.is_Number and variable.name not in replaced
    }
