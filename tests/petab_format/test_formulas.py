import math

import pytest
import yaml
from petab.v1.math import sympify_petab
from sbml.building import value_of

from ratelaw import InputError
from ratelaw.compiler import ir
from ratelaw.compiler.readers.petab.formulas import translate
from ratelaw.compiler.writers.petab_math import Formulas
from ratelaw.errors import Span

VALUES = {"a": 0.7, "b": 1.9, "lambda_": 3.0}
FORMULAS = [
    "a - b - lambda_ / a / b * 2",
    "-a^2 + b^-a^2 - (a + b)^-3",
    "log(a, b) + log10(a) * log2(b) - ln(a) + sqrt(b)",
    "piecewise(a, a > b || b > 1 && a > 1, b, a != b, 0)",
    "piecewise(1, a >= b, -2.5e-1) * abs(-a) / abs(-b)",
    "max(a, min(b, 1)) + arccot(b) + sech(a) + arcsinh(a)",
]


def parse(text):
    keywords = {"true": ir.number(1), "false": ir.number(0), "inf": ir.number(math.inf)}
    return translate(
        text, Span("t", 1, 1, len(text), text), lambda name, _: keywords.get(name, ir.symbol(name))
    )


def oracle(text):
    expression = sympify_petab(text)
    return float(expression.subs({symbol: VALUES[symbol.name] for symbol in expression.free_symbols}))


@pytest.mark.parametrize("text", FORMULAS)
def test_reading_and_writing_agree_with_petab(text):
    assert value_of(parse(text), **VALUES) == pytest.approx(oracle(text), rel=1e-13)
    assert oracle(Formulas(str, pytest.fail).text(parse(text))) == pytest.approx(oracle(text), rel=1e-13)


def test_the_mathematics_tests_of_the_suite(data):
    for case in yaml.safe_load((data / "petab-test-suite/v2.0.0/math_tests.yaml").read_text())["cases"]:
        found = value_of(parse(str(case["expression"])), **VALUES)
        assert found == pytest.approx(oracle(str(case["expected"])), rel=1e-13), case


def test_two_stars_are_a_power():
    assert parse("2 * a**2") == parse("2 * a^2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b", "t:1:3: error: unexpected `b`"),
        ("a + $", r"t:1:5: error: unexpected `\$`"),
        ("(a + b", "ends too early"),
        ("1 + expp(a)", "(?s)t:1:5: error: unknown function `expp`.*did you mean `exp`"),
        ("log(a, b, a)", "takes 1 or 2 arguments, not 3"),
        ("piecewise(a, b)", "needs a last value"),
        pytest.param("sin(" * 5000 + "a" + ")" * 5000, "nested more than 100", id="deep"),
        pytest.param(" < ".join("a" * 5000), "nested more than 100", id="chain"),
    ],
)
def test_bad_formula(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
