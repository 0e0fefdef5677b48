"""The lines of a `.kin` file that hold a model and its unknowns."""

import re
from collections.abc import Iterable, Mapping

from ratelaw.compiler import ir
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.writers.kin_expressions import Printer, name_text
from ratelaw.errors import Diagnostic, UnsupportedError

_SCALES = {ir.Scale.LINEAR: "linear", ir.Scale.LOG: "ln", ir.Scale.LOG10: "log"}


def keywords_of(model: ir.Model) -> dict[str, str]:
    """The keyword that declares each variable."""
    assigned = {rule.target for rule in model.assignments}
    varying = Structure(model).controlled

    def keyword(variable: ir.Variable) -> str:
        if variable.role is not ir.Role.PARAMETER:
            return variable.role.value
        if variable.name in assigned:
            return "let"
        return "variable" if variable.name in varying else "parameter"

    return {variable.name: keyword(variable) for variable in model.variables}


def model_sections(problem: ir.Problem, keywords: Mapping[str, str], show: Printer) -> list[list[str]]:
    model = problem.model
    unknowns = {unknown.name: unknown for unknown in problem.unknowns}
    assigned, varying = {rule.target for rule in model.assignments}, Structure(model).controlled
    reacting = model.reacting()
    declarations: dict[str, list[str]] = {"compartment": [], "species": [], "variable": [], "parameter": []}
    for variable in model.variables:
        name, keyword = variable.name, keywords[variable.name]
        if name in unknowns:
            if keyword != "parameter":
                message = f"a .kin file cannot make the start value of `{name}` an unknown of the same name"
                raise UnsupportedError(Diagnostic(message, unknowns[name].span))
            declarations[keyword].append(_unknown(unknowns[name], show))
        elif keyword in declarations:
            value = "" if name in assigned else _value(variable, keyword, show)
            idle = name not in varying and (variable.boundary or name not in reacting)
            # Beside algebraic rules, `constant` also says which species they are not to determine.
            held = idle and (variable.constant or bool(model.algebraic))
            options = _options(variable, name in varying, held)
            declarations[keyword].append(" ".join([f"{keyword} {name_text(name)}{value}", *options]))
    return [*declarations.values(), *mechanism_sections(model, keywords, show)]


def mechanism_sections(model: ir.Model, keywords: Mapping[str, str], show: Printer) -> list[list[str]]:
    """Definitions, reactions, equations and events."""
    definitions = [
        f"{keywords[rule.target]} {name_text(rule.target)} = {show(rule.expression)}"
        if keywords[rule.target] in ("let", "observable")
        else f"{name_text(rule.target)} := {show(rule.expression)}"
        for rule in model.assignments
    ]
    equations = [f"{name_text(rule.target)}' = {show(rule.expression)}" for rule in model.rates]
    equations += [f"algebraic 0 = {show(rule.residual)}" for rule in model.algebraic]
    reactions = [_reaction(reaction, show) for reaction in model.reactions]
    # An event that assigns nothing has no effect.
    events = [_event(event, show) for event in model.events if event.assignments]
    return [definitions, reactions, equations, events]


def changes_text(changes: Iterable[tuple[str, ir.Expr]], show: Printer) -> str:
    return ", ".join(f"{name_text(target)} = {show(value)}" for target, value in changes)


def _value(variable: ir.Variable, keyword: str, show: Printer) -> str:
    if variable.initial is None:
        return "" if keyword == "parameter" else " = ?"
    return f" = {show(variable.initial)}"


def _options(variable: ir.Variable, varies: bool, held: bool) -> list[str]:
    if variable.role is ir.Role.COMPARTMENT:
        return ["varying"] * varies
    if variable.role is not ir.Role.SPECIES:
        return []
    options = [f"in {name_text(variable.compartment)}"] if variable.compartment else []
    options += ["amount"] * variable.is_amount
    return options + (["constant"] if held else ["boundary"] * variable.boundary)


def _unknown(unknown: ir.Unknown, show: Printer) -> str:
    nominal = "" if unknown.nominal is None else f" = {show.number(unknown.nominal)}"
    interval = f"[{show.number(unknown.lower)}, {show.number(unknown.upper)}]"
    return f"parameter {name_text(unknown.name)}{nominal} in {interval} {_SCALES[unknown.scale]}"


def _reaction(reaction: ir.Reaction, show: Printer) -> str:
    def term(name: str, coefficient: ir.Expr) -> str:
        if coefficient == 1:
            return name_text(name)
        text = show(coefficient)
        count = text if re.fullmatch(r"[\d.]+", text) else f"({text})"
        return f"{count} {name_text(name)}"

    left, right = (
        " + ".join(term(*pair) for pair in side) for side in (reaction.reactants, reaction.products)
    )
    parts = [
        f"{name_text(reaction.name)}:",
        left,
        "<->" if reaction.reversible else "->",
        right,
        "rate",
        show(reaction.rate),
    ]
    return " ".join(filter(None, parts))


def _event(event: ir.Event, show: Printer) -> str:
    parts = [f"{name_text(event.name)}: when {show(event.trigger)}"]
    for keyword, value in (("after", event.delay), ("priority", event.priority)):
        if value is not None:
            parts.append(f"{keyword} {show(value)}")
    parts += ["not at start"] * event.initially_true
    parts += ["cancellable"] * (not event.persistent)
    parts += ["with trigger values"] * event.values_from_trigger_time
    return f"{' '.join(parts)}: {changes_text(event.assignments, show)}"
