import math

import numpy as np
import pytest

import ratelaw
from benchmarks import small_models as small
from benchmarks.small_models import DECAY, LINE, SIGMA, decay_data, line_data, problem_of

LATER = "experiment default until 8 { predict later: at(A, 8) }\n"


@pytest.mark.parametrize("sigma", [0.4, None])
def test_intervals_match_brute_force(sigma):
    data = decay_data(1, count=12, sigma=0.4)
    found = ratelaw.profile(problem_of(DECAY + LATER, data), names=["k", "A0", "later"], noise=sigma)
    expected = small.decay_intervals(data, sigma, 8)
    assert found.intervals.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-3)
    assert set(found.verdicts) == {"identifiable"}
    assert found.improved
    assert "not an optimum" in found.notes[0]
    assert type(found).from_dict(found.to_dict()).to_dict() == found.to_dict()


def test_a_linear_model_has_fishers_intervals():
    problem = problem_of(LINE + f"noise y ~ normal({SIGMA})", line_data(2))
    found = ratelaw.profile(problem, level=0.9)
    fisher = ratelaw.identify(problem, found.parameters, level=0.9)
    assert small.worst_miss(found.intervals, fisher.intervals) < 1e-5
    assert not ratelaw.profile(problem, found.parameters).improved


def test_a_prior_is_profiled_with_the_likelihood():
    data = {"time": np.arange(4.0), "y": np.full(4, 2.0)}
    text = "parameter m = 3 in [-9, 9]\nvariable y = m\ny' = 0\nnoise y ~ normal(1)\nprior m ~ normal(3, 0.5)"
    ends = ratelaw.profile(problem_of(text, data)).intervals.loc["m"]
    assert ends.tolist() == pytest.approx([2.5 - 1.959964 / 8**0.5, 2.5 + 1.959964 / 8**0.5], 1e-5)


def test_verdicts():
    text = """
    parameter a = 2, b = 0.25, fast = 100 in [1e-4, 1e4]
    species S = 3, A
    S -> A @ fast
    A -> @ a * b
    noise A ~ normal(0.1)
    predict product: a * b
    """
    data = {"time": np.arange(1.0, 7), "A": 3 * np.exp(-0.5 * np.arange(1.0, 7))}
    found = ratelaw.profile(problem_of(text, data), names=["a", "b", "fast", "product"])
    assert found.verdicts.tolist() == ["flat", "flat", "bounded on one side", "identifiable"]
    assert found.intervals.loc["fast", "upper"] == math.inf
    assert "Only the bounds of b, not the data, stop a at " in str(found)


def test_a_constraint_narrows_the_intervals():
    best, covariance = small.line_solution(data := line_data(3))
    text = LINE + f"noise y ~ normal({SIGMA})\nconstraint b <= {best[1]:.17g}"
    found = ratelaw.profile(problem_of(text, data), {"a": best[0], "b": best[1] - 0.01})
    # To lower a, b would have to rise, so it stays at its limit.
    errors = [-SIGMA / len(data["y"]) ** 0.5, covariance[0, 0] ** 0.5]
    assert (found.intervals.loc["a"] - best[0]).tolist() == pytest.approx(1.959964 * np.array(errors), 1e-3)
    assert found.intervals.loc["b", "upper"] == math.inf


def test_a_better_valley_on_the_way_is_taken():
    text = "parameter p = -1 in [-3, 3]\nobservable u = p^2\nobservable v = p\nnoise ~ normal(1)"
    data = {"time": np.zeros(2), "u": np.full(2, 1.3), "v": np.array([0.3, np.nan])}
    problem = problem_of(text + "\nspecies A", data)
    found = ratelaw.profile(problem)
    grid = np.linspace(-3, 3, 600001)
    cost = (grid**2 - 1.3) ** 2 + (grid - 0.3) ** 2 / 2
    inside = grid[cost <= cost.min() + small.RISE]
    assert found.improved
    assert found.parameters["p"] == pytest.approx(grid[cost.argmin()], abs=1e-3)
    assert found.intervals.loc["p"].tolist() == pytest.approx([inside[0], inside[-1]], abs=1e-3)


def test_a_failed_integration_gives_no_end():
    # z blows up before the measurement once k is above 1, which the data on y allow.
    text = "parameter k = 0.9 in [0, 5]\nvariable z = 1, y = k\nz' = k * z^2\ny' = 0\nnoise y ~ normal(0.2)"
    found = ratelaw.profile(problem_of(text, {"time": np.ones(1), "y": np.full(1, 0.9)}))
    assert found.intervals.loc["k", "lower"] == pytest.approx(0.9 - 0.2 * 1.959964, 1e-5)
    assert math.isnan(found.intervals.loc["k", "upper"])
    assert found.verdicts["k"] == "incomplete"
    assert "upper end of k is not known: the model cannot be evaluated" in str(found)


def test_a_narrow_valley_between_failures_is_followed():
    # The model exists only where b is within 2e-6 of a^2, and on that curve only u costs anything.
    text = "parameter a = 1, b = 1 in [-9, 9]\nobservable u = a\nobservable v = atanh((b - a^2) / 2e-6)"
    problem = problem_of(text + "\nspecies A\nnoise ~ normal(0.1)", {"time": [0], "u": [1], "v": [0]})
    ends = ratelaw.profile(problem, names="a").intervals.loc["a"]
    assert (ends - 1).tolist() == pytest.approx([-0.1959964, 0.1959964], 1e-4)


def test_few_degrees_of_freedom_are_pointed_out():
    assert "too narrow" in " ".join(ratelaw.profile(problem_of(DECAY, decay_data(0, count=4))).notes)


def test_an_exact_fit_needs_stated_noise():
    with pytest.raises(ratelaw.InputError, match="fit is exact"):
        ratelaw.profile(problem_of(DECAY, decay_data(0, sigma=0)))


def test_running_out_of_time_gives_no_ends():
    found = ratelaw.profile(problem_of(DECAY, decay_data(0)), max_time=1e-9)
    assert set(found.verdicts) == {"incomplete"}


def test_workers_do_not_change_the_result():
    problem = problem_of(DECAY, decay_data(4))
    assert ratelaw.profile(problem, workers=1).to_dict() == ratelaw.profile(problem, workers=2).to_dict()


def test_a_cluster_gives_the_same():
    distributed = pytest.importorskip("distributed")
    problem = problem_of(DECAY + LATER, decay_data(4))
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        found = ratelaw.profile(problem, names=["k", "later"], workers=client)
    assert small.worst_miss(found.intervals, ratelaw.profile(problem, names=["k", "later"]).intervals) < 1e-5


@pytest.mark.parametrize("analysis", [ratelaw.profile, ratelaw.bootstrap])
@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize(
    ("bounds", "end", "said"), [("2.995, 9", "lower", 2.995), ("1, 3.005", "upper", 3.005)]
)
def test_a_bound_that_ends_an_interval_is_named(analysis, scale, bounds, end, said):
    text = f"parameter m = 3 in [{bounds}] {scale}\nvariable y = m\ny' = 0\nnoise y ~ normal(0.01)"
    found = analysis(problem_of(text, {"time": np.arange(4.0), "y": 3 + 0.01 * np.array([1, -1, 1, -1])}))
    assert np.isinf(found.intervals.loc["m"]).tolist() == [end == "lower", end == "upper"]
    (note,) = found.notes
    assert f"for m ({end} bound {said})." in note
    assert "nothing is known beyond" in note
