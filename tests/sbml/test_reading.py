import math as real

import pytest
from sbml.building import cell, document, listed, math, mathml, parameters, reaction, rule, species, value_of

from ratelaw.compiler import ir

A, CELL, K = map(ir.symbol, ("A", "cell", "k"))
ONE_SPECIES = cell() + listed("Species", species("A", 'initialConcentration="3"'))


def variables(model):
    return {variable.name: variable for variable in model.variables}


def function(name, formula):
    return f'<functionDefinition id="{name}">{math(formula)}</functionDefinition>'


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x - 1 - (2 - x) - -x", 3),
        ("log(2, 8 * x)", 4),
        ("log10(50 * x)", 2),
        ("ln(exponentiale)", 1),
        ("root(3, 4 * x)", 2),
        ("sqrt(8 * x)", 4),
        ("factorial(x + 2)", 24),
        ("rem(-7, x)", -1),
        ("quotient(-7, x)", -3),
        ("ceil(x / 3) + floor(-x / 3)", 0),
        ("sec(x) * cos(x)", 1),
        ("arccoth(x)", 0.5 * real.log(3)),
        ("arcsec(x)", real.pi / 3),
        ("lt(1, x, 3) + lt(1, x, 2)", 1),
        ("xor(true, true, x > 1)", 1),
        ("implies(x > 1, false)", 0),
        ("and() + or() + plus() + times()", 2),
        ("max(1, x, -3) * min(x)", 4),
        ("piecewise(1, x < 0, 2, x < 5, 3)", 2),
        ("piecewise(1, x < 0)", real.nan),
        ("x / 0", real.inf),
        ("avogadro * time", 6.02214179e23 * 5),
    ],
)
def test_mathematics(read, formula, expected):
    model = read(document(parameters(x=2, y=None) + listed("Rules", rule("y", formula))))
    assert value_of(model.assignments[0].expression, x=2, time=5) == pytest.approx(expected, nan_ok=True)


def test_e_notation_is_rounded_once(read):
    number = mathml('<cn type="e-notation">1.1<sep/>-23</cn>')
    model = read(document(parameters(y=None) + listed("Rules", rule("y", number))))
    assert float(model.assignments[0].expression) == 1.1e-23


def test_long_sums_are_not_nested(read):
    names = [f"p{i}" for i in range(3000)]
    total = mathml(f"<apply><plus/>{''.join(f'<ci>{name}</ci>' for name in names)}</apply>")
    model = read(document(parameters(y=None, **dict.fromkeys(names, 1)) + listed("Rules", rule("y", total))))
    assert len(model.assignments[0].expression.args) == 3000


def test_arguments_of_functions_do_not_capture_each_other(read):
    functions = listed(
        "FunctionDefinitions",
        function("f", "lambda(a, b, a - 2 * b)"),
        function("g", "lambda(a, b, f(b, a))"),
    )
    model = read(document(functions + parameters(a=1, b=10, y=None) + listed("Rules", rule("y", "g(a, b)"))))
    assert value_of(model.assignments[0].expression, a=1, b=10) == 8


def test_species_given_in_the_other_unit(read):
    both = species("A", 'initialAmount="6"'), species("B", 'initialConcentration="3"', amount=True)
    found = variables(read(document(cell() + listed("Species", *both))))
    assert (found["A"].initial, found["A"].is_amount) == (6 / CELL, False)
    assert (found["B"].initial, found["B"].is_amount) == (3 * CELL, True)


def test_species_in_a_point_compartment_is_an_amount(read):
    model = read(
        document(cell('spatialDimensions="0"') + listed("Species", species("A", 'initialAmount="6"')))
    )
    assert variables(model)["A"] == ir.Variable(
        "A", ir.Role.SPECIES, ir.number(6), None, True, constant=False
    )


def test_missing_size_is_one_with_a_warning(read):
    with pytest.warns(UserWarning, match="model.xml:4: the compartment `cell` has no size"):
        model = read(document(cell("") + listed("Species", species("A", 'initialAmount="6"'))))
    assert variables(model)["cell"].initial == 1


