import json

import numpy as np
import pytest

import ratelaw
from ratelaw.runtime.estimate.methods import METHODS
from ratelaw.runtime.estimate.result import Fit, Status

BOTH = "parameter a, k in [0.01, 10]"


@pytest.mark.parametrize("seed", range(3))
def test_pinene_stops_by_itself_at_the_optimum(pinene, seed):
    found = ratelaw.fit(pinene, seed=seed)
    assert found.status is Status.CONVERGED and found.independent_hits > 1
    assert found.value == pytest.approx(19.872167, abs=1e-5)
    assert found.value == pinene.objective()(found.x)


def test_scatter_search_solves_pinene(pinene):
    assert ratelaw.fit(pinene, "scatter").value == pytest.approx(19.872167, abs=1e-5)


def test_boehm_from_random_starts(data):
    problem = ratelaw.load(data / "petab-benchmarks/Boehm_JProteomeRes2014/Boehm_JProteomeRes2014.yaml")
    found = ratelaw.fit(problem, start="random", target=138.2221)
    assert found.status is Status.TARGET_REACHED and found.value == pytest.approx(138.222, abs=1e-3)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"local"}))
def test_workers_do_not_change_the_result(pinene, method, monkeypatch):
    monkeypatch.setattr("ratelaw.runtime.estimate.driver.WORTH_A_THREAD", -1.0)
    budget = 9000 if method == "auto" else 1200
    one, two = (ratelaw.fit(pinene, method, 3, workers, max_evaluations=budget) for workers in (1, 2))
    assert one.x.tolist() == two.x.tolist() and one.evaluations == two.evaluations <= budget
    assert one.history["value"].tolist() == two.history["value"].tolist()


@pytest.mark.parametrize("budget", [1, 2, 3, 7, 25])
def test_tiny_budgets(pinene, budget):
    assert ratelaw.fit(pinene, max_evaluations=budget).evaluations <= budget


def test_random_starts_ignore_the_nominal_values(decay):
    exact, other = (decay(f"parameter a = {a}, k = 0.5 in [0.01, 10]") for a in (2, 3))
    assert ratelaw.fit(exact, max_evaluations=1).value < 1e-12
    first, second = (ratelaw.fit(p, max_evaluations=30, start="random") for p in (exact, other))
    assert first.history["value"].tolist() == second.history["value"].tolist()


def test_polish_stays_within_the_budget(decay):
    found = ratelaw.fit(decay(BOTH), "dds", max_evaluations=200, polish=True)
    assert found.evaluations <= 200 and found.parameters.tolist() == pytest.approx([2, 0.5], rel=1e-5)


def test_a_curved_constraint_gives_the_projection(problem):
    model = "parameter a, b in [-3, 3]\nparameter r = 0.5, d = 2 * r\nconstraint a^2 + b^2 <= d\n"
    circle = problem(model + "observable u = a\nobservable v = b", "time,u,v\n0,3,4\n")
    for method, polish in [("auto", False), ("scatter", False), ("dops", True)]:
        found = ratelaw.fit(circle, method, max_evaluations=1000, polish=polish)
        assert found.x @ found.x <= 1 and found.x == pytest.approx([0.6, 0.8], abs=1e-5)


def test_a_constraint_on_a_dynamic_model(decay):
    found = ratelaw.fit(decay(f"{BOTH}\nconstraint k / 2 >= 0.5"), options={"patience": 10})
    times = np.arange(5)
    expected = 2 * np.exp(-1.5 * times).sum() / np.exp(-2.0 * times).sum()
    assert found.parameters["k"] >= 1 and found.parameters.tolist() == pytest.approx([expected, 1], rel=1e-5)


def test_bounds_of_no_width_and_at_the_optimum(decay):
    found = ratelaw.fit(decay("parameter a in [2, 2]\nparameter k in [0.001, 0.3]"))
    assert found.parameters.tolist() == pytest.approx([2, 0.3]) and found.parameters["k"] <= 0.3
    assert found.at_bounds == ("a", "k")


def test_failed_points_cost_only_themselves(problem):
    model = "parameter k in [0, 10]\nvariable z = 1\nz' = k * z^2"  # blows up before time 1 if k > 1
    assert ratelaw.fit(problem(model, "time,z\n1,2\n")).parameters["k"] == pytest.approx(0.5, rel=1e-5)


def test_a_fit_in_which_every_point_fails_says_why(problem):
    model = "parameter k in [2, 10]\nvariable z = 1\nz' = k * z^2"
    with pytest.raises(ratelaw.SimulationError, match=r"none of the \d+ points.*failed at time.*`z`"):
        ratelaw.fit(problem(model, "time,z\n1,2\n"), max_evaluations=50)


@pytest.mark.parametrize(
    ("head", "arguments", "message"),
    [
        ("parameter a = 1, k = 1", {}, "nothing to estimate"),
        (f"{BOTH}\nconstraint a + k >= 30", {"max_evaluations": 50}, "meets the constraints"),
        (BOTH, {"method": "dop"}, "did you mean `dops`"),
        (BOTH, {"method": "local"}, "starting value for `a`"),
        (BOTH, {"method": "dops", "options": {"particle": 3}}, "did you mean `particles`"),
        (BOTH, {"method": "dops", "options": {"particles": 2.5}}, "positive whole number"),
        (BOTH, {"max_time": float("nan")}, "max_time must be"),
        (BOTH, {"max_evaluations": 0}, "max_evaluations must be"),
        (BOTH, {"workers": 0}, "workers must be"),
        (BOTH, {"start": {"a": 11}}, "outside its bounds"),
    ],
)
def test_refusals(decay, head, arguments, message):
    with pytest.raises(ratelaw.InputError, match=message):
        ratelaw.fit(decay(head), **arguments)


def test_the_command(command, examples):
    status, out, err = command("fit", examples / "pinene.kin", "--json")
    content = json.loads(out)
    errors = list(content["identifiability"]["standard_errors"].values())
    assert errors == pytest.approx([5.07e-7, 4.91e-7, 3.10e-6, 2.32e-5, 8.38e-6], rel=0.01)
    assert not status and "Fitting" not in err
    assert Fit.from_dict(content).to_dict().items() <= content.items()


def test_the_command_names_what_cannot_be_told_apart(command, decay, tmp_path):
    decay("parameter a, p, q in [0.01, 10]\nparameter k = p * q")
    assert "p and q" in command("fit", tmp_path / "model.kin")[1]


def test_a_spent_budget_is_explained_where_the_searches_agree(decay):
    problem, hint = decay(BOTH), "Without one, the fit stops"
    assert hint in str(ratelaw.fit(problem, max_evaluations=3000))
    assert hint not in str(ratelaw.fit(problem, max_evaluations=30)) + str(ratelaw.fit(problem))
