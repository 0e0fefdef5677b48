from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sbml.building import document, parameters, validation_errors, value_of

from ratelaw import UnsupportedError
from ratelaw.compiler import ir
from ratelaw.compiler.ir import Role, call, number
from ratelaw.compiler.ir.expressions import FUNCTIONS
from ratelaw.compiler.readers.sbml import read_sbml
from ratelaw.compiler.writers.sbml import sbml_text

A, B, K, X, Y = map(ir.symbol, "ABkxy")


def round_trip(model, folder):
    (folder / "out.xml").write_text(sbml_text(model), encoding="utf-8")
    assert validation_errors(folder / "out.xml") == []
    return read_sbml(folder / "out.xml")


def defining_y(expression):
    variables = ir.Variable("x", initial=number(0.5)), ir.Variable("y", constant=False)
    return ir.Model("m", variables, assignments=(ir.Rule("y", expression),))


def test_every_component_survives(tmp_path):
    model = ir.Model(
        "m",
        (
            ir.Variable("cell", Role.COMPARTMENT, number(2)),
            ir.Variable("A", Role.SPECIES, 3 * K, "cell", constant=False),
            ir.Variable("B", Role.SPECIES, number(1), "cell", is_amount=True, boundary=True, constant=False),
            ir.Variable("k", initial=number(0.1)),
            *(ir.Variable(name, constant=False) for name in "xy"),
        ),
        (ir.Reaction("r", (("A", number(2)),), (), K * A**2 * B / (1 + A)),),
        (ir.Rule("y", call("delay", A, K) + call("rate_of", A)),),
        (ir.Rule("B", -ir.TIME),),
        (ir.AlgebraicRule(X - A),),
        (ir.Event("e", call("lt", A, K), (("A", A + 1),), K, number(1), False, False, False),),
    )
    assert round_trip(model, tmp_path) == model


@given(st.floats(allow_nan=False, allow_subnormal=False))
def test_floats_are_exact(tmp_path_factory, value):
    model = defining_y(number(value))
    model = replace(model, variables=(ir.Variable("x", initial=number(value)), model.variables[1]))
    assert round_trip(model, tmp_path_factory.mktemp("floats")) == model


@pytest.mark.filterwarnings("ignore:`gamma")
@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"delay", "rate_of"}))
def test_every_function_keeps_its_value(tmp_path, name):
    expression = (
        call(name, *(X + int(name == "acosh"), number(0), number(3))[: FUNCTIONS[name]]) / 3 - 1 / X**2
    )
    written = round_trip(defining_y(expression), tmp_path).assignments[0].expression
    assert value_of(written, x=0.5) == pytest.approx(value_of(expression, x=0.5), rel=1e-15)


def test_names_become_valid_and_stay_apart(tmp_path):
    names = ["nσ", "nsigma", "é", "反", "応", "2x", "pi", "time"]
    model = ir.Model("my model", tuple(ir.Variable(name, initial=number(i)) for i, name in enumerate(names)))
    written = {variable.name: variable.initial for variable in round_trip(model, tmp_path).variables}
    assert written == {"nsigma_2": 0, "nsigma": 1, "e": 2, "_": 3, "__2": 4, "_2x": 5, "pi": 6, "time": 7}


def test_a_control_character_in_a_name_leaves_the_file_readable(tmp_path):
    model = ir.Model("m", (ir.Variable("a\x01b", initial=number(1)),))
    assert round_trip(model, tmp_path).variables[0].name == "a_b"


def test_species_with_no_compartment_and_a_variable_coefficient(tmp_path):
    variables = ir.Variable("A", Role.SPECIES, number(3)), ir.Variable("k", initial=number(2))
    written = round_trip(ir.Model("m", variables, (ir.Reaction("r", (("A", 2 * K),), (), A),)), tmp_path)
    assert [(v.name, v.initial) for v in written.variables[:2]] == [("vessel", 1), ("A", 3)]
    assert written.assignments == (ir.Rule(written.reactions[0].reactants[0][1].name, 2 * K),)


@pytest.mark.parametrize("argument", [X * ir.TIME, Y])
def test_rate_of_an_expression_is_refused(argument):
    with pytest.raises(UnsupportedError, match="SBML cannot carry `rate_of"):
        sbml_text(defining_y(call("rate_of", argument)))


def test_display_names_survive(read, tmp_path):
    model = read(document(parameters(k=1).replace('id="k"', 'id="k" name="on &amp; off, in µM"')))
    assert round_trip(model, tmp_path).variables[0].label == "on & off, in µM"
