"""A model as SBML Level 3 Version 2.

The XML is written directly, because libSBML rounds numbers to 15 digits.
"""

import math
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr, Role
from ratelaw.compiler.ir.expressions import COMPARISONS, CONNECTIVES, function_name
from ratelaw.compiler.passes.structure import Structure, reachable
from ratelaw.compiler.writers.identifiers import Identifiers, names_of
from ratelaw.compiler.writers.mathml import MathML

_NAMESPACE = "http://www.sbml.org/sbml/level3/version2/core"
_LISTS = ("Compartments", "Species", "Parameters", "InitialAssignments", "Rules", "Reactions", "Events")
_NEVER_NEGATIVE = {"exp", "sqrt", "root", "abs", "cosh", *COMPARISONS, *CONNECTIVES}
_SIGN_KEEPING = {None, "min", "floor", "ceil", "tanh", "sinh", "atan"}  # None for a sum, product or name


def sbml_text(model: ir.Model, ids: Identifiers | None = None) -> str:
    """`ids` are for a caller whose other files have to use the same."""
    root = Element("sbml", xmlns=_NAMESPACE, level="3", version="2")
    root.append(_Writer(model, ids or Identifiers(names_of(model))).element())
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


class _Writer:
    def __init__(self, model: ir.Model, ids: Identifiers) -> None:
        self._model, self._ids, self._structure = model, ids, Structure(model)
        self._lists = {name: Element(f"listOf{name}") for name in _LISTS}
        self._species = {v.name: v for v in model.variables if v.role is Role.SPECIES}
        self._assigned = {rule.target for rule in model.assignments}
        self._ruled = self._assigned | {rule.target for rule in model.rates}
        reacting = model.reacting() - {name for name, species in self._species.items() if species.boundary}
        self._changed = self._ruled | reacting | model.event_targets()
        in_algebraic = {name for rule in model.algebraic for name in ir.names_in(rule.residual)}
        solved = {v.name for v in model.variables if not v.constant} & in_algebraic - self._ruled - reacting
        derived = self._assigned | solved
        differentiable = {
            v.name
            for v in model.variables
            if v.name not in derived and (v.is_amount or v.compartment not in derived)
        }
        self._math = MathML(ids, differentiable)
        self._vessel = ""

    def element(self) -> Element:
        model = self._model
        for variable in model.variables:
            self._variable(variable)
        for tag, rules in (("assignmentRule", model.assignments), ("rateRule", model.rates)):
            for rule in rules:
                element = self._add("Rules", tag, variable=self._ids[rule.target])
                self._math.add(element, rule.expression, rule.span)
        for algebraic in model.algebraic:
            self._math.add(self._add("Rules", "algebraicRule"), algebraic.residual, algebraic.span)
        for reaction in model.reactions:
            self._reaction(reaction)
        for event in model.events:
            self._event(event)
        element = Element("model", _identity(self._ids.fresh(model.name), model.label or model.name))
        element.extend(listed for listed in self._lists.values() if len(listed))
        return element

    def _add(self, kind: str, tag: str, **attributes: str | bool) -> Element:
        return _child(self._lists[kind], tag, **attributes)

    def _variable(self, variable: ir.Variable) -> None:
        name = variable.name
        constant = variable.constant and name not in self._changed
        identity = _identity(self._ids[name], variable.label or name)
        attributes: dict[str, str | bool] = {**identity, "constant": constant}
        if variable.role is Role.SPECIES:
            # In a compartment of size 1, a species with none is still both amount and concentration.
            home = self._ids[variable.compartment] if variable.compartment else self._unit_compartment()
            is_amount = variable.is_amount or not variable.compartment
            attributes |= {"compartment": home, "hasOnlySubstanceUnits": is_amount}
            element = self._add("Species", "species", **attributes, boundaryCondition=variable.boundary)
            slot = "initialAmount" if is_amount else "initialConcentration"
        elif variable.role is Role.COMPARTMENT:
            element = self._add("Compartments", "compartment", **attributes, spatialDimensions="3")
            slot = "size"
        else:
            element, slot = self._add("Parameters", "parameter", **attributes), "value"
        if variable.initial is None or name in self._assigned:
            return
        if variable.initial.is_Number:
            element.set(slot, _double(variable.initial))
        else:
            assignment = self._add("InitialAssignments", "initialAssignment", symbol=self._ids[name])
            self._math.add(assignment, variable.initial, variable.span)

    def _unit_compartment(self) -> str:
        if not self._vessel:
            self._vessel = self._ids.fresh("vessel")
            self._add(
                "Compartments", "compartment", id=self._vessel, spatialDimensions="3", size="1", constant=True
            )
        return self._vessel

    def _reaction(self, reaction: ir.Reaction) -> None:
        identifier = self._ids[reaction.name]
        identity = _identity(identifier, reaction.label or reaction.name)
        reversible = self._may_run_backwards(reaction) if reaction.reversible is None else reaction.reversible
        element = self._add("Reactions", "reaction", **identity, reversible=reversible)
        for tag, side in (("listOfReactants", reaction.reactants), ("listOfProducts", reaction.products)):
            listed = SubElement(element, tag) if side else element
            for name, coefficient in side:
                reference = _child(
                    listed, "speciesReference", species=self._ids[name], constant=coefficient.is_Number
                )
                if coefficient.is_Number:
                    reference.set("stoichiometry", _double(coefficient))
                else:
                    reference.set("id", own := self._ids.fresh(f"{identifier}_{name}_stoichiometry"))
                    self._math.add(
                        self._add("Rules", "assignmentRule", variable=own), coefficient, reaction.span
                    )
        participants = {name for name, _ in (*reaction.reactants, *reaction.products)}
        if modifiers := sorted((ir.names_in(reaction.rate) & self._species.keys()) - participants):
            listed = SubElement(element, "listOfModifiers")
            for name in modifiers:
                SubElement(listed, "modifierSpeciesReference", species=self._ids[name])
        self._math.add(SubElement(element, "kineticLaw"), reaction.rate, reaction.span)

    def _may_run_backwards(self, reaction: ir.Reaction) -> bool:
        """`reversible` false promises that the rate is never negative."""
        names = reachable([reaction.name], self._structure.needs_at_start)
        rules, variables = self._structure.assignments, self._structure.variables
        formulas = (rules[name].expression if name in rules else variables[name].initial for name in names)
        # What an equation of its own drives may change sign.
        driven = not names.isdisjoint((*self._structure.rates, *self._structure.algebraic))
        return driven or any(_may_be_negative(formula) for formula in formulas if formula is not None)

    def _event(self, event: ir.Event) -> None:
        identity = _identity(self._ids.fresh(event.name), event.name)
        element = self._add(
            "Events", "event", **identity, useValuesFromTriggerTime=event.values_from_trigger_time
        )
        trigger = _child(element, "trigger", initialValue=event.initially_true, persistent=event.persistent)
        self._math.add(trigger, event.trigger, event.span, truth=True)
        for tag, expression in (("priority", event.priority), ("delay", event.delay)):
            if expression is not None:
                self._math.add(SubElement(element, tag), expression, event.span)
        listed = SubElement(element, "listOfEventAssignments") if event.assignments else element
        for name, value in event.assignments:
            self._math.add(SubElement(listed, "eventAssignment", variable=self._ids[name]), value, event.span)


def _may_be_negative(expression: Expr) -> bool:
    """Although no name in it is."""
    name, arguments = function_name(expression), expression.args
    if expression.is_Number:
        return bool(expression.is_extended_negative)
    if name in _NEVER_NEGATIVE:
        return False
    if expression.is_Pow or name in ("pow", "delay"):
        return _may_be_negative(arguments[0])
    if name == "piecewise":
        return any(map(_may_be_negative, arguments[::2]))
    if name == "max":
        return all(map(_may_be_negative, arguments))
    return name not in _SIGN_KEEPING or any(map(_may_be_negative, arguments))


def _child(parent: Element, tag: str, **attributes: str | bool) -> Element:
    texts = {
        key: value if isinstance(value, str) else str(value).lower() for key, value in attributes.items()
    }
    return SubElement(parent, tag, texts)


def _identity(identifier: str, name: str) -> dict[str, str]:
    # XML has no way to write a control character.
    shown = "".join(filter(str.isprintable, name))
    return {"id": identifier} if identifier == shown else {"id": identifier, "name": shown}


def _double(number: Expr) -> str:
    value = float(number)
    return "NaN" if math.isnan(value) else repr(value).replace("inf", "INF")
