"""Which writer a file name asks for."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from ratelaw.compiler import ir
from ratelaw.compiler.passes.constants import chosen_experiment
from ratelaw.compiler.passes.values import check_settable, with_values
from ratelaw.compiler.writers.kin import write_kin
from ratelaw.compiler.writers.latex import write_latex
from ratelaw.compiler.writers.numpy_module import write_numpy_module
from ratelaw.compiler.writers.petab import write_petab
from ratelaw.compiler.writers.sbml import write_sbml
from ratelaw.errors import Diagnostic, InputError


def _write_model(problem: ir.Problem, path: Path) -> None:
    if problem.unknowns or problem.measurements:
        message = "SBML holds the model alone, at the nominal values; PEtab keeps unknowns and data too"
        warnings.warn(message, stacklevel=4)
    nominal = {unknown.name: unknown.nominal for unknown in problem.unknowns if unknown.nominal is not None}
    write_sbml(with_values(problem, nominal).model, path)


_WRITERS: dict[str, Callable[[ir.Problem, Path], None]] = {
    ".kin": write_kin,
    **dict.fromkeys((".xml", ".sbml"), _write_model),
    **dict.fromkeys((".yaml", ".yml"), write_petab),
    ".tex": write_latex,
    ".py": write_numpy_module,
}


def write(
    problem: ir.Problem, path: Path, values: Mapping[str, float], experiment: str | None, overwrite: bool
) -> None:
    """`values` replace the nominal values of unknowns, and the stated values of anything else."""
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        hint = f"its name must end in one of {', '.join(_WRITERS)}"
        raise InputError(Diagnostic(f"cannot tell which format to give `{path}`", hint=hint))
    if infinite := [name for name, value in values.items() if not math.isfinite(value)]:
        raise InputError(f"the value of `{infinite[0]}` must be finite")
    if writer is write_numpy_module:
        problem = replace(problem, experiments=(chosen_experiment(problem, experiment),), measurements=())
    elif experiment is not None:
        raise InputError("only a NumPy module is written for one experiment")
    check_settable(problem, values)
    if not overwrite and path.is_file() and path.stat().st_size:
        hint = "choose another name, or pass --overwrite unless it is an input"
        raise InputError(Diagnostic(f"`{path}` exists already", hint=hint))
    unknowns = tuple(replace(u, nominal=values.get(u.name, u.nominal)) for u in problem.unknowns)
    known = {name: values[name] for name in values.keys() - {unknown.name for unknown in unknowns}}
    writer(replace(with_values(problem, known), unknowns=unknowns), path)
