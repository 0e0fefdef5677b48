"""Which writer a file name asks for."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from ratelaw.compiler import ir
from ratelaw.compiler.passes.constants import chosen_experiment
from ratelaw.compiler.passes.values import check_settable, with_values
from ratelaw.compiler.writers.kin import kin_files
from ratelaw.compiler.writers.latex import latex_text
from ratelaw.compiler.writers.numpy_module import numpy_module_text
from ratelaw.compiler.writers.output import check_free, write_files
from ratelaw.compiler.writers.petab import petab_files
from ratelaw.compiler.writers.sbml_export import sbml_files
from ratelaw.errors import Diagnostic, InputError

#: Each gives the text of the file at the path, and of any that go beside it.
_WRITERS: dict[str, Callable[[ir.Problem, Path], dict[Path, str]]] = {
    ".kin": kin_files,
    **dict.fromkeys((".xml", ".sbml"), sbml_files),
    **dict.fromkeys((".yaml", ".yml"), petab_files),
    ".tex": lambda problem, path: {path: latex_text(problem)},
    ".py": lambda problem, path: {path: numpy_module_text(problem)},
}


def holds_model_alone(path: Path) -> bool:
    """Such a file has no experiments, so it needs values for what only they set."""
    return path.suffix.lower() in (".xml", ".sbml", ".tex")


def write(
    problem: ir.Problem, path: Path, values: Mapping[str, float], experiment: str | None, overwrite: bool
) -> None:
    """`values` replace the nominal values of unknowns, and the stated values of anything else."""
    ending = path.suffix.lower()
    if ending not in _WRITERS:
        hint = f"its name must end in one of {', '.join(_WRITERS)}"
        raise InputError(Diagnostic(f"cannot tell which format to give `{path}`", hint=hint))
    if infinite := [name for name, value in values.items() if not math.isfinite(value)]:
        raise InputError(f"the value of `{infinite[0]}` must be finite")
    if ending == ".py":
        problem = replace(problem, experiments=(chosen_experiment(problem, experiment),), measurements=())
    elif experiment is not None:
        raise InputError("only a NumPy module is written for one experiment")
    check_settable(problem, values, model_alone=holds_model_alone(path))
    check_free([path], problem.sources, overwrite)  # before a writer warns of what it would leave out
    unknowns = tuple(replace(u, nominal=values.get(u.name, u.nominal)) for u in problem.unknowns)
    known = {name: values[name] for name in values.keys() - {unknown.name for unknown in unknowns}}
    files = _WRITERS[ending](replace(with_values(problem, known), unknowns=unknowns), path)
    write_files(files, problem.sources, overwrite)
    if _WRITERS[ending] is sbml_files:
        _warn_of_model_alone(problem, values)


def _warn_of_model_alone(problem: ir.Problem, values: Mapping[str, float]) -> None:
    has_changes = any(period.changes for experiment in problem.experiments for period in experiment.periods)
    if problem.unknowns or problem.measurements or has_changes:
        count = sum(u.name not in values and u.nominal is not None for u in problem.unknowns)
        nominal = (
            f", with {count} of its unknowns at nominal values for want of --parameters" if count else ""
        )
        message = f"SBML holds the model alone{nominal}; PEtab keeps the unknowns, experiments and data too"
        warnings.warn(message, stacklevel=4)
