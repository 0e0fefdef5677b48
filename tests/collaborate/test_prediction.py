import json
import math

import numpy as np
import pytest

import ratelaw
from ratelaw.runtime.collaborate import prediction
from ratelaw.runtime.collaborate.branching import BranchAndBound
from ratelaw.runtime.collaborate.knowledge import Aim
from ratelaw.runtime.collaborate.sampling import Sampler

DECAY = """
parameter k in [0.01, 10]
species A = 1
A -> @ k
experiment e {
    measure m: at(A, 1) in [0.3, 0.5]
}
"""


def run(problem, *arguments, **options):
    result = ratelaw.predict(problem, *arguments, **{"workers": 1, "max_time": None} | options)
    assert ratelaw.verify(result, problem).failures == ()
    assert str(type(result).from_dict(json.loads(json.dumps(result.to_dict())))) == str(result)
    return result


def assert_encloses(result, low, high, tolerance, digits=0.0):
    assert low - tolerance <= result.outer[0] <= low + digits
    assert low - digits <= result.inner[0] <= low + tolerance
    assert high - tolerance <= result.inner[1] <= high + digits
    assert high - digits <= result.outer[1] <= high + tolerance


def test_spring(examples):
    problem = ratelaw.load(examples / "spring.kin")
    assert_encloses(run(problem, "peak_velocity", 0.002), 0.50247, 0.59059, 0.002, digits=1e-5)
    single = run(problem, "peak_velocity", max_boxes=1)
    assert (*single.outer, *single.inner) == pytest.approx((0.478, 0.602, 0.504, 0.583), abs=0.01)


def test_without_data_the_prior_is_the_feasible_set(kin, examples):
    lines = (examples / "spring.kin").read_text().splitlines()
    problem = kin("\n".join(line for line in lines if "measure " not in line))
    assert_encloses(run(problem, "peak_velocity", 0.002), 0.44767, 0.71153, 0.002, digits=1e-5)


def test_unknowns_and_states(kin):
    problem = kin(DECAY)
    assert_encloses(run(problem)["k"], -math.log(0.5), -math.log(0.3), 0.004)
    assert_encloses(run(problem, "A", 1e-4, time=2), 0.09, 0.25, 1e-4)


def test_feasible_set_in_two_pieces(kin):
    problem = kin("parameter x in [-1, 2]\nmeasure m: x^2 in [0.25, 0.81]\npredict p: x^3 + x")
    both = run(problem, ["x", "p"], 1e-3)
    assert_encloses(both["x"], -0.9, 0.9, 1e-3)
    assert_encloses(both["p"], -1.629, 1.629, 1e-3)
    assert both["p"].rests_on == "algebra"


def test_inconsistent_data_give_no_interval(examples):
    result = run(ratelaw.load(examples / "cubic-decay.kin"), "x1")
    assert (result.verdict, result.outer, result.inner) == ("inconsistent", None, None)
    assert str(result).startswith("inconsistent")


def test_inner_interval_of_a_constant_has_no_width(kin):
    result = run(kin("parameter x in [0, 1]\npredict c: sin(x)^2 + cos(x)^2"), "c")
    assert result.inner[0] == result.inner[1] == pytest.approx(1, abs=1e-12)


def test_undefined_feature_casts_no_doubt_on_the_data(kin):
    result = run(
        kin("parameter x in [0, 1]\nmeasure m: x = 0.5 +- 0.1\npredict p: sqrt(x - 2)"), "p", max_boxes=1
    )
    assert (result.verdict, result.inner) == ("consistent", None)
    assert "there may be none" not in str(result)


def test_point_of_one_end_overrules_the_surrogates_of_the_other(kin, monkeypatch):
    # Samples miss so narrow a peak. The search for the lowest value is made to end on it.
    problem = kin("parameter x in [0, 1]\npredict p: exp(-1e9 * (x - 0.37)^2)")

    class Lucky(BranchAndBound):
        def run(self, *arguments):
            super().run(*arguments)
            if self._goal.aim is Aim.LOWEST:
                sampler = Sampler(self._dataset, self._goal, self._clock)
                self._answer.best = sampler.confirmed(sampler(np.array([0.37])))

    monkeypatch.setattr(prediction, "BranchAndBound", Lucky)
    both = run(problem, ["p"], max_boxes=1)
    assert both["p"].outer[1] == math.inf
    assert both["p"].inner == pytest.approx((0, 1), abs=1e-6)
    assert ratelaw.verify(both).statements["upper"].iloc[-1] == math.inf


def test_inconsistency_that_one_feature_shows_holds_for_all(kin, monkeypatch):
    # As if the search for a point had had no time.
    monkeypatch.setattr(prediction, "FEASIBILITY_SHARE", 1e-12)
    problem = kin("parameter x, y in [0, 1]\nmeasure m: x + y = 3 +- 0.1")
    both = run(problem, ["x", "y"], max_time=1e4)
    assert [(p.verdict, p.outer, p.rests_on) for p in both.predictions] == [
        ("inconsistent", None, "algebra")
    ] * 2
    assert ratelaw.verify(both).statements["lower"][1] > ratelaw.verify(both).statements["upper"][2]
