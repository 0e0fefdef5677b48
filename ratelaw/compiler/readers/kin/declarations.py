"""The quantities of a model: first their names, then their initial values and search intervals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ratelaw.compiler import ir
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.readers.kin.expressions import Translator
from ratelaw.compiler.readers.kin.scope import Kind, Scope, fault, only
from ratelaw.compiler.readers.references import local_file
from ratelaw.compiler.readers.scales import default_scale
from ratelaw.grammar import syntax

_ROLES = {Kind.SPECIES: ir.Role.SPECIES, Kind.COMPARTMENT: ir.Role.COMPARTMENT}
_DEFAULTS = {Kind.SPECIES: ir.number(0), Kind.VARIABLE: ir.number(0), Kind.COMPARTMENT: ir.number(1)}
_SCALES = {"log": ir.Scale.LOG10, "ln": ir.Scale.LOG, "linear": ir.Scale.LINEAR}


@dataclass(frozen=True, slots=True)
class Declared:
    item: syntax.Item
    line: syntax.Declaration

    @property
    def name(self) -> str:
        return self.item.name.text


def import_model(scope: Scope, statements: Sequence[syntax.Statement]) -> ir.Model:
    """The model that the file builds on, with its names entered in the scope; an empty one if none."""
    imports = only(syntax.Import, statements)
    if not imports:
        return ir.Model(Path(scope.file).stem, ())
    for extra in imports[1:]:
        scope.report("a file can import only one model", extra.path.span)
    reference = imports[0].path
    path = local_file(reference.text, Path(scope.file), reference.span)
    if path.suffix.lower() == ".kin":
        raise fault("only an SBML model can be imported", reference.span)

    from ratelaw.compiler.readers.sbml import read_sbml  # libSBML is slow to load

    model = read_sbml(path, reference.span, scope.sources)
    # Many tools mark every parameter as not constant, so what counts is whether anything changes it.
    changed = Structure(model).controlled
    for variable in model.variables:
        varies = variable.name in changed
        kind = {role: kind for kind, role in _ROLES.items()}.get(variable.role)
        scope.kinds[variable.name] = kind or (Kind.VARIABLE if varies else Kind.PARAMETER)
        scope.variables[variable.name] = (
            variable if kind is Kind.SPECIES else replace(variable, constant=not varies)
        )
    scope.kinds.update((reaction.name, Kind.REACTION) for reaction in model.reactions)
    scope.formulas.update((reaction.name, reaction.rate) for reaction in model.reactions)
    scope.formulas.update((rule.target, rule.expression) for rule in model.assignments)
    scope.imported.update(scope.kinds)
    return model


def declare_names(scope: Scope, statements: Sequence[syntax.Statement]) -> list[Declared]:
    declared = []
    changed = {rule.target.text for rule in only(syntax.Rule, statements)}
    changed.update(
        c.target.text for s in statements if isinstance(s, syntax.Event | syntax.Timed) for c in s.changes
    )
    for statement in statements:
        if isinstance(statement, syntax.Declaration):
            for item in statement.items:
                with scope.checking():
                    (_redeclare if item.name.text in scope.imported else _declare)(scope, item, statement)
                    declared.append(Declared(item, statement))
        elif isinstance(statement, syntax.Definition | syntax.Reaction) and (name := statement.name):
            with scope.checking():
                if isinstance(statement, syntax.Reaction):
                    scope.declare(name, Kind.REACTION)
                else:
                    scope.declare(name, Kind[statement.keyword.text.upper()])
                    scope.variables[name.text] = ir.Variable(name.text, constant=False, span=name.span)
    for target in changed:
        if scope.kinds.get(target) is Kind.COMPARTMENT:
            scope.variables[target] = replace(scope.variables[target], constant=False)
    return declared


def _declare(scope: Scope, item: syntax.Item, line: syntax.Declaration) -> None:
    kind, options = Kind[line.keyword.text.upper()], line.options
    scope.declare(item.name, kind)
    fixed = kind is Kind.PARAMETER or (kind is Kind.COMPARTMENT and "varying" not in options)
    scope.variables[item.name.text] = ir.Variable(
        item.name.text,
        _ROLES.get(kind, ir.Role.PARAMETER),
        compartment=options["in"].names[0].text if "in" in options else None,
        is_amount="amount" in options,
        boundary="boundary" in options or "constant" in options,
        constant=fixed or "constant" in options,
        span=item.name.span,
    )


def _redeclare(scope: Scope, item: syntax.Item, line: syntax.Declaration) -> None:
    name, span = item.name.text, item.name.span
    kind, was = Kind[line.keyword.text.upper()], scope.kinds[name]
    scope.claim("declared", item.name)
    if name in scope.formulas:
        raise fault(f"the imported model computes `{name}` by a formula, so it cannot be given a value", span)
    if kind is not was and (was, kind) != (Kind.PARAMETER, Kind.VARIABLE):
        hint = f"write `{was.name.lower()} {name} = ...`; the value may be an unknown parameter"
        raise fault(f"`{name}` is {was.value} of the imported model", span, hint)
    if line.options and not line.interval:
        raise fault(f"only the initial value of the imported `{name}` can be changed", span)
    if item.value is None and not line.interval and kind is was:
        hint = "give it a value or an interval, or leave it out"
        raise fault(f"`{name}` is already declared by the imported model", span, hint)
    scope.kinds[name] = kind
    variable = scope.variables[name]
    scope.variables[name] = replace(variable, constant=variable.constant and kind is was, span=span)


def set_values(
    scope: Scope, translate: Translator, declared: Iterable[Declared], assigned: set[str]
) -> dict[str, ir.Unknown]:
    """Give each quantity its initial value, and return the unknowns. `:=` defines those in `assigned`."""
    unknowns = {}
    for each in declared:
        name, value, line = each.name, each.item.value, each.line
        with scope.checking():
            if "in" in line.options:
                scope.expect(line.options["in"].names[0], [Kind.COMPARTMENT], "species are in compartments")
            if line.interval:
                unknown = unknowns[name] = _unknown(scope, translate, each, line.interval)
                initial = None if unknown.nominal is None else ir.number(unknown.nominal)
            elif isinstance(value, syntax.Unset):
                initial = None
            elif value is not None:
                initial = translate(value)
                if name in assigned:
                    raise fault(f"`{name}` is defined by `:=`, so it has no initial value", value.span)
            elif name in scope.imported or name in assigned:
                continue
            else:
                initial = _DEFAULTS.get(scope.kinds[name])
            scope.variables[name] = replace(scope.variables[name], initial=initial)
    return unknowns


def _unknown(scope: Scope, translate: Translator, each: Declared, interval: syntax.Interval) -> ir.Unknown:
    lower = translate.number(interval.lower, "a bound", finite=False)
    upper = translate.number(interval.upper, "a bound", finite=False)
    scales = [option.keyword for word, option in each.line.options.items() if word in _SCALES]
    if len(scales) > 1:
        raise fault("an unknown has one search scale", scales[1].span)
    scale = _SCALES[scales[0].text] if scales else default_scale(lower, upper)
    value, published, nominal = each.item.value, scope.variables[each.name].initial, None
    if value is None:
        if published is not None and published.is_Number and lower <= float(published) <= upper:
            nominal = float(published)
    elif not isinstance(value, syntax.Unset):
        nominal = translate.number(value, "a nominal value")
    return ir.Unknown(each.name, lower, upper, nominal, scale, span=each.item.name.span)


def check_new_names(scope: Scope, declared: Iterable[Declared]) -> None:
    """A misspelt name of an imported quantity would declare a new one, and leave the model as it was."""
    for each in declared:
        if scope.imported and each.name not in scope.imported and each.name not in scope.used:
            message = f"`{each.name}` is not in the imported model, and nothing here uses it"
            scope.report(message, each.item.name.span, scope.suggestion(each.name, sorted(scope.imported)))