def test_local_parameter_shadows_and_gets_a_name_of_its_own(read):
    local = listed("LocalParameters", '<localParameter id="k" value="7"/>')
    reactions = listed("Reactions", reaction("r", "A", "k * A", local=local), reaction("s", "A", "k * r"))
    model = read(document(ONE_SPECIES + parameters(k=1, r_k=2) + reactions))
    assert [r.rate for r in model.reactions] == [ir.symbol("r_k_") * A, K * ir.symbol("r")]
    assert [variables(model)[name].initial for name in ("k", "r_k", "r_k_")] == [1, 2, 7]


def test_conversion_factors_and_named_stoichiometry(read):
    both = species("A", 'initialAmount="1"'), species("B", 'initialAmount="1"', extra='conversionFactor="k"')
    reactions = (
        reaction("r", "A", "1", 'id="n" stoichiometry="2"'),
        reaction("s", "B", "1", 'stoichiometry="3"'),
    )
    body = cell() + listed("Species", *both) + parameters(k=5, c=4) + listed("Reactions", *reactions)
    model = read(document(body, model='conversionFactor="c"'))
    assert [r.reactants for r in model.reactions] == [
        (("A", ir.symbol("n") * ir.symbol("c")),),
        (("B", 3 * K),),
    ]
    assert variables(model)["n"].initial == 2


def test_level_1(read):
    model = read(
        document(
            """<listOfCompartments><compartment name="cell"/></listOfCompartments>
        <listOfSpecies><species name="A" compartment="cell" initialAmount="4"/></listOfSpecies>
        <listOfParameters><parameter name="pi" value="3"/></listOfParameters>
        <listOfReactions><reaction name="r">
        <listOfReactants><speciesReference species="A" stoichiometry="3" denominator="2"/></listOfReactants>
        <kineticLaw formula="pi * log(A) * sqr(A) * log10(100)"/></reaction></listOfReactions>""",
            1,
            2,
        )
    )
    assert variables(model)["cell"].initial == 1
    assert float(model.reactions[0].reactants[0][1]) == 1.5
    assert value_of(model.reactions[0].rate, pi=3, A=4) == pytest.approx(3 * real.log(4) * 16 * 2)


def test_level_2_defaults_and_stoichiometry_math(read):
    assignment = listed("EventAssignments", rule("A", "0", "eventAssignment"))
    model = read(
        document(
            f"""{ONE_SPECIES}{parameters(k=1)}<listOfReactions><reaction id="r">
        <listOfReactants><speciesReference species="A"/></listOfReactants>
        <listOfProducts><speciesReference species="A"><stoichiometryMath>{math("2 * k")}</stoichiometryMath>
        </speciesReference></listOfProducts><kineticLaw>{math("k")}</kineticLaw></reaction></listOfReactions>
        <listOfEvents><event><trigger>{math("time > 1")}</trigger>{assignment}</event></listOfEvents>""",
            2,
            3,
        )
    )
    assert model.reactions == (ir.Reaction("r", (("A", 1),), (("A", 2 * K),), K),)
    assert model.events == (ir.Event("event", ir.call("gt", ir.TIME, ir.number(1)), (("A", 0),)),)


def test_event_attributes(read):
    event = f"""<event id="e" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="false">{math("A < k")}</trigger>
        <priority>{math("2")}</priority><delay>{math("k")}</delay></event>"""
    model = read(document(ONE_SPECIES + parameters(k=1) + listed("Events", event)))
    assert model.events == (ir.Event("e", ir.call("lt", A, K), (), K, ir.number(2), False, False, False),)


def test_elements_with_no_math_have_no_effect(read):
    rules = listed("Rules", rule("k", ""), "<algebraicRule/>")
    model = read(
        document(parameters(k=4) + rules + listed("Events", '<event useValuesFromTriggerTime="true"/>'))
    )
    assert model == ir.Model("m", (ir.Variable("k", initial=ir.number(4)),))


def test_constraint_is_announced(read):
    with pytest.warns(UserWarning, match="<constraint> changes no result, and is not checked"):
        read(document(parameters(k=4) + listed("Constraints", f"<constraint>{math('k < 1')}</constraint>")))


def test_harmless_faults_are_let_through(read):
    body = '<notes>text</notes><listOfParameters><parameter id="k" value="4" sboTerm=""/></listOfParameters>'
    assert variables(read(document(body)))["k"].initial == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    text = document(parameters(k=4), model='name="µ-opioid"')
    model = read(text.replace("\n", line_end).encode(encoding))
    assert model == read(text)
    assert model.variables[0].span.line == 4
