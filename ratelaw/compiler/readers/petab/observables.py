"""The observable table: formulas, noise models and placeholders."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Distribution, Expr, Scale
from ratelaw.compiler.readers.names import unused_name
from ratelaw.compiler.readers.petab.parameters import SCALES
from ratelaw.compiler.readers.petab.rows import Faults, Row
from ratelaw.compiler.readers.petab.scope import Scope
from ratelaw.errors import Diagnostic, InputError, Span

_V1_DISTRIBUTIONS = {distribution.value: distribution for distribution in Distribution}
_V2_DISTRIBUTIONS = {
    prefix + distribution.value: (distribution, scale)
    for distribution in Distribution
    for prefix, scale in (("", Scale.LINEAR), ("log-", Scale.LOG))
}


@dataclass(frozen=True, slots=True)
class Output:
    observable: ir.Observable
    counts: dict[str, int]  # how many of its placeholders each column of a measurement fills


def read_observables(rows: list[Row], version: int, scope: Scope, faults: Faults) -> dict[str, Output | None]:
    """None stands for an observable with a fault, so that its measurements are not blamed too."""
    outputs: dict[str, Output | None] = {}
    others = {row.text("observableId") for row in rows}
    mentioned: dict[str, Span] = {}
    for row in rows:
        with faults.gathered():
            name = row.required("observableId")
            if name in outputs:
                raise row.error(f"the observable `{name}` is given twice", "observableId")
            outputs[name] = None
            outputs[name] = _output(row, name, version, scope, others, mentioned)
    for name, span in mentioned.items():
        with faults.gathered():
            _share(outputs[name], span, scope)
    return outputs


def _share(output: Output | None, span: Span, scope: Scope) -> None:
    """An observable that others use becomes a rule of the model."""
    if output is None:
        return
    observable = output.observable
    if not ir.names_in(observable.formula).isdisjoint(observable.placeholders):
        raise InputError(Diagnostic(f"`{observable.name}` has placeholders, which have no value here", span))
    scope.add_rule(observable.name, observable.formula, observable.span)


def _output(
    row: Row, name: str, version: int, scope: Scope, others: Collection[str], mentioned: dict[str, Span]
) -> Output:
    if version == 1:
        groups = [_numbered(row, kind, name) for kind in ("observable", "noise")]
        distribution = row.choice("noiseDistribution", _V1_DISTRIBUTIONS, "distribution", "normal")
        scale = row.choice("observableTransformation", SCALES, "transformation", "lin")
    else:
        groups = [row.parts("observablePlaceholders"), row.parts("noisePlaceholders")]
        distribution, scale = row.choice("noiseDistribution", _V2_DISTRIBUTIONS, "distribution", "normal")
    placeholders: dict[str, str] = {}
    for placeholder in (*groups[0], *groups[1]):
        if placeholder in placeholders or placeholder in scope.listed:
            raise row.error(f"the placeholder `{placeholder}` is declared twice, or is also a parameter")
        # Older models declare their placeholders as parameters too. The measurement's value wins.
        placeholders[placeholder] = unused_name(placeholder, scope, others, placeholders.values())
    local = {written: ir.symbol(own) for written, own in placeholders.items()}

    def resolve(used: str, span: Span) -> Expr:
        if used == name and used in scope and local.get(used, ir.symbol(used)) != ir.symbol(used):
            raise InputError(
                Diagnostic(f"`{used}` is both this observable and a quantity of the model", span)
            )
        if used in local:
            return local[used]
        if used in others and used != name and used not in scope:
            mentioned.setdefault(used, span)
            return ir.symbol(used)
        return scope.resolve(used, span)

    formula = local[name] = scope.formula(row, "observableFormula", resolve)
    noise = scope.formula(row, "noiseFormula", resolve)
    span = row.span("observableId")
    observable = ir.Observable(name, formula, noise, distribution, scale, tuple(placeholders.values()), span)
    return Output(observable, {"observableParameters": len(groups[0]), "noiseParameters": len(groups[1])})


def _numbered(row: Row, kind: str, name: str) -> list[str]:
    """Version 1 knows a placeholder by its name."""
    formulas = f"{row.text('observableFormula')} {row.text('noiseFormula')}"
    found = set(re.findall(rf"\b{kind}Parameter\d+_{re.escape(name)}\b", formulas))
    wanted = [f"{kind}Parameter{n}_{name}" for n in range(1, len(found) + 1)]
    if found != set(wanted):
        message = f"the placeholders of `{name}` must be numbered from 1, with no gaps"
        raise row.error(message, f"{kind}Formula", f"it has {', '.join(sorted(found))}")
    return wanted
