"""The objective as users and optimisers meet it."""

import math
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracle import random_network
from scipy import optimize, stats

import ratelaw

DECAY = "parameter k = 0.5 in [0.01, 100]\nparameter x0 = 2\nspecies x = x0\nx -> @ k\n"
TIMES, DATA = np.array([1.0, 2.0]), np.array([1.1, 0.9])
ROWS = "time,x\n1,1.1\n2,0.9"
MEANS = 2 * np.exp(-0.5 * TIMES)

DENSITIES = {
    "normal(0.3)": stats.norm(MEANS, 0.3),
    "normal(0.1 * x)": stats.norm(MEANS, 0.1 * MEANS),
    "laplace(0.3)": stats.laplace(MEANS, 0.3),
    "log_normal(0.3)": stats.lognorm(0.3, scale=MEANS),
    "log10_normal(0.3)": stats.lognorm(0.3 * math.log(10), scale=MEANS),
    "log_laplace(0.3)": stats.loglaplace(1 / 0.3, scale=MEANS),
}


@pytest.mark.parametrize("noise", DENSITIES)
def test_likelihood_is_the_density_of_the_data(kin, noise):
    at = kin(f"{DECAY}noise ~ {noise}", ROWS).evaluate()
    assert at.nllh == at.value == pytest.approx(-DENSITIES[noise].logpdf(DATA).sum(), abs=1e-6)
    assert at.kind == "negative log-likelihood"


def test_without_noise_it_is_the_sum_of_squares(kin):
    problem = kin(DECAY, ROWS)
    at = problem.evaluate({"k": 1, "x0": 3})
    assert at.value == pytest.approx(((3 * np.exp(-TIMES) - DATA) ** 2).sum(), rel=1e-7)
    assert at.kind == "sum of squares"
    assert list(at.simulations["simulation"]) == pytest.approx(3 * np.exp(-TIMES))


def test_priors_can_be_left_out(kin):
    problem = kin(f"{DECAY}noise ~ normal(1)\nprior k ~ gamma(2, 3)", ROWS)
    x, log_prior = problem.objective().nominal, stats.gamma(2, scale=3).logpdf(0.5)
    assert problem.objective(priors=False)(x) - problem.objective()(x) == pytest.approx(log_prior)
    assert problem.evaluate().log_prior == pytest.approx(log_prior)


def test_a_prior_that_rules_a_value_out_is_not_dropped(kin):
    problem = kin(DECAY.replace("0.01", "0") + "noise ~ normal(1)\nprior k ~ log_normal(0, 1)", ROWS)
    at = problem.evaluate({"k": 0})
    assert (at.value, at.log_prior, problem.objective()([0])) == (math.inf, -math.inf, math.inf)


def test_a_prior_is_not_evaluated_at_zero_in_place_of_a_negative_value(kin):
    with pytest.raises(ratelaw.InputError, match="`k` has a prior and a logarithmic scale"):
        kin(f"{DECAY}noise ~ normal(1)\nprior k ~ normal(0, 1)", ROWS).evaluate({"k": -1})


def test_it_works_when_python_drops_assertions(tmp_path):
    (path := tmp_path / "model.kin").write_text(DECAY)
    script = "import ratelaw, sys; print(ratelaw.load(sys.argv[1]).simulate([2]).x[0])"
    done = subprocess.run([sys.executable, "-O", "-c", script, path], capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(MEANS[1])


@pytest.fixture
def experiments(kin):
    text = random_network(1, 8, 24) + "\nparameter u = 0\n-> X0 @ u\nwhen X0 > 2 after 0.1: X0 = 1"
    rows = [f"{e},{e % 4},{t},0.5,1" for e in range(6) for t in (0.5, 3)]
    return kin(text, "\n".join(["experiment,u,time,X0,X3", *rows]))


def test_identical_experiments_run_once(experiments):
    assert len(experiments._likelihood.plan.groups) == 4


def test_an_evaluation_leaves_no_trace_on_the_next(experiments):
    objective = experiments.objective()
    a = objective.nominal
    first = objective(a), *objective.value_and_gradient(a)
    for other in (a + 1, a * math.nan, a + 400):
        objective.value_gradient_curvature(other)
        objective.value_and_gradient(other)
    again = objective(a), *objective.value_and_gradient(a)
    assert first[:2] == again[:2]
    assert first[2].tobytes() == again[2].tobytes()


def test_threads_batches_and_pickles_give_the_same_bits(experiments):
    objective = experiments.objective()
    points = objective.nominal + np.random.default_rng(0).normal(size=(20, len(objective.ids)))
    points[7] = math.nan
    values = [objective(x) for x in points]
    gradients = np.array([objective.value_and_gradient(x)[1] for x in points])
    split = pickle.loads(pickle.dumps(experiments.objective(workers=2)))
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(objective, points)) == values
    assert [split(x) for x in points] == list(objective.values(points, workers=2)) == values
    np.testing.assert_array_equal([split.value_and_gradient(x)[1] for x in points], gradients)
    np.testing.assert_array_equal(experiments.objective().values_and_gradients(points)[1], gradients)
    assert values[7] == math.inf


