"""What each spelling means, in the IR."""

import codecs
import math
import re
from pathlib import Path

import pytest
import sympy

from ratelaw.compiler import ir
from ratelaw.compiler.readers.kin import read_kin
from ratelaw.compiler.readers.scales import default_scale

A, B, C, a, b, c, k, cell = map(ir.symbol, ["A", "B", "C", "a", "b", "c", "k", "cell"])
HEAD = "species A = 1, B, C\nparameter a = 1, b = 2, c = 3, k = 4\n"
DECAY = Path(__file__).parent / "decay.xml"


def odes(model):
    rates = {rule.target: rule.expression for rule in model.rates}
    for reaction in model.reactions:
        for name, count in (*((n, -m) for n, m in reaction.reactants), *reaction.products):
            rates[name] = sympy.expand(rates.get(name, 0) + count * reaction.rate)
    return rates


def initials(problem):
    return {variable.name: variable.initial for variable in problem.model.variables}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b - c", a - b - c),
        ("a / b / c", a / (b * c)),
        ("a / b * c", a * c / b),
        ("-a^2", -(a**2)),
        ("a^-2", a**-2),
        ("a^b^c", ir.power(a, ir.power(b, c))),
        ("1/2 * a", a / 2),
        ("0.3 / 0.1", ir.number(0.3 / 0.1)),
        ("a +\n b * (c\n - 1)  # on three lines", a + b * (c - 1)),
        ("a < b <= c", ir.call("and", ir.call("lt", a, b), ir.call("le", b, c))),
        ("not a == b or c and k", ir.call("or", ir.call("not", ir.call("eq", a, b)), ir.call("and", c, k))),
        ("piecewise(a, time > 1, b)", ir.call("piecewise", a, ir.call("gt", ir.TIME, 1), b)),
        ("delay(A, 2) + rate_of(B)", ir.call("delay", A, 2) + ir.call("rate_of", B)),
        ("2 * pi", ir.number(2 * math.pi)),
        ("a − 1e−3", a - 0.001),
    ],
)
def test_expressions(read, text, expected):
    assert read(f"{HEAD}let y = {text}").model.assignments[0].expression == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 A + B -> C @ k", {"A": -2 * k * A**2 * B, "B": -k * A**2 * B, "C": k * A**2 * B}),
        ("2e+1 A -> rate k", {"A": -20 * k}),
        ("A + A -> @ k", {"A": -2 * k * A**2}),
        ("-> 3A @ a + b", {"A": 3 * a + 3 * b}),
        ("A <-> B @ a, b", {"A": b * B - a * A, "B": a * A - b * B}),
        ("A ⇌ B rate a", {"A": -a, "B": a}),
        ("r: A -> (c) B rate k; C' = r", {"A": -k, "B": c * k, "C": ir.symbol("r")}),
        ("function f(A, n) = k * A^n\nA' = f(B, 2)", {"A": k * B**2}),
    ],
)
def test_equations(read, text, expected):
    assert odes(read(HEAD + text).model) == expected


@pytest.mark.parametrize(
    "name", ["species", "rate", "in", "at", "when", "data", "and", "time", "pi", "exp", "κ"]
)
def test_any_word_is_a_name(read, name):
    model = read(f"species {name} = 2, B\n{name} -> B rate {name} * exp(1)\nB -> {name} rate {name}").model
    symbol = ir.symbol(name)
    assert [(r.reactants, r.products, r.rate) for r in model.reactions] == [
        (((name, 1),), (("B", 1),), symbol * ir.call("exp", 1)),
        ((("B", 1),), ((name, 1),), symbol),
    ]


def test_the_clock_beside_a_quantity_called_time(read):
    (rule,) = read("parameter time = 1\nlet y = time() - time").model.assignments
    assert rule.expression == ir.TIME - ir.symbol("time")


def test_mass_action_in_a_compartment_is_amount_per_time(read):
    model = read(
        """
        compartment cell = 2, nucleus
        species A in cell
        species B in nucleus
        species C in cell amount
        parameter k = 1
        2 A -> @ k; -> A @ k; C -> @ k; A <-> B @ k, 1
        """
    ).model
    back = B * ir.symbol("nucleus")
    assert [r.rate for r in model.reactions] == [k * A**2 * cell, k * cell, k * C, k * A * cell - back]


