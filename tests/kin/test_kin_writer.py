"""A problem that is written and read back has the same mathematics."""

import math
import operator
import random
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import function_name
from ratelaw.compiler.readers.kin import read_kin
from ratelaw.compiler.readers.petab import read_petab
from ratelaw.compiler.readers.sbml import read_sbml
from ratelaw.compiler.writers.formats import write
from ratelaw.errors import InputError, UnsupportedError

AWKWARD = ["time", "pi", "inf", "not", "rate", "in", "exp", "species", "E1", "κ", "a.b c", "when", "and"]
ABSENT = 1234j
x, k = ir.symbol("x"), ir.symbol("k")


def probe(expression, known=None):
    """A value at an arbitrary point, with each function replaced by an arbitrary one that tells it apart."""
    if expression is None:
        return ABSENT
    if expression.is_Symbol:
        return (known or {}).get(expression.name, random.Random(expression.name).uniform(0.5, 1.5))
    if expression.is_Atom:
        return complex(expression)
    values = [probe(argument, known) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return sum(values) if expression.is_Add else math.prod(values)
    if expression.is_Pow or (function_name(expression) == "pow" and expression.args[1].is_Integer):
        return values[0] ** values[1]
    weights = random.Random(function_name(expression))
    return weights.random() + sum(weights.uniform(0.5, 1) * value for value in values)


def mathematics(model):
    """Everything that decides how the model behaves, by what it belongs to."""
    facts = {}
    for v in model.variables:
        facts["variable", v.name, v.role, v.compartment, v.is_amount] = probe(v.initial)
    boundary = {v.name for v in model.variables if v.boundary}
    for r in model.reactions:
        facts["reaction", r.name] = probe(r.rate)
        for sign, side in ((-1, r.reactants), (1, r.products)):
            for name, count in side:
                key = (r.name, name, name in boundary)
                facts[key] = facts.get(key, 0) + sign * probe(count)
    facts |= {("assignment", rule.target): probe(rule.expression) for rule in model.assignments}
    facts |= {("rate", rule.target): probe(rule.expression) for rule in model.rates}
    facts |= {("algebraic", n): probe(rule.residual**2) for n, rule in enumerate(model.algebraic)}
    for e in model.events:
        key = (e.name, e.initially_true, e.persistent, e.values_from_trigger_time)
        for target, value in e.assignments:
            parts = (e.trigger, e.delay, e.priority, value)
            facts |= {(*key, target, n): probe(part) for n, part in enumerate(parts)}
    return facts


def observations(problem):
    """For each measurement its numbers and the rest, with placeholders and assignments filled in."""
    observables = {observable.name: observable for observable in problem.observables}
    rules = {rule.target: rule.expression for rule in problem.model.assignments}
    numbers, labels = [], []
    for m in problem.measurements:
        o = observables[m.observable]
        values = [probe(ir.symbol(v)) if isinstance(v, str) else v for v in m.overrides]
        known, formula = dict(zip(o.placeholders, values, strict=True)), o.formula
        while formula.is_Symbol and formula.name in rules:
            formula = rules[formula.name]
        numbers += [m.time, m.value, probe(formula, known), probe(o.noise, known)]
        labels.append((m.experiment or "default", m.group, o.distribution, o.transformation))
    return numbers, labels


def same(first, second):
    return first == pytest.approx(second, rel=1e-11, abs=1e-14, nan_ok=True)


def round_trip(problem, folder):
    write(problem, folder / "out.kin", {}, None, overwrite=True)
    return read_kin(folder / "out.kin")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("written")


def grow(inner):
    binary = [operator.add, operator.sub, operator.mul, lambda a, b: a / b if b != 0 else a]
    arities = {"not": 1, "exp": 1, "rate_of": 1, "and": 1, "or": 2, "xor": 2, "lt": 2, "eq": 2, "delay": 2}
    return st.one_of(
        st.builds(lambda f, a, b: f(a, b), st.sampled_from(binary), inner, inner),
        st.builds(ir.power, inner, inner),
        st.builds(lambda a: -a, inner),
        st.builds(lambda *a: ir.call("piecewise", *a), inner, inner, inner),
        *(st.builds(lambda *a, f=f: ir.call(f, *a), *[inner] * n) for f, n in arities.items()),
    )


NUMBERS = st.sampled_from([-3, -1, 2, 3, 0.1, -2.5e-3, 1 / 3]).map(ir.number)
EXPRESSIONS = st.recursive(
    st.sampled_from([ir.TIME, *map(ir.symbol, AWKWARD)]) | NUMBERS, grow, max_leaves=10
)


@given(
    st.lists(EXPRESSIONS, min_size=6, max_size=6), st.tuples(*[st.booleans()] * 5), st.permutations(AWKWARD)
)
def test_any_model(folder, formulas, flags, names):
    cell, a, b, z, w, *parameters = names
    variables = (
        ir.Variable(cell, ir.Role.COMPARTMENT, ir.number(2)),
        ir.Variable(a, ir.Role.SPECIES, formulas[0], cell, is_amount=flags[0], constant=False),
        ir.Variable(b, ir.Role.SPECIES, None, cell, boundary=flags[1], constant=False),
        ir.Variable(z, initial=ir.number(1), constant=False),
        ir.Variable(w, constant=False),
        *(ir.Variable(name, initial=ir.number(0.5)) for name in parameters),
    )
    model = ir.Model(
        "out",
        variables,
        (ir.Reaction("at", ((a, formulas[1]),), ((b, ir.number(2)),), formulas[2]),),
        (ir.Rule(w, formulas[3]),),
        (ir.Rule(z, formulas[4]),),
        events=(ir.Event("set", formulas[5], ((a, formulas[0]),), formulas[1], formulas[2], *flags[2:]),),
    )
    try:
        expected = mathematics(model)
    except ArithmeticError:
        assume(False)
    assert same(mathematics(round_trip(ir.Problem(model), folder).model), expected)


@given(st.floats(allow_nan=False))
def test_floats_are_exact(folder, value):
    model = ir.Model("out", (ir.Variable("k", initial=ir.number(value)), ir.Variable("j", initial=k * value)))
    first, second = round_trip(ir.Problem(model), folder).model.variables
    assert float(first.initial) == value
    assert float(second.initial.subs(k, 1)) == value


@pytest.mark.parametrize("name", ["pinene", "spring", "cell-division", "cubic-decay"])
def test_examples_come_back_equal(examples, tmp_path, name):
    problem = read_kin(examples / f"{name}.kin")
    again = round_trip(problem, tmp_path)
    assert set(again.model.variables) == set(problem.model.variables)
    assert replace(again, model=replace(again.model, name=name, variables=problem.model.variables)) == problem


def test_every_part_of_a_problem(read, tmp_path):
    problem = read(
        """
        parameter k = 0.5 in [1e-3, 10] ln
        parameter s in [0.1, 1] per experiment
        parameter u = 1
        species A = 1
        variable free
        A -> @ k
        algebraic free^2 = A + 1
        noise A ~ log10_laplace(s * column(sd))
        prior k ~ log_normal(0, 1) scaled truncated
        constraint k <= 2 * s
        experiment 1 from -2 until 9 { set u = 2 * u; equilibrate; at 3: A += 1; predict top: peak(A) }
        experiment `b c` { at 0: A = 3 }
        data "d.csv" group fast
        """,
        d="experiment,time,A,sd\n1,1,0.5,0.1\nb c,steady,0.25,0.2\n",
    )
    again = round_trip(problem, tmp_path)
    assert same(mathematics(again.model), mathematics(problem.model))
    assert replace(again, model=problem.model) == problem


def test_sbml_models(data, tmp_path):
    for path in sorted((data / "biomodels").glob("*.xml"))[::25]:
        model = read_sbml(path)
        assert same(mathematics(round_trip(ir.Problem(model), tmp_path).model), mathematics(model)), path.name


@pytest.mark.parametrize("name", ["Boehm_JProteomeRes2014", "Brannmark_JBC2010", "Fujita_SciSignal2010"])
def test_petab_problems(data, tmp_path, name):
    problem = read_petab(next((data / "petab-benchmarks" / name).glob("*.yaml")))
    again = round_trip(problem, tmp_path)
    assert set(again.unknowns) == set(problem.unknowns)
    assert [each.periods for each in again.experiments] == [each.periods for each in problem.experiments]
    (numbers, labels), (expected_numbers, expected_labels) = observations(again), observations(problem)
    assert labels == expected_labels
    assert same(numbers, expected_numbers)


@pytest.mark.parametrize("output", ["m.kin", "copy.kin"])
def test_inputs_are_not_overwritten(read, output):
    problem = read('species A\nA -> @ 1\ndata "copy-data.csv"', **{"copy-data": "time,A\n1,2\n"})
    with pytest.raises(InputError, match="input"):
        write(problem, Path(output).absolute(), {}, None, overwrite=True)
    assert sorted(path.name for path in Path().iterdir()) == ["copy-data.csv", "m.kin"]
    assert Path("copy-data.csv").read_text() == "time,A\n1,2\n"


def test_what_cannot_be_carried_is_refused_by_name(tmp_path):
    one = ir.number(1)
    model = ir.Model("m", (ir.Variable("x", initial=one), ir.Variable("k", initial=one)))
    deep = x
    for _ in range(130):
        deep = ir.call("sin", deep)
    swap = ir.Experiment("swap", (ir.Period(0, (("x", k), ("k", x))),))
    derived = replace(model, variables=(ir.Variable("x", initial=2 * k), model.variables[1]))
    both = ir.Experiment("both", (ir.Period(0, (("x", 2 * x), ("k", one))),))
    refused = {
        "sets `x` from the value that `k`": ir.Problem(derived, experiments=(both,)),
        "experiment `swap`": ir.Problem(model, experiments=(swap,)),
        "model error of `f`": ir.Problem(model, units=(ir.Unit(ir.Feature("f", x), 1, 0, 2, 0.1),)),
        "start value of `x`": ir.Problem(replace(model, rates=(ir.Rule("x", k),)), (ir.Unknown("x", 0, 1),)),
        "nested more than": ir.Problem(replace(model, rates=(ir.Rule("x", deep),))),
        "spell the name": ir.Problem(ir.Model("m", (ir.Variable("a`b"),))),
    }
    for reason, problem in refused.items():
        with pytest.raises(UnsupportedError, match=reason):
            write(problem, tmp_path / "out.kin", {}, None, overwrite=True)
    assert not list(tmp_path.iterdir())
