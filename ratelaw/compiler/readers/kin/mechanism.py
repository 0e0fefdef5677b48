"""Reactions, rules and events."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import sympy

from ratelaw.compiler import ir
from ratelaw.compiler.passes.arithmetic import as_number
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.readers.kin.changes import schedule, simultaneous
from ratelaw.compiler.readers.kin.expressions import Translator
from ratelaw.compiler.readers.kin.scope import STATES, Kind, Scope, fault, only
from ratelaw.grammar import syntax
from ratelaw.grammar.kin import spell

_Side = tuple[tuple[str, ir.Expr], ...]


def build_mechanism(
    scope: Scope, translate: Translator, statements: Sequence[syntax.Statement], base: ir.Model
) -> ir.Model:
    """`base` with the file's reactions, rules and events added. Its variables are left as they were."""
    reactions, assignments, rates = list(base.reactions), list(base.assignments), list(base.rates)
    constants = []
    for number, statement in enumerate(only(syntax.Reaction, statements), 1):
        with scope.checking():
            name = statement.name.text if statement.name else scope.fresh(f"_r{number}")
            values = [translate(constant) for constant in statement.constants]
            reactions.append(_reaction(scope, translate, statement, name, values))
            constants.append((statement, reactions[-1], values))
            scope.formulas[name] = reactions[-1].rate
    for definition in only(syntax.Definition, statements):
        assignments.append(ir.Rule(definition.name.text, translate(definition.value), definition.name.span))
    reacting = {name for each in reactions for name, _ in (*each.reactants, *each.products)}
    for rule in only(syntax.Rule, statements):
        with scope.checking():
            (rates if rule.is_rate else assignments).append(_rule(scope, translate, rule, reacting))
    scope.formulas.update((rule.target, rule.expression) for rule in assignments)
    for statement, reaction, values in constants:
        _doubt_constants(scope, statement, reaction, values)
    algebraic = [
        ir.AlgebraicRule(translate(each.left) - translate(each.right), each.keyword.span)
        for each in only(syntax.Algebraic, statements)
    ]
    return replace(
        base,
        reactions=tuple(reactions),
        assignments=tuple(assignments),
        rates=tuple(rates),
        algebraic=(*base.algebraic, *algebraic),
        events=_events(scope, translate, statements, base.events),
    )


def settle_algebraic(scope: Scope, model: ir.Model, base: ir.Model, valued: set[str]) -> None:
    """Where the file's algebraic rules could determine more than one set of states, leave them only one.

    They take the states that no event changes, and of those the ones that are not `valued`. Any other choice
    would be a guess.
    """
    rules = model.algebraic[len(base.algebraic) :]
    if not rules:
        return
    reacting = model.reacting()
    taken = {*scope.formulas, *(rule.target for rule in model.rates), *Structure(base).algebraic}
    used = scope.reach(name for rule in rules for name in ir.names_in(rule.residual)) - taken
    free = [
        name
        for name, variable in scope.variables.items()
        if name in used and not variable.constant and (variable.boundary or name not in reacting)
    ]
    if len(free) <= len(rules):
        return
    chosen = set(free) - model.event_targets()
    if len(chosen) > len(rules):
        chosen -= valued
    if len(chosen) != len(rules):
        names = ", ".join(f"`{name}`" for name in free)
        hint = "give an initial value to exactly those that they do not determine"
        scope.report(f"the algebraic rules could determine any of {names}", rules[0].span, hint)
    for name in set(free) - chosen:
        scope.variables[name] = replace(scope.variables[name], constant=True)


def _reaction(
    scope: Scope, translate: Translator, statement: syntax.Reaction, name: str, constants: Sequence[ir.Expr]
) -> ir.Reaction:
    rate = translate(statement.rate) if statement.rate else None
    reactants = _side(scope, translate, statement.reactants)
    products = _side(scope, translate, statement.products)
    if rate is None:
        if len(constants) != 1 + statement.reversible:
            wanted = "two rate constants, forward and back" if statement.reversible else "one rate constant"
            hint = "" if statement.reversible else "a reversible reaction is written `<->`"
            raise fault(f"this reaction takes {wanted}", statement.constants[-1].span, hint)
        rate = constants[0] * _mass_action(scope, reactants, products, statement)
        if statement.reversible:
            rate -= constants[1] * _mass_action(scope, products, reactants, statement)
    # `->` does not say that the rate is never negative.
    return ir.Reaction(
        name, reactants, products, rate, statement.span, reversible=statement.reversible or None
    )


def _doubt_constants(
    scope: Scope, statement: syntax.Reaction, reaction: ir.Reaction, constants: Sequence[ir.Expr]
) -> None:
    """A constant that depends on its own reactants is usually a whole rate, with `@` in place of `rate`."""
    for direction, constant in enumerate(constants):
        side = (reaction.reactants, reaction.products)[direction]
        used = scope.reach(ir.names_in(constant))
        if twice := [name for name, _ in side if name in used]:
            species = scope.variables[twice[0]]
            factors = [
                spell(name) + ("" if order == 1 else f"^{order}" if order.is_Atom else f"^({order})")
                for name, order in side
            ]
            if species.compartment and not species.is_amount:
                factors.append(spell(species.compartment))
            product = " * ".join(factors)
            terms = ["..."] * len(constants)
            terms[direction] = f"(...) * {product}"
            scope.warn(
                f"this rate constant depends on `{twice[0]}`, and `@` multiplies it by `{product}` as well",
                statement.constants[direction].span,
                "If it is the whole rate, write `rate` in place of `@`; "
                f"if the product is meant, write it out: `rate {' - '.join(terms)}`",
            )


