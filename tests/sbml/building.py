"""Small SBML files for tests, and a plain evaluator of IR expressions to check them with."""

import operator

import libsbml
import numpy as np
from scipy.special import gamma

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import is_literal

_FUNCTIONS = {
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    "pow": np.power,
    "log": lambda value, base=np.e: np.log(value) / np.log(base),
    "root": lambda degree, value: np.power(value, 1 / degree),
    "gamma": gamma,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "and": lambda *values: all(values),
    "or": lambda *values: any(values),
    "xor": lambda *values: sum(map(bool, values)) % 2,
    "not": operator.not_,
    "piecewise": lambda *a: next((v for v, holds in zip(a[::2], a[1::2], strict=False) if holds), a[-1]),
    "Add": lambda *values: sum(values),
    "Mul": lambda *values: np.prod(values),
    "Pow": np.power,
}


def value_of(expression, **values):
    if expression.is_Symbol:
        return float(values["time" if expression == ir.TIME else expression.name])
    if is_literal(expression):
        return float(expression)
    name = expression.func.__name__
    with np.errstate(all="ignore"):
        return float(
            (_FUNCTIONS.get(name) or getattr(np, name))(*(value_of(a, **values) for a in expression.args))
        )


def mathml(content):
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'


def math(formula):
    """On one line, so that tests can count lines."""
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return " ".join(text.split("?>")[1].split())


def document(body, level=3, version=2, root="", model="", after=""):
    namespace = {1: "level1", 2: f"level2/version{version}", 3: f"level3/version{version}/core"}[level]
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/{namespace}" level="{level}" version="{version}" {root}>\n'
        f"<model {'name' if level == 1 else 'id'}='m' {model}>\n{body}\n</model>{after}</sbml>\n"
    )


def listed(kind, *elements):
    return f"<listOf{kind}>{''.join(elements)}</listOf{kind}>"


def parameters(**values):
    """A value of None makes a parameter that is not constant."""
    attributes = {
        n: 'constant="false"' if v is None else f'value="{v}" constant="true"' for n, v in values.items()
    }
    return listed("Parameters", *(f'<parameter id="{name}" {text}/>' for name, text in attributes.items()))


def species(name, given, amount=False, extra=""):
    return (
        f'<species id="{name}" compartment="cell" {given} hasOnlySubstanceUnits="{str(amount).lower()}" '
        f'boundaryCondition="false" constant="false" {extra}/>'
    )


def cell(attributes='size="2"'):
    return listed("Compartments", f'<compartment id="cell" {attributes} constant="true"/>')


def rule(target, formula, kind="assignmentRule"):
    return f'<{kind} variable="{target}">{formula if formula[:1] in "<" else math(formula)}</{kind}>'


def initial(target, formula):
    return f'<initialAssignment symbol="{target}">{math(formula)}</initialAssignment>'


def reaction(name, reactant, law, reference='stoichiometry="1"', local="", extra=""):
    consumed = listed("Reactants", f'<speciesReference species="{reactant}" {reference} constant="true"/>')
    kinetics = f"<kineticLaw>{math(law)}{local}</kineticLaw>" if law else ""
    return f'<reaction id="{name}" reversible="false" {extra}>{consumed}{kinetics}</reaction>'


def validation_errors(path):
    parsed = libsbml.readSBMLFromFile(str(path))
    parsed.checkConsistency()
    logged = map(parsed.getError, range(parsed.getNumErrors()))
    return [error.getMessage() for error in logged if error.isError() or error.isFatal()]
