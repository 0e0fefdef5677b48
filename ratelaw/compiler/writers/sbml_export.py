"""A problem's model as one SBML file: the user's own document where that can hold it, or else a new one."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from ratelaw.compiler import ir
from ratelaw.compiler.passes.check import lacking_values, raise_all
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.passes.values import with_values
from ratelaw.compiler.writers.sbml import sbml_text
from ratelaw.errors import Diagnostic

_MOST_NAMED = 12


def sbml_files(problem: ir.Problem, path: Path) -> dict[Path, str]:
    """At the nominal values."""
    nominal = {unknown.name: unknown.nominal for unknown in problem.unknowns if unknown.nominal is not None}
    model = with_values(problem, nominal).model
    revision = model.origin.revised(model) if model.origin else None
    left_out = revision.left_out if revision else ()
    _check_values(problem, model, {rule.target for rule in model.assignments}.difference(left_out))
    text = revision.text if revision else sbml_text(model)
    if model.origin and left_out:
        _warn(
            f"`{model.origin.path.name}` is written with new values, and without {_some(left_out)}: "
            "that file has no such quantities, and its equations do not need them"
        )
    if model.origin and not revision and (loss := written_anew(model)):
        _warn(f"the model cannot be written as `{model.origin.path.name}` with new values, so it is {loss}")
    return {path: text}


def written_anew(model: ir.Model) -> str:
    """For a warning, what a new document lacks of the model's own file. Empty if that is nothing."""
    extras = model.origin.extras() if model.origin else []
    return f"written anew, without that file's {', '.join(extras)}" if extras else ""


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)  # at the call of `Problem.export`


def _some(names: tuple[str, ...]) -> str:
    """A count stands only for several names."""
    shown = names if len(names) <= _MOST_NAMED + 1 else names[:_MOST_NAMED]
    return ", ".join(f"`{name}`" for name in shown) + f" and {len(names) - len(shown)} more" * (
        shown != names
    )


def _check_values(problem: ir.Problem, model: ir.Model, ruled: Iterable[str]) -> None:
    """The file has to run with no unknowns and no experiments to complete it."""
    alone = ir.Problem(model, experiments=(ir.Experiment(""),))
    outputs = [*ruled, *(v.name for v in model.variables if v.role is ir.Role.SPECIES)]
    unknowns = {unknown.name for unknown in problem.unknowns}
    opened = {name for experiment in problem.experiments for name, _ in experiment.periods[0].changes}

    def fault(variable: ir.Variable) -> Diagnostic:
        name = variable.name
        if name in unknowns:
            hint = f"pass a fit with --parameters, or a value with --set {name}=VALUE"
        elif name in opened:
            hint = f"only experiments set it; choose a value with --set {name}=VALUE, or export PEtab"
        else:
            hint = f"pass --set {name}=VALUE"
        return Diagnostic(
            f"`{name}` has no value, so the SBML file could not be simulated", variable.span, hint
        )

    raise_all(
        fault(variable) for variable, _ in lacking_values(alone, Structure(model), map(ir.symbol, outputs))
    )
