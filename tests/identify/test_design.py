import numpy as np
import pytest

import ratelaw
from benchmarks.small_models import DECAY, SIGMA, decay_data, problem_of

GRID = np.arange(0, 801) / 100


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
def test_a_decay_is_best_measured_at_its_time_constant(criterion):
    problem = problem_of("parameter k = 0.4 in [0.01, 10]\nspecies A = 1\nA -> @ k")
    assert ratelaw.design(problem, criterion=criterion, times=GRID).chosen["time"][0] == 2.5


def test_with_an_unknown_amount_the_start_is_measured_too():
    assert ratelaw.design(problem_of(DECAY), times=GRID, count=2, noise=SIGMA).chosen["time"].tolist() == [
        0,
        2,
    ]


@pytest.mark.parametrize("aim", ["D", "A", "E", "later"])
def test_gains_match_the_closed_form(aim):
    def rows(times):
        """By log k and log A0, for noise of 0.05 + 0.1 A: of the mean, then of the noise."""
        amount = 3 * np.exp(-0.5 * times)
        by_mean = np.column_stack([-0.5 * times * amount, amount]) / (0.05 + 0.1 * amount)[:, None]
        return np.vstack([by_mean, 0.1 * 2**0.5 * by_mean])

    def measure(times):
        covariance, slope = np.linalg.inv(rows(times).T @ rows(times)), np.array([-4.0, 1.0])
        measures = {"D": np.linalg.det, "A": np.trace, "E": lambda c: np.linalg.eigvalsh(c)[-1]}
        return measures.get(aim, lambda c: slope @ c @ slope)(covariance) ** 0.5

    data = decay_data(0, count=5)
    text = DECAY + "noise A ~ normal(0.05 + 0.1 * A)\nexperiment default until 8 { predict later: final(A) }"
    choice = {"prediction": aim} if aim == "later" else {"criterion": aim}
    found = ratelaw.design(problem_of(text, data), times=GRID[::50], **choice)
    expected = [measure(data["time"]) / measure(np.append(data["time"], t)) for t in found.candidates["time"]]
    assert found.candidates["gain"].tolist() == pytest.approx(expected, 1e-5)
    assert found.candidates["gain"].is_monotonic_decreasing


def test_it_finds_the_observable_that_breaks_a_tie():
    text = "parameter a = 0.3, b = 0.2 in [0.01, 10]\nspecies A = 3, B, C\nA -> B @ a\nA -> C @ b"
    found = ratelaw.design(problem_of(text, decay_data(0)), observables=["A", "B"])
    assert found.chosen["observable"][0] == "B"
    assert "determine a and b" in " ".join(ratelaw.design(problem_of(text, decay_data(0))).notes)


def test_a_logarithm_of_zero_is_no_candidate():
    text = "parameter k = 1 in [0.01, 10]\nspecies A = 1, B\nA -> B @ k\nnoise B ~ log_normal(0.1)"
    found = ratelaw.design(problem_of(text), times=[0, 1, 2])
    assert found.candidates["time"].tolist() == [1, 2]
    assert "1 of the planned measurements are left out" in found.notes[0]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"criterion": "G"}, "criterion D, A or E"),
        ({"observables": ["a"], "times": [1]}, "did you mean `A`"),
        ({"prediction": "x", "times": [1]}, "no prediction `x`"),
        ({"times": [-1]}, "before the start"),
        ({"count": 1.5}, "whole number"),
        ({}, "give the times"),
    ],
)
def test_bad_requests(request_, message):
    with pytest.raises(ratelaw.InputError, match=message):
        ratelaw.design(problem_of(DECAY), **request_)
