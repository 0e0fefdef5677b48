"""An SBML file as the origin of a model, which gives the user's own document back with new values."""

import math
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ratelaw.compiler import ir
from ratelaw.compiler.passes.arithmetic import start_numbers
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.readers.references import Fetch, recording
from ratelaw.compiler.readers.sbml.attributes import Address, NewValue, with_start_values
from ratelaw.compiler.readers.sbml.model import read_model
from ratelaw.compiler.readers.text import decode
from ratelaw.errors import InputError, RatelawError, Span

#: What the IR does not hold, by the element that starts it.
_EXTRAS = {
    "unitDefinition": "units",
    "annotation": "annotations",
    "notes": "notes",
    "functionDefinition": "function definitions",
    "constraint": "constraints",
    "submodel": "submodels",
}


def read_sbml(
    path: str | Path, referred_from: Span | None = None, sources: list[str] | None = None
) -> ir.Model:
    """Read a model, adding each file read to `sources`. The local parameter `k` of reaction `r` is `r_k`."""
    return read_renamed(Path(path), referred_from, recording([] if sources is None else sources), {}, ())


def read_sbml_problem(path: Path) -> ir.Problem:
    """A bare model is a problem with no unknowns and no data."""
    sources: list[str] = []
    return ir.Problem(read_sbml(path, sources=sources), sources=tuple(dict.fromkeys(sources)))


def read_renamed(
    path: Path,
    referred_from: Span | None,
    fetch: Fetch,
    aliases: Mapping[str, str],
    reserved: Collection[str],
) -> ir.Model:
    """As `read_sbml`, for a caller with names of its own; `read_model` explains them."""
    content = fetch(path, referred_from)
    model, _ = read_model(content, path, fetch, aliases, reserved)
    return replace(model, origin=Document(path, content, aliases, reserved))


@dataclass(frozen=True, slots=True)
class Document:
    """An `ir.Origin`: the file as it was when it was read."""

    path: Path
    content: bytes
    aliases: Mapping[str, str]
    reserved: Collection[str]

    def extras(self) -> list[str]:
        text = decode(self.content, str(self.path))
        return [what for tag, what in _EXTRAS.items() if re.search(rf"<(\w+:)?{tag}[\s>]", text)]

    def revised(self, model: ir.Model) -> ir.Revision | None:
        try:
            original, addresses = self._read(self.content)
            wanted = _narrowed(model, original)
            before = {variable.name: variable.initial for variable in original.variables}
            values = {
                addresses[variable.name]: NewValue(float(variable.initial), variable.is_amount)
                for variable in wanted.variables
                if variable.initial is not None
                and variable.initial != before[variable.name]
                and _is_finite(variable.initial)
            }
            text = with_start_values(decode(self.content, str(self.path)), values)
            written, _ = self._read(text.encode())
        except RatelawError:  # such as a reference to another file
            return None
        if _meaning(written) != _meaning(wanted):
            return None
        return ir.Revision(text, tuple(v.name for v in model.variables if v.name not in before))

    def _read(self, content: bytes) -> tuple[ir.Model, Mapping[str, Address]]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they were given when the file was first read
            return read_model(content, self.path, _no_other_file, self.aliases, self.reserved)


def _no_other_file(path: Path, _: Span | None) -> bytes:
    raise InputError(f"a copy in another folder would not find `{path}`")


def _is_finite(value: ir.Expr) -> bool:
    return value.is_Number and math.isfinite(value)


def _narrowed(model: ir.Model, original: ir.Model) -> ir.Model:
    """Without the quantities that were added to the original, and with new initial formulas as numbers."""
    numbers = start_numbers(ir.Problem(model))
    before = {variable.name: variable.initial for variable in original.variables}
    variables = tuple(
        replace(variable, initial=ir.number(numbers[variable.name]))
        if variable.initial not in (None, before[variable.name]) and variable.name in numbers
        else variable
        for variable in model.variables
        if variable.name in before
    )
    rules = tuple(rule for rule in model.assignments if rule.target in before)
    return replace(model, variables=variables, assignments=rules)


def _meaning(model: ir.Model) -> tuple[ir.Model, set[str]]:
    """`constant` matters only for what the algebraic rules determine, and an `import` resets it."""
    plain = replace(model, variables=tuple(replace(variable, constant=True) for variable in model.variables))
    return plain, set(Structure(model).algebraic) if model.algebraic else set()
