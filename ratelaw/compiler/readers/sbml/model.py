"""The components of a flat SBML model as the IR."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr, Role
from ratelaw.compiler.readers.names import unused_name
from ratelaw.compiler.readers.references import Fetch
from ratelaw.compiler.readers.sbml.attributes import Address
from ratelaw.compiler.readers.sbml.composition import flatten
from ratelaw.compiler.readers.sbml.document import load
from ratelaw.compiler.readers.sbml.mathml import MathError, Refusal, TooLarge, Translator
from ratelaw.errors import MAX_ERRORS, Diagnostic, InputError, Span, UnsupportedError, suggestion


def read_model(
    content: bytes, path: Path, fetch: Fetch, aliases: Mapping[str, str], reserved: Collection[str]
) -> tuple[ir.Model, Mapping[str, Address]]:
    """The model in the file at `path`, and the element that each of its names stands for.

    `aliases` renames ids, and local parameters as `reaction.parameter`. No name that the reader makes up
    is among `reserved`.
    """
    document = load(content, path)
    if document.getModel() is None:
        raise InputError(Diagnostic("the file has no <model>", Span(str(path))))
    others = flatten(document, path, fetch)
    # Flattening keeps line numbers, but forgets which file they belong to.
    reader = _Reader(document.getModel(), path, aliases, reserved, has_lines=not others)
    return reader.read(), reader.addresses


class _Reader:
    def __init__(
        self, model: Any, path: Path, aliases: Mapping[str, str], reserved: Collection[str], has_lines: bool
    ) -> None:
        self._model, self._path, self._aliases, self._has_lines = model, path, aliases, has_lines
        self._level = model.getLevel()
        self._faults: list[Diagnostic] = []
        self._refusals: list[Diagnostic] = []
        self._locals: list[ir.Variable] = []
        self._reactions = list(model.getListOfReactions())
        self._species = {species.getId(): species for species in model.getListOfSpecies()}
        self._compartments = {
            compartment.getId(): compartment for compartment in model.getListOfCompartments()
        }
        # Only Level 3 gives the id of a species reference a value.
        self._stoichiometries = [
            reference
            for reaction in self._reactions
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if self._level == 3 and reference.isSetId()
        ]
        quantities = [
            *model.getListOfCompartments(),
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *self._stoichiometries,
        ]
        self._assignable = {quantity.getId() for quantity in quantities}
        self._symbols: dict[str, Expr] = {}
        self._taken: set[str] = set()
        self.addresses: dict[str, Address] = {}
        new_names = set(aliases.values())
        for element in (*quantities, *self._reactions):
            name = self._name(element.getId())
            if name in new_names and element.getId() not in aliases:
                self._fault(
                    f"the id `{name}` is also the alias of something else in the mapping table", element
                )
            elif name in self._taken:
                self._fault(f"the id `{name}` is declared twice", element)
            self._taken.add(name)
            self._symbols[element.getId()] = ir.symbol(name)
            self.addresses[name] = "", element.getId()
        self._taken.update(reserved, new_names)
        self._translator = Translator(model, self._symbols)

    def read(self) -> ir.Model:
        model = self._model
        self._check_unique(model.getListOfFunctionDefinitions(), "the function")
        assignments, rates, algebraic = self._rules()
        ruled = {rule.target for rule in (*assignments, *rates)}
        reactions = tuple(self._reaction(reaction, ruled) for reaction in self._reactions)
        events = tuple(filter(None, map(self._event, model.getListOfEvents())))
        changed = ruled | {target for event in events for target, _ in event.assignments}
        assigned = {rule.target for rule in assignments}
        variables = self._variables(assigned, changed)
        if self._faults or self._refusals:
            raise (InputError if self._faults else UnsupportedError)(*self._faults, *self._refusals)
        for constraint in model.getListOfConstraints():
            if constraint.isSetMath():
                _warn(self._span(constraint), "a <constraint> changes no result, and is not checked")
        solved = {name for rule in algebraic for name in ir.names_in(rule.residual)}
        variables = _default_sizes(variables, assigned, solved)
        name = model.getId() or self._path.stem
        return ir.Model(name, variables, reactions, assignments, rates, algebraic, events, _label(model))

    def _name(self, identifier: str) -> str:
        return self._aliases.get(identifier, identifier)

    def _fresh(self, name: str) -> str:
        name = unused_name(name, self._taken)
        self._taken.add(name)
        return name

    def _span(self, element: Any) -> Span:
        return Span(str(self._path), element.getLine() if self._has_lines else 0)

    def _fault(self, message: str, element: Any, hint: str = "") -> None:
        fault = Diagnostic(message, self._span(element), hint)
        if fault not in self._faults:
            self._faults.append(fault)
        if len(self._faults) >= MAX_ERRORS:
            raise InputError(*self._faults, f"stopped after {MAX_ERRORS} errors")

    def _check_unique(self, elements: Iterable[Any], what: str) -> None:
        seen = set()
        for element in elements:
            if element.getId() in seen:
                self._fault(f"{what} `{element.getId()}` is given twice", element)
            seen.add(element.getId())

    def _refer(self, identifier: str, among: Collection[str], kind: str, element: Any) -> str:
        if identifier not in among:
            message = f"<{element.getElementName()}> refers to the unknown {kind} `{identifier}`"
            self._fault(message, element, suggestion(identifier, among))
        return self._name(identifier)

    def _math(self, element: Any, where: str, local: Mapping[str, Expr] | None = None) -> Expr | None:
        """None where there is no formula, which from Level 3 Version 2 on means that it has no effect."""
        if element is None:
            return None
        node = element.getMath()
        if node is None:
            if (self._level, self._model.getVersion()) < (3, 2):
                self._fault(f"{where} has no formula that can be read", element)
            return None
        try:
            expression = self._translator.translate(node, local or {})
        except Refusal as error:
            self._refusals.append(Diagnostic(f"in {where}: {error}", self._span(element)))
            expression = ir.number(0)
        except MathError as error:
            self._fault(f"in {where}: {error}", element)
            if isinstance(error, TooLarge):
                raise InputError(*self._faults) from None
            expression = ir.number(0)
        while self._translator.unknown:
            message, hint = self._translator.unknown.pop(0)
            self._fault(f"{message} in {where}", element, hint)
        return expression

    def _assignments(self, elements: Iterable[Any], what: str) -> list[ir.Rule]:
        """For rules, initial assignments and event assignments, libSBML's `getId` is the target."""
        elements = list(elements)
        self._check_unique((element for element in elements if element.isSetMath()), what)
        rules = []
        for element in elements:
            target = self._refer(element.getId(), self._assignable, "variable", element)
            if (value := self._math(element, f"{what} `{element.getId()}`")) is not None:
                rules.append(ir.Rule(target, value, self._span(element)))
        return rules

    def _rules(self) -> tuple[tuple[ir.Rule, ...], tuple[ir.Rule, ...], tuple[ir.AlgebraicRule, ...]]:
        elements = list(self._model.getListOfRules())
        rules = self._assignments((rule for rule in elements if not rule.isAlgebraic()), "the rule for")
        rated = {self._name(rule.getId()) for rule in elements if rule.isRate() and rule.isSetMath()}
        algebraic = tuple(
            ir.AlgebraicRule(residual, self._span(rule))
            for rule in elements
            if rule.isAlgebraic() and (residual := self._math(rule, "an algebraic rule")) is not None
        )
        assignments = tuple(rule for rule in rules if rule.target not in rated)
        return assignments, tuple(rule for rule in rules if rule.target in rated), algebraic

    def _variables(self, assigned: set[str], changed: set[str]) -> tuple[ir.Variable, ...]:
        elements = self._model.getListOfInitialAssignments()
        initials = {r.target: r.expression for r in self._assignments(elements, "the initial assignment to")}

        def variable(element: Any, role: Role, value: Expr | None, **details: Any) -> ir.Variable:
            name = self._name(element.getId())
            initial = None if name in assigned else initials.get(name, value)
            # Level 1 does not say what is constant: an algebraic rule may determine what has no value.
            declared = (
                element.getConstant() if self._level > 1 else role != Role.SPECIES and value is not None
            )
            constant = declared and name not in changed
            span, label = self._span(element), _label(element)
            return ir.Variable(name, role, initial, constant=constant, span=span, label=label, **details)

        variables = [
            variable(c, Role.COMPARTMENT, _value(c.getSize(), c.isSetSize() or self._level == 1))
            for c in self._compartments.values()
        ]
        sized = {v.name for v in variables if v.initial is not None} | changed
        for species in self._species.values():
            compartment = self._home(species, sized)
            is_amount = compartment is None or species.getHasOnlySubstanceUnits()
            value = _initial_quantity(species, compartment, is_amount)
            details = {"compartment": compartment, "is_amount": is_amount, "boundary": _is_fixed(species)}
            variables.append(variable(species, Role.SPECIES, value, **details))
        for parameter in self._model.getListOfParameters():
            variables.append(variable(parameter, Role.PARAMETER, _parameter_value(parameter)))
        for reference in self._stoichiometries:
            value = _value(reference.getStoichiometry(), reference.isSetStoichiometry())
            variables.append(variable(reference, Role.PARAMETER, value))
        return (*variables, *self._locals)

    def _home(self, species: Any, sized: set[str]) -> str | None:
        """The compartment of a species, unless that is a point with no size: there it is an amount."""
        name = self._refer(species.getCompartment(), self._compartments, "compartment", species)
        compartment = self._compartments.get(species.getCompartment())
        is_point = compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0
        return None if is_point and (self._level < 3 or name not in sized) else name

    def _reaction(self, reaction: Any, ruled: set[str]) -> ir.Reaction:
        identifier, span = reaction.getId(), self._span(reaction)
        if reaction.isSetFast() and reaction.getFast():
            hint = "give it a large rate constant, or write its equilibrium as an algebraic rule"
            self._refusals.append(
                Diagnostic(f"the fast reaction `{identifier}` is not supported", span, hint)
            )
        reactants, products = (
            tuple(self._participant(reference, identifier, ruled) for reference in side)
            for side in (reaction.getListOfReactants(), reaction.getListOfProducts())
        )
        law = reaction.getKineticLaw()
        local = self._local_parameters(reaction) if law else {}
        rate = self._math(law, f"the kinetic law of `{identifier}`", local)
        if rate is None and (reactants or products):
            self._fault(f"the reaction `{identifier}` has no kinetic law, so its rate is unknown", reaction)
        rate = ir.number(0) if rate is None else rate
        name = self._name(identifier)
        return ir.Reaction(name, reactants, products, rate, span, _label(reaction), reaction.getReversible())

    def _local_parameters(self, reaction: Any) -> dict[str, Expr]:
        law, owner = reaction.getKineticLaw(), reaction.getId()
        parameters = law.getListOfLocalParameters() if self._level == 3 else law.getListOfParameters()
        self._check_unique(parameters, "the local parameter")
        symbols = {}
        for parameter in parameters:
            identifier = parameter.getId()
            name = self._aliases.get(f"{owner}.{identifier}") or self._fresh(f"{owner}_{identifier}")
            symbols[identifier] = ir.symbol(name)
            self.addresses[name] = owner, identifier
            label = f"{_label(parameter) or identifier} of {_label(reaction) or owner}"
            value, span = _parameter_value(parameter), self._span(parameter)
            self._locals.append(ir.Variable(name, initial=value, span=span, label=label))
        return symbols

    def _participant(self, reference: Any, reaction: str, ruled: set[str]) -> tuple[str, Expr]:
        name = self._refer(reference.getSpecies(), self._species, "species", reference)
        coefficient = self._coefficient(reference, f"the stoichiometry of `{name}` in `{reaction}`")
        species = self._species.get(reference.getSpecies())
        if species is None:
            return name, coefficient
        if name in ruled and not _is_fixed(species):
            message = f"`{name}` is changed both by a rule and by the reaction `{reaction}`"
            self._fault(message, reference, 'set boundaryCondition="true" to leave it to the rule')
        owner = species if species.isSetConversionFactor() else self._model
        if owner.isSetConversionFactor():
            factor = self._refer(owner.getConversionFactor(), self._assignable, "conversion factor", owner)
            coefficient *= ir.symbol(factor)
        return name, coefficient

    def _coefficient(self, reference: Any, where: str) -> Expr:
        if self._level < 3:
            if (formula := self._math(reference.getStoichiometryMath(), where)) is not None:
                return formula
            return ir.divide(ir.number(reference.getStoichiometry()), ir.number(reference.getDenominator()))
        if reference.isSetId():
            return self._symbols[reference.getId()]
        if not reference.isSetStoichiometry():
            self._fault(f"{where} is not given", reference, "Level 3 has no default")
        return ir.number(reference.getStoichiometry())

    def _event(self, event: Any) -> ir.Event | None:
        name = event.getId() or self._fresh("event")
        trigger = event.getTrigger()
        condition = self._math(trigger, f"the trigger of `{name}`")
        rules = self._assignments(event.getListOfEventAssignments(), f"the assignment of `{name}` to")
        delay = self._math(event.getDelay(), f"the delay of `{name}`")
        priority = self._math(event.getPriority(), f"the priority of `{name}`")
        if condition is None:
            return None
        return ir.Event(
            name,
            condition,
            tuple((rule.target, rule.expression) for rule in rules),
            delay,
            priority,
            initially_true=self._level < 3 or trigger.getInitialValue(),
            persistent=self._level < 3 or trigger.getPersistent(),
            values_from_trigger_time=event.getUseValuesFromTriggerTime(),
            span=self._span(event),
        )


