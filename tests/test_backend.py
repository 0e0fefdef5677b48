"""The numbers that compiled formulas give where rounding decides."""

import math

import numpy as np
import pytest
from scipy import stats

import ratelaw
from benchmarks.small_models import problem_of

TIMES = np.arange(200)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("floor(time / period)", TIMES // 49),
        ("floor(time / 49)", TIMES // 49),
        ("rem(time, period)", TIMES % 49),
        ("time / period >= 2", TIMES >= 98),
        ("floor((time - 10) / 3)", (TIMES - 10) // 3),
        ("floor((time - first) / 24)", (TIMES - 1) // 24),
        ("ceil(5 * time / period)", -(-5 * TIMES // 49)),
    ],
)
def test_a_quotient_that_is_whole_is_not_rounded_the_wrong_way(formula, expected):
    problem = problem_of(f"parameter period = 49, first = 1\nvariable x\nx' = 1\nlet y = {formula}")
    assert problem.simulate(TIMES, ["y"])["y"].tolist() == expected.tolist()


def test_the_dynamics_round_as_the_outputs_do():
    problem = problem_of(
        """
        parameter n = 13
        variable x, doses
        x' = floor((n - 10) / 3)
        when floor((time - 10) / 3) > doses: doses = floor((time - 10) / 3)
        """
    )
    table = problem.simulate(TIMES, ["x", "doses"])
    assert table["x"].to_numpy() == pytest.approx(TIMES)
    assert table["doses"].tolist() == np.maximum((TIMES - 10) // 3, 0).tolist()


def with_prior(prior, tmp_path):
    (tmp_path / "data.csv").write_text("time,x\n1,1\n")
    lines = ["parameter k = 2 in [0, 9]", "variable x", "x' = k", "noise ~ normal(1)", 'data "data.csv"']
    (tmp_path / "model.kin").write_text("\n".join([*lines, f"prior k ~ {prior}"]))
    return ratelaw.load(tmp_path / "model.kin")


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ("log_normal(1, 0.5)", stats.lognorm(0.5, scale=math.e)),
        ("log_laplace(1, 0.5)", stats.loglaplace(2, scale=math.e)),
    ],
)
def test_priors_of_a_logarithm(prior, law, tmp_path):
    problem = with_prior(f"{prior} truncated", tmp_path)
    assert problem.evaluate().log_prior == pytest.approx(law.logpdf(2) - law.logcdf(9), rel=1e-12)
    assert problem.evaluate({"k": 0}).value == math.inf


def test_a_prior_far_outside_the_bounds_is_refused(tmp_path):
    with pytest.raises(ratelaw.InputError, match="gives no probability"):
        with_prior("log_normal(1000, 1) truncated", tmp_path).evaluate()