def test_unknowns(read):
    problem = read("parameter a, b = 0.3 in [10^-3, 1]\nparameter c in [1, 2] log\nparameter k in [0, inf]")
    assert problem.unknowns == (
        ir.Unknown("a", 0.001, 1, None, ir.Scale.LOG10),
        ir.Unknown("b", 0.001, 1, 0.3, ir.Scale.LOG10),
        ir.Unknown("c", 1, 2, None, ir.Scale.LOG10),
        ir.Unknown("k", 0, math.inf),
    )
    assert initials(problem) == {"a": None, "b": 0.3, "c": None, "k": None}


def test_default_scale():
    scales = [
        default_scale(*bounds).value for bounds in [(0, 1), (1, 99), (0.07, 7), (-1, 1e6), (1, math.inf)]
    ]
    assert scales == ["lin", "lin", "log10", "lin", "log10"]


def test_events(read):
    first, second, third, fourth = read(
        f"""{HEAD}
        when A < 1: A += a, B = A
        e: when B > 1 after b priority c not at start cancellable with trigger values: C = 0
        at 0, k: A += 1
        at k: A += 2
        """
    ).model.events
    plain = {"initially_true": False, "values_from_trigger_time": False}
    assert first == ir.Event("_e1", ir.call("lt", A, 1), (("A", A + a), ("B", A)), **plain)
    assert second == ir.Event("e", ir.call("gt", B, 1), (("C", 0),), b, c, True, False, True)
    assert third == ir.Event("_e3", ir.call("ge", ir.TIME, 0), (("A", A + 1),), **plain)
    assert fourth.assignments == (("A", A + 3),)


def test_algebraic_rules_take_the_states_with_no_value(read):
    model = read("species A = 1, B\nvariable c = 2\nalgebraic A + B = c").model
    assert model.algebraic == (ir.AlgebraicRule(A + B - c),)
    assert [variable.name for variable in model.variables if not variable.constant] == ["B"]


def test_periods(read):
    plain, settled = read(
        f"""{HEAD}
        experiment plain from 1 until 9 {{
            set A = 2 * a, a = 10 * b, k = k / 2
            at 1.1 to 1.3 every 0.1: B += 1
        }}
        experiment settled {{ set a = 0; equilibrate; at 0: a = 5; at 2: A = B, B = A }}
        """
    ).experiments
    doses = tuple(ir.Period(time, (("B", B + 1),)) for time in (1.1, 1.2, 1.3))
    opening = ir.Period(1, (("A", 20 * b), ("a", 10 * b), ("k", k / 2)))
    assert plain == ir.Experiment("plain", (opening, *doses), 9)
    swap = ir.Period(2, (("A", B), ("B", A)))
    assert settled.periods == (ir.Period(-math.inf, (("a", 0),)), ir.Period(0, (("a", 5),)), swap)


def test_data_and_per_experiment_unknowns(read):
    problem = read(
        f"""{HEAD}
        parameter A0 = 1 in [0, 2] per experiment
        A -> B @ a
        observable y = 2 * A
        prior A0 ~ log_normal(0, 2)
        constraint A0 <= k; constraint A0_1 > A0_b_c
        experiment 1 {{ set B = A0 + a }}
        experiment blank {{ set A0 = 0 }}
        data "d.csv" skip notes group g
        """,
        d="Experiment,a,time,y,B,notes\n1,5,1,0.5,NA,x\n1,,steady,,0.25,\nb c,6,0,1,,\nblank,,2,3,,\n",
    )
    first, second = ir.symbol("A0_1"), ir.symbol("A0_b_c")
    prior = ir.Prior("log-normal", (0, 2))
    assert problem.unknowns == tuple(ir.Unknown(s.name, 0, 2, 1, prior=prior) for s in (first, second))
    assert {e.name: dict(e.periods[0].changes) for e in problem.experiments} == {
        "1": {"A0": first, "a": 5, "B": first + 5},
        "blank": {"A0": 0},
        "b c": {"A0": second, "a": 6},
    }
    rows = [("y", "1", 1, 0.5), ("B", "1", math.inf, 0.25), ("y", "b c", 0, 1), ("y", "blank", 2, 3)]
    assert problem.measurements == tuple(ir.Measurement(*row, group="g") for row in rows)
    assert [each.expression for each in problem.constraints] == [k - first, k - second, first - second]
    assert problem.sources == ("m.kin", "d.csv")


def test_labels_that_all_start_with_a_hash_are_data(read):
    problem = read('species A\ndata "d.csv" skip well', d="well,time,A\n#1,1,2\n#2,2,3\n")
    assert [each.value for each in problem.measurements] == [2, 3]