def _label(element: Any) -> str:
    name = " ".join(element.getName().split())
    return "" if name == element.getId() else name


def _warn(span: Span | None, message: str) -> None:
    warnings.warn(f"{span}: {message}", stacklevel=2)


def _default_sizes(
    variables: tuple[ir.Variable, ...], assigned: set[str], solved: set[str]
) -> tuple[ir.Variable, ...]:
    """SBML gives no default size, but curated models lean on simulators that take 1."""
    inhabited = {variable.compartment for variable in variables} - assigned
    completed = []
    for variable in variables:
        is_solved = variable.name in solved and not variable.constant
        if variable.name in inhabited and variable.initial is None and not is_solved:
            _warn(variable.span, f"the compartment `{variable.name}` has no size; 1 is assumed")
            variable = replace(variable, initial=ir.number(1))
        completed.append(variable)
    return tuple(completed)


def _value(value: float, is_set: bool) -> Expr | None:
    return ir.number(value) if is_set else None


def _parameter_value(parameter: Any) -> Expr | None:
    return _value(parameter.getValue(), parameter.isSetValue())


def _is_fixed(species: Any) -> bool:
    return species.getBoundaryCondition() or species.getConstant()


def _initial_quantity(species: Any, compartment: str | None, is_amount: bool) -> Expr | None:
    size = ir.symbol(compartment) if compartment else ir.number(1)
    if species.isSetInitialAmount():
        amount = ir.number(species.getInitialAmount())
        return amount if is_amount else amount / size
    if species.isSetInitialConcentration():
        concentration = ir.number(species.getInitialConcentration())
        return concentration * size if is_amount else concentration
    return None
