"""Each spelling, from the file to the numbers, against a closed form."""

from math import exp, log, pi, sqrt
from pathlib import Path

import pytest

import ratelaw
from ratelaw.compiler.passes.statics import static_problem
from ratelaw.runtime.features import Features
from ratelaw.runtime.problem import Problem

DECAY = "species A = 1\nA -> @ 1\n"

#: The model, a quantity, and its value at time 2.
MODELS = {
    "second order": ("species A = 1\n2 A -> @ 0.5", "A", 1 / 3),
    "transport": (
        "compartment c = 2, n = 0.5\nspecies A = 1 in c\nspecies B in n\nA -> B @ 1",
        "[B]",
        4 * (1 - exp(-2)),
    ),
    "dilution": ("compartment c\nspecies A = 3 in c\nc := 1 + time", "[A]", 1),
    "boundary": ("species S = 2 boundary\nspecies P\nparameter n = 3\nS -> (n) P @ 1", "P", 12),
    "doses": (f"{DECAY}at 0 to 1 every 0.5: A += 1", "A", 2 * exp(-2) + exp(-1.5) + exp(-1)),
    "coinciding doses": (f"{DECAY}parameter t1 = 1\nat t1: A += 1\nat 1: A += 2", "A", exp(-2) + 3 * exp(-1)),
    "threshold": (f"{DECAY}when A < 0.25: A = 1", "A", 4 * exp(-2)),
    "late values": (f"{DECAY}variable z\nwhen time > 1 after 0.5: z = A", "z", exp(-1.5)),
    "trigger values": (
        f"{DECAY}variable z\nwhen time > 1 after 0.5 with trigger values: z = A",
        "z",
        exp(-1),
    ),
    "not at start": (f"{DECAY}when A > 0 not at start: A = 5", "A", exp(-2)),
    "algebraic": (f"{DECAY}variable total = 2, y\nalgebraic y + y^3 = total * (1 + 0 * A)", "y", 1),
    "algebraic beside an event": (
        "variable y = 1, d = 3\nwhen time > 1: d += 5\nalgebraic y^2 = d + 1",
        "y",
        3,
    ),
    "piecewise": ("variable z\nz' = piecewise(1, time < 0.5, 3)", "z", 5),
    "delay": ("variable z = 1\nz' = -delay(z, 1)", "z", -0.5),
    "rate_of": (f"{DECAY}let slope = rate_of(A)", "slope", -exp(-2)),
    "function": ("function f(x) = sqrt(x)\nvariable z = 1\nz' = 1 / f(4 * z^2)", "z", sqrt(3)),
    "import": (
        f'import "{(Path(__file__).parent / "decay.xml").as_posix()}"\nparameter k_decay = 2',
        "[A]",
        3 * exp(-4),
    ),
}


@pytest.mark.parametrize(("text", "name", "expected"), MODELS.values(), ids=MODELS)
def test_models(save, text, name, expected):
    table = ratelaw.load_model(save(text)).simulate([0, 2], select=[name], rtol=1e-9, atol=1e-12)
    assert table[name].iloc[-1] == pytest.approx(expected, rel=1e-5)


def test_experiments(save):
    path = save(
        """
        parameter supply = 1
        parameter R0 = 4 in [0, 9] per experiment
        species R = R0
        -> R @ supply
        R -> @ 1
        experiment step { set supply = 2; equilibrate; at 0: supply = 5; at 1: supply = 0 }
        experiment dosed { set supply = 0; at 0, 1: R += 1 }
        experiment late from 1 { set supply = R0 / 2 }
        data "d.csv"
        """,
        d="experiment,time,R\nstep,0,0\nstep,2,0\ndosed,0,0\ndosed,1,0\nlate,2,0\nlate,steady,0\n",
    )
    expected = [2, (5 - 3 / exp(1)) / exp(1), 5, 5 / exp(1) + 1, 2 + 2 / exp(1), 2]
    assert list(ratelaw.load(path).evaluate().simulations["simulation"]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", 1),
        ("noise ~ normal(column(sd))", log(0.5 * sqrt(2 * pi)) + 2),
        ("noise ~ laplace(s * A)", log(2 * 4) + 1 / 4),
        ("noise ~ log_normal(s)", log(3 * 2 * sqrt(2 * pi)) + log(1.5) ** 2 / 8),
        ("noise ~ normal(1)\nprior s ~ exponential(4)", log(sqrt(2 * pi)) + 0.5 + log(4) + 0.5),
    ],
)
def test_objectives(save, lines, expected):
    skip = "" if "sd" in lines else "skip sd"
    path = save(
        f'species A = 2\nA -> @ 0\nparameter s = 2 in [1, 3]\n{lines}\ndata "d.csv" {skip}',
        d="time,A,sd\n1,3,0.5",
    )
    assert ratelaw.load(path).evaluate().value == pytest.approx(expected)


