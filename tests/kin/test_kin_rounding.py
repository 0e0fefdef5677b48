"""Quotients, logarithms and roots that are whole come out whole, in every format."""

import math
import pickle
import runpy

import numpy as np
import pytest

import ratelaw
from benchmarks.small_models import problem_of
from ratelaw.compiler import ir
from ratelaw.compiler.backend.lower import System
from ratelaw.compiler.readers.petab.formulas import translate
from ratelaw.errors import Span

COUNTS = np.arange(1, 200)
POWERS = np.arange(1, 16)
#: A formula, times, and its values at those.
WHOLE = [
    ("time / 24.5", 24.5 * COUNTS, COUNTS),
    ("time / -24.5", 24.5 * COUNTS, -COUNTS),
    ("time / (12.25 * two)", 24.5 * COUNTS, COUNTS),
    ("(time - 0.5) / 49", 49 * COUNTS + 0.5, COUNTS),
    ("2.5 * time / 49", 98 * COUNTS, 5 * COUNTS),
    ("time / 49 * 2.5", 98 * COUNTS, 5 * COUNTS),
    ("quotient(time, 24.5) + rem(time, 24.5)", 24.5 * COUNTS, COUNTS),
    ("log10(time)", 10.0**POWERS, POWERS),
    ("log10(1 / time)", 10.0**POWERS, -POWERS),
    ("log2(time)", 2.0 ** COUNTS[:60], COUNTS[:60]),
    ("log(time, 3)", 3.0**POWERS, POWERS),
    ("log(time, two + 3)", 5.0**POWERS, POWERS),
    ("root(3, time)", COUNTS**3, COUNTS),
    ("root(two + 3, time)", COUNTS**5, COUNTS),
]


@pytest.mark.parametrize("ending", ["", "kin", "xml", "py"])
def test_whole_results_are_exact(ending, tmp_path):
    lines = [f"observable y{k} = {formula}" for k, (formula, _, _) in enumerate(WHOLE)]
    problem = problem_of("\n".join(["parameter two = 2", "variable x", "x' = 0", *lines]))
    if ending:
        problem.export(path := tmp_path / f"out.{ending}")
    if ending == "py":
        module = runpy.run_path(str(path))
    else:
        problem = ratelaw.load(path) if ending else pickle.loads(pickle.dumps(problem))
    for k, (formula, times, expected) in enumerate(WHOLE):
        if ending == "py":
            found = [module["observables"](float(time), [0], module["VALUES"])[k] for time in times]
        else:
            found = problem.simulate(times, [f"y{k}"])[f"y{k}"].tolist()
        assert found == expected.tolist(), formula


def test_petab_divides_alike():
    problem = problem_of("parameter k = 1\nlet y = 3 / 2 * k / 24.5")
    formula = translate("3 / 2 * k / 24.5", Span(""), lambda name, _: ir.symbol(name))
    assert formula == problem.ir.model.assignments[0].expression


@pytest.mark.parametrize(
    ("formula", "state", "expected"),
    [("x / 24.5", 24.5, 1), ("x / 49", 49, 1), ("log10(x)", 1000, 3), ("root(3, x)", 1000, 10)],
)
def test_a_rate_rounds_a_resting_state_the_right_way(formula, state, expected):
    problem = problem_of(
        f"variable x = {state}, y\nlet q = {formula}\nx' = 0\ny' = floor(q) + (q >= {expected})"
    )
    assert problem.simulate([1], ["y"])["y"].item() == pytest.approx(expected + 1)


@pytest.mark.parametrize("period", [24.5, 49, 0.375])
def test_an_event_is_on_time_at_each_multiple(period):
    count = f"floor(time / {period})"
    problem = problem_of(f"variable x, doses\nx' = {count}\nwhen {count} > doses: doses = doses + 1")
    table = problem.simulate(period * COUNTS, ["x", "doses"])
    assert table["doses"].tolist() == COUNTS.tolist()
    assert table["x"].to_numpy() == pytest.approx(period * COUNTS * (COUNTS - 1) / 2, abs=1e-6)


def test_a_smooth_rate_neither_divides_by_a_literal_nor_corrects():
    system = System(problem_of("variable x = 1\nx' = -x / 24.5 + log10(x) + root(3, x)").ir, [])
    operations = {system.graph.operation[node] for node in system.graph.below(system.rates.values)}
    assert operations.isdisjoint(("div", "corrected"))


def test_slopes_at_whole_results(tmp_path):
    (tmp_path / "d.csv").write_text("time,y,z\n0,0,0\n")
    (tmp_path / "m.kin").write_text(
        "parameter a = 1000 in [0, 2000]\nparameter b = 10 in [0, 20]\nparameter n = 3 in [0, 9]\n"
        "variable u = a, v = b\nu' = log(a, b)\nv' = root(n, a)\n"
        'observable y = log(u, v)\nobservable z = root(n, u)\ndata "d.csv"'
    )
    problem = ratelaw.load(tmp_path / "m.kin")
    ln10 = math.log(10)
    expected = np.array([[1e-3 / ln10, -0.3 / ln10, 0], [1 / 300, 0, -10 * ln10 / 3]])
    assert problem.objective().linearise([1000, 10, 3]).jacobian == pytest.approx(expected)
    problem.export(tmp_path / "m.py")
    module = runpy.run_path(str(tmp_path / "m.py"))
    assert module["parameter_jacobian"](0, [1000, 10], module["VALUES"]) == pytest.approx(expected)
