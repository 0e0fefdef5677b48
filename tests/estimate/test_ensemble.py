import json

import numpy as np
import pandas as pd
import pytest

import ratelaw
from benchmarks.pareto_functions import FUNCTIONS, distance
from ratelaw.compiler.passes.values import with_values
from ratelaw.runtime.estimate.archive import Archive
from ratelaw.runtime.estimate.front import Ensemble
from ratelaw.runtime.problem import Problem


def ranks_of(values):
    return [int(((values <= v).all(axis=1) & (values < v).any(axis=1)).sum()) for v in values]


@pytest.fixture
def conflict(problem):
    """Two experiments that decay at the rates 0.5 and 1."""
    rows = "".join(
        f"{name},{t},{np.exp(-k * t)}\n" for name, k in [("slow", 0.5), ("fast", 1)] for t in (1, 2)
    )
    model = "parameter k in [0.01, 10]\nparameter a = 1\nspecies A = a\nA -> @ k"
    return lambda more="": problem(f"{model}\n{more}", f"experiment,time,A\n{rows}")


def test_incremental_ranks_equal_those_from_scratch():
    values = np.random.default_rng(0).integers(0, 12, (400, 3)).astype(float)
    archive = Archive(3, 4)
    for k, row in enumerate(values):
        archive.add(np.array([k]), row)
    kept = [int(archive.point(k)[0]) for k in range(len(archive))]
    assert dict(zip(kept, archive.ranks, strict=True)) == {
        k: r for k, r in enumerate(ranks_of(values)) if r <= 4
    }


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_fronts_of_the_paper(name):
    function, lower, upper, constraints, _ = FUNCTIONS[name]
    front = ratelaw.ensemble(function, lower, upper, max_evaluations=4000, constraints=constraints)
    assert front.evaluations == 4000 and distance(name, front.objectives) < 1
    for x, values in zip(front.parameters.to_numpy(), front.objectives.to_numpy(), strict=True):
        assert function(x) == values.tolist() and all(min(g(x)) >= 0 for g in constraints)


def test_a_constraint_cuts_the_front():
    function = FUNCTIONS["Schaffer"][0]
    front = ratelaw.ensemble(function, [-10], [10], max_evaluations=2000, constraints=lambda x: 1 - x[0])
    assert 0.999 < front.parameters["x0"].max() <= 1


def test_a_function_that_mostly_returns_nan():
    front = ratelaw.ensemble(lambda x: [x[0], -x[0]] if x[0] > 9.7 else np.nan, [0], [10], 0, 1000)
    assert len(front.ranks) > 50 and front.parameters["x0"].min() > 9.7


def test_binary_and_continuous_variables():
    def function(x):
        assert x[0] in (0, 1)
        return [x[1] ** 2 + x[0], (x[1] - 1) ** 2 + 1 - x[0]]

    def neighbour(x, rng):
        return [rng.integers(2), x[1] + 0.2 * rng.standard_normal()]

    own = {"neighbour": neighbour, "acceptance": lambda rank, _: rank == 0, "cooling": lambda t: t / 2}
    for settings in ({"integers": [0]}, {"start": [0, 0], **own}):
        front = ratelaw.ensemble(function, [0, -2], [1, 2], max_evaluations=1500, **settings)
        assert set(front.parameters["x0"]) == {0, 1} and front.objectives.min().max() < 1e-3


def test_a_problem_its_bands_and_new_conditions(conflict):
    problem = conflict()
    front, again = (ratelaw.ensemble(problem, max_evaluations=1500, workers=workers) for workers in (1, 2))
    assert front.parameters.equals(again.parameters) and list(front.objectives) == ["slow", "fast"]
    assert front.ranks.tolist() == ranks_of(front.objectives.to_numpy())
    rates = front.parameters["k"]
    assert rates[front.ranks == 0].agg(["min", "max"]).tolist() == pytest.approx([0.5, 1], rel=0.01)
    bands = front.simulate([2], ["A"], experiment="slow", parameters={"a": 3}, level=1, members=None)
    curves = 3 * np.exp(-2 * rates)
    expected = [curves.mean(), curves.min(), curves.max()]
    assert bands.loc[0, ["mean", "lower", "upper"]].tolist() == pytest.approx(expected, rel=1e-5)


def test_objectives_add_up_to_that_of_the_fit_with_priors(conflict):
    problem = conflict("noise ~ normal(0.1)\nprior k ~ normal(1, 0.3)")
    front = ratelaw.ensemble(problem, max_evaluations=600, objectives={"one": ["slow"], "two": ["fast"]})
    sums = front.objectives.sum(axis=1)
    assert sums[0] == pytest.approx(problem.evaluate(front.parameters.iloc[0]).value, abs=1e-5)
    assert sums.min() == pytest.approx(ratelaw.fit(problem).value, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_front_is_not_that_of_a_local_minimum(pinene, seed):
    front = ratelaw.ensemble(pinene, seed=seed, max_evaluations=3000)
    assert front.objectives.sum(axis=1).min() == pytest.approx(19.872167, abs=1e-3)


def test_one_objective_is_refused(decay):
    with pytest.raises(ratelaw.InputError, match="two or more objectives"):
        ratelaw.ensemble(decay("parameter a, k in [0.1, 3]"))


def test_resuming_with_a_problem_changed_in_python_is_refused(conflict, tmp_path):
    problem, run = conflict(), tmp_path / "run"
    ratelaw.ensemble(problem, max_evaluations=300, out=run)
    with pytest.raises(ratelaw.InputError, match="the problem has changed"):
        ratelaw.ensemble(Problem(with_values(problem.ir, {"a": 2})), out=run, resume=True)


def test_the_command_and_its_resumption(command, conflict, tmp_path):
    conflict()
    run = tmp_path / "run"
    arguments = ("--max-evaluations", 300, "--chains", 4, "--times", "0:2:1", "--out", run, "--json")
    front = Ensemble.from_dict(json.loads(command("ensemble", tmp_path / "model.kin", *arguments)[1]))
    bands = pd.read_csv(run / "bands.csv").query("experiment == 'slow'")
    assert bands["mean"].iloc[1] == pytest.approx(np.exp(-front.parameters["k"]).mean(), rel=1e-5)
    journal = (run / "journal.log").read_bytes()
    (run / "journal.log").write_bytes(journal[: len(journal) // 2])
    resumed = Ensemble.from_dict(json.loads(command("ensemble", run, "--resume", "--json")[1]))
    assert resumed.parameters.equals(front.parameters)