@pytest.mark.parametrize("lines", ["at 1.1 * 60: A += 1", "experiment default { at 1.1 * 60: A += 1 }"])
def test_a_computed_time_is_that_of_the_table(save, lines):
    path = save(f'species A\n{lines}\ndata "d.csv"', d="time,A\n66,0\n")
    assert list(ratelaw.load(path).evaluate().simulations["simulation"]) == [1]


@pytest.mark.parametrize(
    ("in_model", "in_experiment"),
    [
        ("", "set A = 5"),
        ("", "at 0: A += 5"),
        ("", "equilibrate; at 0: A += 5"),
        ("at 0: A += 5", ""),
        ("at 0: A += 9\nwhen A > 8: A = 5", ""),
    ],
)
def test_features_begin_after_the_changes_at_the_start(save, in_model, in_experiment):
    text = f"""
        parameter k in [0, 3]
        species A
        A -> @ k
        {in_model}
        experiment dose until 1 {{
            {in_experiment}
            predict high: peak(A); predict low: trough(A); predict half: crossing(A, 2.5)
        }}
        """
    problem = ratelaw.load(save(text)).ir
    found = Features(problem, problem.predictions)([1.0])
    assert found.values == pytest.approx([5, 5 / exp(1), log(2)], rel=1e-6)
    assert found.jacobian[:, 0] == pytest.approx([0, -5 / exp(1), -log(2)], rel=1e-5)


@pytest.mark.parametrize(
    ("feature", "expected"),
    [
        ("peak(z)", 0.5),
        ("peak(abs(z - 1))", 1),
        ("peak(rate_of(w))", 0.5),
        ("peak(rate_of(z))", None),
        ("peak(rate_of(rate_of(w)))", None),
        ("peak(rate_of(abs(time^2 - 1)))", None),
        ("peak(piecewise(time, A > 1, 0))", None),
    ],
)
def test_the_peak_of_a_formula_that_may_jump_is_refused(save, feature, expected):
    text = f"""
        compartment cell; cell := 1 + time
        species A = 2 in cell boundary
        variable z, w
        z' = piecewise(time, time < 1, 0); w' = z
        experiment e until 2 {{ predict top: {feature} }}
        """
    problem = ratelaw.load(save(text)).ir
    if expected is None:
        with pytest.raises(ratelaw.UnsupportedError, match="may jump"):
            Features(problem, problem.predictions)
    else:
        assert Features(problem, problem.predictions)([]).values == pytest.approx([expected], rel=1e-6)


@pytest.mark.parametrize("formula", ["2 * A", "loss", "-rate_of(A)", "y"])
def test_a_constraint_sees_start_values(save, formula):
    text = f"""
        parameter u = 1.25 in [0, 3]
        parameter c = {formula}
        species A = u; loss: A -> @ 2
        variable y; algebraic y = 2 * A
        constraint c <= 3
        """
    problem = ratelaw.load(save(text)).ir
    static = Problem(static_problem(problem, [problem.constraints[0].expression]))
    assert list(static.evaluate().simulations["simulation"]) == pytest.approx([0.5])


def test_three_step_fits_its_data_at_the_true_values(examples):
    problem = ratelaw.load(examples / "three-step.kin")
    true = dict.fromkeys(problem.objective().ids, 1.0)
    true |= {f"{kind}{n}": 2.0 for kind in ("ni", "na") for n in (1, 2, 3)}
    true |= {f"{kind}{n}": 0.1 for kind in ("V", "k") for n in (4, 5, 6)}
    assert problem.evaluate(true).value < 1e-9