def _side(scope: Scope, translate: Translator, terms: Sequence[syntax.Term]) -> _Side:
    counts: dict[str, ir.Expr] = {}
    for term in terms:
        with scope.checking():
            _check_exponent(scope, term)
            coefficient = translate(term.coefficient) if term.coefficient else ir.number(1)
            name = scope.expect(term.species, [Kind.SPECIES], "reactions change only species")
            counts[name] = counts.get(name, ir.number(0)) + coefficient
    return tuple(counts.items())


def _check_exponent(scope: Scope, term: syntax.Term) -> None:
    """`2E+2S` reads as 200 S, which is not what is meant where there is a species E."""
    if isinstance(term.coefficient, syntax.Number):
        span = term.coefficient.span
        written = span.text[span.column - 1 :][: span.length]
        found = re.fullmatch(r"([\d.]+)([eE])\+(\d+)", written)
        if found and scope.kinds.get(found[2]) is Kind.SPECIES:
            hint = f"write `{found[1]} {found[2]} + {found[3]}`, or `({written})` for the number"
            raise fault(f"`{written}` could be a number, or hold the species `{found[2]}`", span, hint)


def _mass_action(scope: Scope, reactants: _Side, products: _Side, statement: syntax.Reaction) -> ir.Expr:
    """The rate for a constant of 1: the product of concentrations, times the size of their compartment."""
    species = [scope.variables[name] for name, _ in reactants or products]
    homes = {None if each.is_amount else each.compartment for each in species}
    if len(homes) > 1:
        message = "mass action needs concentrations in one compartment, or amounts throughout"
        raise fault(message, statement.span, "write the whole rate, as amount per time, after `rate`")
    # A*A, not A*A/2: the halved form counts pairs of molecules, and these constants are macroscopic.
    powers = [ir.power(ir.symbol(name), order) for name, order in reactants]
    return sympy.Mul(*powers, *(ir.symbol(home) for home in homes if home))


def _changeable(scope: Scope, target: syntax.Word, by: str) -> str:
    hint = "declare it with `variable`" if scope.kinds.get(target.text) is Kind.PARAMETER else ""
    name = scope.expect(target, STATES, f"{by} changes only variables, species and compartments", hint)
    if scope.variables[name].constant:
        raise fault(f"the species `{name}` is constant, so {by} cannot change it", target.span)
    return name


def _rule(scope: Scope, translate: Translator, rule: syntax.Rule, reacting: set[str]) -> ir.Rule:
    expression = translate(rule.value)
    name = _changeable(scope, rule.target, "an equation")
    variable = scope.variables[name]
    if name in reacting and not variable.boundary:
        hint = "mark the species `boundary` to leave it to this equation"
        raise fault(f"`{name}` is changed both by reactions and by this equation", rule.target.span, hint)
    if not rule.is_rate:
        scope.variables[name] = replace(variable, initial=None)
    return ir.Rule(name, expression, rule.target.span)


def _events(
    scope: Scope, translate: Translator, statements: Sequence[syntax.Statement], base: Sequence[ir.Event]
) -> tuple[ir.Event, ...]:
    events = list(base)
    whens, timed = only(syntax.Event, statements), only(syntax.Timed, statements)
    taken = {event.name for event in base} | {each.name.text for each in whens if each.name}

    def assignments(changes: Sequence[syntax.Change]) -> _Side:
        return simultaneous(scope, translate, changes, lambda target: _changeable(scope, target, "an event"))

    for statement in whens:
        if statement.name:
            with scope.checking():
                scope.claim("used for an event", statement.name)
                if any(event.name == statement.name.text for event in base):
                    raise fault("the imported model has an event of this name", statement.name.span)
        options = statement.options
        delay, priority = (
            translate(options[key].value) if key in options else None for key in ("after", "priority")
        )
        events.append(
            ir.Event(
                statement.name.text if statement.name else scope.fresh(f"_e{len(events) + 1}", taken),
                translate(statement.trigger),
                assignments(statement.changes),
                delay,
                priority,
                initially_true="not" in options,
                persistent="cancellable" not in options,
                values_from_trigger_time="with" in options,
                span=statement.keyword.span,
            )
        )

    def moment(node: syntax.Expression) -> ir.Expr:
        when = translate(node)
        if (number := as_number(when)) is not None:
            if not 0 <= number < math.inf:
                raise fault("a time has to be 0 or later, and finite", node.span)
            return ir.number(translate.number(node, "a time"))
        if when.has(ir.TIME):
            raise fault("`at` takes a time, not a condition", node.span, "write `when condition: ...`")
        return when

    for when, (span, changes) in schedule(scope, translate, timed, moment, ir.number).items():
        name, trigger = scope.fresh(f"_e{len(events) + 1}", taken), ir.call("ge", ir.TIME, when)
        event = ir.Event(name, trigger, assignments(changes), span=span)
        events.append(replace(event, initially_true=False, values_from_trigger_time=False))
    return tuple(events)