@pytest.mark.parametrize(
    ("block", "cells", "expected"),
    [
        ("", ["1.0", "2.0"], ["1", "2"]),
        ("", ["1.0", "2.5"], ["1.0", "2.5"]),
        ("experiment 1 { predict p: initial(A) }", ["1.0", "2.5"], ["1", "2.5"]),
        ("experiment 1.0 {}", ["1.0", "2.0"], ["1.0", "2"]),
    ],
)
def test_experiment_numbers_saved_as_floats(read, block, cells, expected):
    table = "experiment,time,A\n" + "".join(f"{cell},1,2\n" for cell in cells)
    problem = read(f'species A\n{block}\ndata "d.csv"', d=table)
    assert [each.experiment for each in problem.measurements] == expected


def test_noise(read):
    problem = read(
        f"""{HEAD}
        noise A ~ normal(column(`sd (mM)`))
        noise B ~ log10_laplace(a * B)
        noise ~ log_normal(0.1)
        data "d.csv"
        """,
        d="time,A,sd (mM),B,C\n1,2,0.5,3,4\n",
    )
    assert problem.observables == (
        ir.Observable("A", A, ir.symbol("_column1"), placeholders=("_column1",)),
        ir.Observable("B", B, a * B, ir.Distribution.LAPLACE, ir.Scale.LOG10),
        ir.Observable("C", C, ir.number(0.1), transformation=ir.Scale.LOG),
    )
    assert [each.overrides for each in problem.measurements] == [(0.5,), (), ()]


def test_features(examples):
    z, v = ir.symbol("z"), ir.symbol("v")
    spring = read_kin(examples / "spring.kin")
    error = ir.Feature("integrated_error", ir.call("integral", ir.call("abs", z - 1 / k)), "step")
    assert spring.units == (ir.Unit(error, 1.37, 1.37 - 0.2, 1.37 + 0.2),)
    assert spring.predictions == (ir.Feature("peak_velocity", ir.call("peak", ir.call("abs", v)), "step"),)
    late = read_kin(examples / "cubic-decay.kin").units[1]
    assert late == ir.Unit(ir.Feature("late", ir.call("at", z, 4), "decay"), 0.25, 0.2, 0.3)


def test_import(read):
    problem = read(
        f"""
        import "{DECAY.as_posix()}"
        parameter k_decay, A0 in [0.1, 5]
        species A = A0
        observable y = loss + `time`
        data "d.csv"
        """,
        d="time,cell,y\n1,4,2\n",
    )
    assert problem.unknowns == (ir.Unknown("k_decay", 0.1, 5, 0.5), ir.Unknown("A0", 0.1, 5))
    assert initials(problem)["A"] == ir.symbol("A0")
    assert problem.experiments[0].periods[0].changes == (("cell", 4),)
    assert odes(problem.model) == {"A": -cell * ir.symbol("k_decay") * A}


def test_three_step(examples):
    problem = read_kin(examples / "three-step.kin")
    assert (len(problem.unknowns), len(problem.experiments), len(problem.measurements)) == (36, 16, 2688)
    assert {(u.lower, u.upper, u.nominal) for u in problem.unknowns} == {(0.1, 10, None), (1e-12, 1e6, None)}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings(read, encoding, end):
    text = "# Größen\nspecies µ = 1\nµ -> @ 2\n"
    clean = read(text)
    Path("m.kin").write_bytes(codecs.encode(text.replace("\n", end), encoding))
    assert read_kin("m.kin") == clean


def test_every_node_has_a_place(read):
    text = f"{HEAD}parameter u in [0, 1] per experiment\n"
    text += "let y = A; A -> @ k; B' = 1; algebraic C = A; at 1: A = 1\n"
    problem = read(f'{text}constraint u < 1\npredict p: k\ndata "d.csv"', d="time,A\n1,2\n")
    model = problem.model
    groups = [model.variables, model.reactions, model.assignments, model.rates, model.algebraic, model.events]
    groups += [problem.unknowns, problem.experiments, problem.observables, problem.measurements]
    for group in [*groups, problem.constraints, problem.predictions]:
        assert group and all(node.span.line and node.span.column for node in group)


def test_the_examples_of_the_reference(examples, read):
    """Each `kin` block is a whole file. A `csv` block after it is the table that it names."""
    page = (examples.parent / "docs" / "language.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```kin\n(.*?)```\n(?:\n```csv\n(.*?)```)?", page, re.DOTALL)
    assert len(blocks) > 10
    Path("published.xml").write_bytes(DECAY.read_bytes())
    for text, table in blocks:
        problem = read(text, **dict.fromkeys(re.findall(r'data "(.*)\.csv"', text), table))
        assert bool(problem.measurements) == bool(table)