def test_an_infinite_objective_can_be_explained(kin):
    text = "parameter k = 0.1 in [0, 9]\nvariable x = 1\nx' = k * x^2"
    objective = kin(text, "experiment,time,x\nfirst,2,1").objective()
    assert objective.explain([0.1]) is None
    assert objective([4.0]) == objective.value_and_gradient([4.0])[0] == math.inf
    assert "experiment `first` failed at time 0.25: the steps shrank to nothing at `x`" in objective.explain(
        [4.0]
    )


def test_noise_that_vanishes_names_its_row(kin):
    problem = kin("species x\n-> x @ 1\nnoise ~ normal(0.1 * x)", "time,x\n1,1\n0,0.1")
    with pytest.raises(ratelaw.SimulationError, match=r"data.csv:3.*the noise of `x` at time 0 is 0"):
        problem.evaluate()


def test_a_logarithm_is_followed_below_the_absolute_tolerance(kin):
    objective = kin(f"{DECAY}noise ~ log_normal(1)", "time,x\n1,1\n2,1").objective()
    assert np.isfinite(objective.values(np.log10(np.linspace(10, 35, 50))[:, None])).all()


def test_it_works_unchanged_with_scipy(kin):
    objective = kin(DECAY, f"time,x\n1,{2 * math.exp(-0.3)}").objective()
    bounds = list(zip(objective.lower, objective.upper, strict=True))
    found = optimize.minimize(
        objective.value_and_gradient, objective.nominal, jac=True, bounds=bounds, tol=1e-14
    )
    assert objective.to_natural(found.x) == pytest.approx(0.3, rel=1e-4)


MISUSE = {
    "length": (lambda p: p.objective()([1, 2]), "a vector of 1 values"),
    "text": (lambda p: p.objective()(["fast"]), "must hold numbers"),
    "tolerance": (lambda p: p.objective(rtol=0), "rtol must be at least"),
    "name": (lambda p: p.evaluate({"x00": 1}), "did you mean `x0`"),
    "value": (lambda p: p.evaluate({"k": "fast"}), "`k` must be a number"),
    "selection": (lambda p: p.simulate([1], select=["X"]), "did you mean `x`"),
    "time": (lambda p: p.simulate([-1]), "the time -1"),
    "no tolerance": (lambda p: p.simulate([1], rtol=None), "rtol must be a number"),
    "steps": (lambda p: p.simulate([1], max_steps=math.inf), "max_steps must be a whole number"),
    "no names": (lambda p: p.evaluate([1, 2]), "names with numbers"),
    "index": (lambda p: p.simulate([1], select=[0]), "there is no `0` to select"),
    "path": (lambda p: ratelaw.load(p), "expected the path of a file"),
}


@pytest.mark.parametrize(("call", "message"), MISUSE.values(), ids=MISUSE)
def test_misuse_is_named(kin, call, message):
    with pytest.raises(ratelaw.InputError, match=message):
        call(kin(DECAY, ROWS))


def test_all_faults_of_a_problem_come_at_once(kin):
    with pytest.raises(ratelaw.InputError) as caught:
        kin("parameter k in [2, 1]\nlet a = b\nlet b = a\nvariable x\nx' = k * a * typo")
    messages = [(fault.span.line, fault.message) for fault in caught.value.diagnostics]
    assert messages == [
        (1, "the bounds of `k` are reversed: 2 is above 1"),
        (2, "`a` is defined in a circle: a -> b -> a"),
        (5, "unknown name `typo`"),
    ]
