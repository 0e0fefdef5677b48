import pytest
from sbml.building import cell, document, listed, math, mathml, parameters, reaction, rule, species

from ratelaw import InputError, UnsupportedError

ONE_SPECIES = cell() + listed("Species", species("A", 'initialConcentration="3"'))
PACKAGE = 'xmlns:{0}="http://www.sbml.org/sbml/level3/version1/{0}/version1" {0}:required="{1}"'


def with_rule(formula, **functions):
    definitions = (
        f'<functionDefinition id="{n}">{math(f)}</functionDefinition>' for n, f in functions.items()
    )
    rules = listed("Rules", rule("y", formula))
    return document(listed("FunctionDefinitions", *definitions) + parameters(x=1, y=None) + rules)


def tower(base, step, height=40):
    functions = {f"f{n + 1}": f"lambda(x, {step.replace('f', f'f{n}')})" for n in range(height)}
    return with_rule(f"f{height}(x)", f0=f"lambda(x, {base})", **functions)


def nested(depth):
    return with_rule(mathml("<apply><sin/>" * depth + "<ci>x</ci>" + "</apply>" * depth))


def reacting(*arguments, **options):
    return ONE_SPECIES + listed("Reactions", reaction("r", *arguments, **options))


BAD = {
    "the file ends too early": document(parameters(k=1))[:-30],
    "not well-formed XML inside <listOfParameters>: mismatched tag": document("<listOfParameters>"),
    "a DOCTYPE": '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml>&a;</sbml>',
    "the outermost element is <html>": "<html/>",
    "a known level and version": document("", 2, 5).replace('version="5"', ""),
    "Level 2 Version 4 needs xmlns": document("", 2, 5).replace('version="5"', 'version="4"'),
    "nested more than 1000 elements deep": nested(100_000),
    "100 levels of nesting": nested(900),
    "more than 10000 operands": with_rule(mathml(f"<apply><plus/>{'<ci>x</ci>' * 200_000}</apply>")),
    r"calls itself \(f -> g -> f\)": with_rule("f(x)", f="lambda(x, g(x))", g="lambda(x, f(x))"),
    "more than 100000 terms": tower("sin(x) + cos(x)", "f(sin(x) + cos(x))"),
    "with functions inlined": tower("x", "f(x) + f(x + 1)"),
    "`f` takes 1 argument, not 2": with_rule("f(x, x)", f="lambda(x, x)"),
    "`sin` takes 1 argument, not 2": with_rule(mathml("<apply><sin/><cn>1</cn><cn>2</cn></apply>")),
    "`1,5` in <cn> is not a decimal number": with_rule(mathml("<cn>1,5</cn>")),
    "`1.5` in <cn> .* `integer`": with_rule(mathml('<cn type="integer">1.5</cn>')),
    "with its <logbase> before it": with_rule(
        mathml("<apply><log/><ci>x</ci><logbase><cn>2</cn></logbase></apply>")
    ),
    "and nothing else": with_rule(mathml("<apply><plus/><ci>x</ci> 2 </apply>")),
    "both an initial amount and": document(
        listed("Species", species("A", 'initialAmount="1" initialConcentration="2"'))
    ),
    "unknown function `g`": with_rule("g(x)"),
    "invalid SBML.*value": document(parameters(k="1,5")),
    "invalid SBML.*listOfReaction": document("<listOfReaction/>"),
    "the id `A` is declared twice": document(ONE_SPECIES + parameters(A=1)),
    "the rule for `y` is given twice": document(
        parameters(y=None) + listed("Rules", rule("y", "1"), rule("y", "2", "rateRule"))
    ),
    "`r` has no kinetic law": document(reacting("A", "")),
    "stoichiometry of `A` in `r` is not given": document(reacting("A", "1", "")),
    "both by a rule and by the reaction": document(reacting("A", "1") + listed("Rules", rule("A", "1"))),
    "has no formula": document(parameters(y=None) + listed("Rules", rule("y", "")), 2, 4),
}

UNSUPPORTED = {
    "the fast reaction `r`": document(reacting("A", "1", extra='fast="true"'), 3, 1),
    "package `qual`": document("", root=PACKAGE.format("qual", "true")),
    "package `fbc`": document(
        "<fbc:listOfObjectives><fbc:objective/></fbc:listOfObjectives>", root=PACKAGE.format("fbc", "false")
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_file(read, message):
    with pytest.raises(InputError, match=rf"model\.xml:\d+: error: .*{message}"):
        read(BAD[message])


@pytest.mark.parametrize("message", UNSUPPORTED)
def test_refused_by_name(read, message):
    with pytest.raises(UnsupportedError, match=message):
        read(UNSUPPORTED[message])


def test_random_draws_are_refused_by_name(read):
    draw = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/normal">normal</csymbol>'
    rules = listed("Rules", rule("y", mathml(f"<apply>{draw}<cn>0</cn><cn>1</cn></apply>")))
    with pytest.raises(UnsupportedError, match="`normal` of the package `distrib`"):
        read(document(parameters(y=None) + rules, root=PACKAGE.format("distrib", "true")))


def test_repeated_squaring_does_not_stall(read):
    model = read(tower("x", "f(2 * x * x)", 60))
    assert model.assignments[0].expression.as_coeff_Mul()[0] > 1e308


def test_all_errors_come_at_once_with_suggestions(read, tmp_path):
    reactions = listed("Reactions", reaction("r", "a", "k_onn * A"), "\n", reaction("s", "A", "zzz"))
    with pytest.raises(InputError) as caught:
        read(document(ONE_SPECIES + parameters(k_on=1) + reactions))
    assert str(caught.value).replace(str(tmp_path / "model.xml"), "model.xml") == (
        "model.xml:4: error: <speciesReference> refers to the unknown species `a`\n  did you mean `A`?\n"
        "model.xml:4: error: unknown id `k_onn` in the kinetic law of `r`\n  did you mean `k_on`?\n"
        "model.xml:5: error: unknown id `zzz` in the kinetic law of `s`"
    )
