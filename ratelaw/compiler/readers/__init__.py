"""Readers: every input format becomes the same IR."""

from importlib import import_module
from pathlib import Path

from ratelaw.compiler import ir
from ratelaw.compiler.passes.check import check
from ratelaw.errors import Diagnostic, InputError, Span

#: The module and function for each ending. Each is imported only when a file needs it.
_READERS = {
    ".kin": ("kin", "read_kin"),
    ".json": ("dataset", "read_dataset"),
    **dict.fromkeys((".xml", ".sbml"), ("sbml", "read_sbml_problem")),
    **dict.fromkeys((".yaml", ".yml", ".omex", ".zip"), ("petab", "read_petab")),
}


def read(path: Path) -> ir.Problem:
    """The checked problem in a file."""
    if path.suffix.lower() not in _READERS:
        hint = f"its name must end in one of {', '.join(_READERS)}"
        raise InputError(Diagnostic("cannot tell the format of this file", Span(str(path)), hint))
    module, function = _READERS[path.suffix.lower()]
    problem = getattr(import_module(f"{__name__}.{module}"), function)(path)
    check(problem)
    return problem
