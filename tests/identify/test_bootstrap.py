import math

import numpy as np
import pytest

import ratelaw
from benchmarks import small_models as small
from benchmarks.small_models import DECAY, LINE, SIGMA, decay_data, line_data, problem_of


@pytest.mark.parametrize("noise", [SIGMA, None])
def test_a_linear_model_has_fishers_intervals(noise):
    problem = problem_of(LINE, line_data(0, count=7))
    found = ratelaw.bootstrap(problem, samples=6000, noise=noise)
    fisher = ratelaw.identify(problem, found.parameters, noise=noise)
    # Student's quantile for 5 degrees of freedom is 31 % above the normal one.
    assert small.worst_miss(found.intervals, fisher.intervals) < 0.06


def test_bands_and_predictions_of_a_line():
    best, covariance = small.line_solution(data := line_data(1))
    problem = problem_of(LINE + "experiment default until 5 { predict end: final(y) }", data)
    found = ratelaw.bootstrap(problem, samples=4000, noise=SIGMA, times=[1.5, 5])
    rows = np.array([[1, 1.5], [1, 5]])
    half = 1.959964 * np.sqrt((rows @ covariance @ rows.T).diagonal())
    assert found.bands["value"].tolist() == pytest.approx(rows @ best)
    assert (found.bands["upper"] - found.bands["value"]).tolist() == pytest.approx(half, 0.06)
    assert found.intervals.loc["end"].tolist() == pytest.approx(
        found.bands.loc[1, ["lower", "upper"]].tolist()
    )
    assert type(found).from_dict(found.to_dict()).to_dict() == found.to_dict()


def test_logarithmic_noise_is_drawn_on_its_scale():
    text = "parameter m = 3 in [0.01, 100]\nvariable y = m\ny' = 0\nnoise y ~ log10_normal(0.2)"
    found = ratelaw.bootstrap(problem_of(text, {"time": np.arange(4.0), "y": np.full(4, 3.0)}), samples=4000)
    assert np.log10(found.intervals.loc["m"] / 3).tolist() == pytest.approx([-0.196, 0.196], 0.06)


def test_what_the_data_do_not_see_is_not_reported_as_certain():
    text = DECAY.replace("A -> @ k", "parameter c = 1 in [0.1, 10]\nspecies B\nA -> (c) B @ k")
    found = ratelaw.bootstrap(problem_of(text, decay_data(0)), samples=100, times=[1], select=["A", "B"])
    assert found.intervals.loc["c"].tolist() == [-math.inf, math.inf]
    assert np.isfinite(found.bands["upper"]).tolist() == [True, False]


@pytest.mark.parametrize(("bound", "is_open"), [("inf", False), ("3.02", False), ("3.005", True)])
def test_only_a_bound_that_is_reached_makes_an_end_infinite(bound, is_open):
    text = f"parameter m = 3 in [0.01, {bound}] log\nvariable y = m\ny' = 0\nnoise y ~ normal(0.01)"
    found = ratelaw.bootstrap(problem_of(text, {"time": np.arange(4.0), "y": np.full(4, 3.0)}))
    expected = [-0.0098, math.inf if is_open else 0.0098]
    assert (found.intervals.loc["m"] - 3).tolist() == pytest.approx(expected, 0.1)


def test_refits_keep_to_constraints():
    found = ratelaw.bootstrap(problem_of(DECAY + "constraint k * A0 <= 1.5", decay_data(0)), samples=80)
    assert found.failures == 0
    assert (found.samples["k"] * found.samples["A0"]).max() == pytest.approx(1.5, 1e-9)


def test_priors_are_refused_by_name():
    with pytest.raises(ratelaw.UnsupportedError, match="prior of `k`"):
        ratelaw.bootstrap(problem_of(DECAY + "noise ~ normal(1)\nprior k ~ normal(1, 1)", decay_data(0)))


def test_the_seed_alone_decides():
    problem = problem_of(DECAY, decay_data(0))
    one, two, other = (
        ratelaw.bootstrap(problem, samples=120, seed=s, workers=w) for s, w in [(0, 1), (0, 2), (1, 1)]
    )
    assert one.samples.equals(two.samples)
    assert not one.samples.equals(other.samples)
