import json
import math

import numpy as np
import pytest

import ratelaw
from ratelaw.runtime.collaborate import consistency
from ratelaw.runtime.collaborate.branching import explore
from ratelaw.runtime.collaborate.settings import Status

DECAY = "parameter k in [0.1, 2]\nspecies A = 1\nA -> @ k\n"
#: x and y cannot both be high while their product is low.
PRODUCT = """
parameter x, y in [0, 1]
measure a: x = 0.9 +- 0.1
measure b: y = 0.9 in [0.8, 1.2]
measure c: x * y = 0.2 +- 0.1
"""


def run(problem, *arguments, **options):
    result = ratelaw.consistency(problem, *arguments, **{"workers": 1, "max_time": None} | options)
    assert ratelaw.verify(result, problem).failures == ()
    return result


@pytest.fixture(scope="module")
def cubic(examples):
    return ratelaw.load(examples / "cubic-decay.kin")


@pytest.mark.parametrize(
    "options",
    [{}, {"workers": 3}, {"degree": 3}, {"degree": 1}, {"design": "factorial"}, {"design": "space-filling"}],
    ids=str,
)
def test_cubic_decay(cubic, options):
    result = run(cubic, tolerance=0.005, **options)
    assert result.lower == pytest.approx(-1.25547, abs=1e-5)
    assert -1.25547 <= result.upper <= result.lower + 0.005
    assert (result.verdict, result.rests_on, result.status) == ("inconsistent", "samples", Status.CONVERGED)
    assert result.point.to_dict() == pytest.approx({"x1": 0.84651, "x2": 1.1}, abs=1e-4)
    assert set(result.limits["name"]) == {"early", "late", "x2"}


def test_absolute_measure_and_sign_only(cubic):
    absolute, sign = run(cubic, "absolute"), run(cubic, sign_only=True)
    assert absolute.lower == pytest.approx(-0.0627735, abs=1e-6)
    assert absolute.upper < absolute.lower + 0.00025
    assert (sign.verdict, sign.status) == ("inconsistent", Status.DECIDED)
    assert sign.evaluations < absolute.evaluations / 3


@pytest.mark.parametrize("degree", [1, 2])
def test_trust_region_finds_the_point_but_proves_nothing(cubic, degree):
    result = run(cubic, method="trust-region", degree=degree)
    assert (result.lower, result.upper) == pytest.approx((-1.25547, 1), abs=1e-4)
    assert result.verdict == "undecided"


def test_result_survives_json(cubic):
    result = run(cubic, max_boxes=3)
    back = type(result).from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert str(back) == str(result)
    widths = [result.boxes[f"{x} upper"] - result.boxes[f"{x} lower"] for x in ("x1", "x2")]
    assert (widths[0] * widths[1]).sum() == pytest.approx(1.6 * 0.8)


def test_cell_division(examples):
    plain, feedback = (ratelaw.load(examples / f"cell-division{end}.kin") for end in ("", "-feedback"))
    squares = run(plain, degree=3, order=3, norm="max", max_boxes=1)
    assert squares.verdict == "inconsistent"
    ranking = ratelaw.discriminate([plain, feedback], workers=1, max_time=None)
    assert list(ranking.to_frame()["model"]) == ["cell-division-feedback", "cell-division"]
    assert list(ranking.to_frame()["verdict"]) == ["consistent", "inconsistent"]
    assert ranking[1].consistency.lower == pytest.approx(-0.92474, abs=1e-5)
    assert ranking.overlaps == ()
    assert str(type(ranking).from_dict(ranking.to_dict())) == str(ranking)


def test_polynomials_need_no_samples(kin):
    problem = kin(PRODUCT)
    # With x = y = 0.8 + 0.1 γ, the product meets 0.3 - 0.1 γ.
    exact = (-26 + math.sqrt(26**2 - 4 * 34)) / 2
    result = run(problem, tolerance=1e-4)
    assert result.lower <= exact <= result.upper <= result.lower + 1e-4
    assert result.rests_on == "algebra"
    vector = run(problem, "vector", 1e-4)
    assert vector.lower <= 0.34 <= vector.upper <= vector.lower + 1e-4
    assert vector.widening[["unit", "bound"]].to_numpy().tolist() == [["c", "upper"]]
    widened = kin(PRODUCT.replace("0.2 +- 0.1", f"0.2 in [0.1, {vector.widening['to'][0]}]"), "widened")
    assert run(widened).verdict == "consistent"
    assert run(kin(PRODUCT.replace("0.2 +-", "0.7 +-"), "easy"), "vector").upper == 0


def test_effects_are_derivatives_of_the_measure(kin):
    text = "parameter x in [0, {}]\nmeasure a: x = 2 +- 0.5"
    result = run(kin(text.format(1)), "absolute")
    assert result.upper == pytest.approx(-0.5)
    assert dict(zip(result.limits["name"], result.limits["effect"], strict=True)) == pytest.approx(
        {"a": 0.5, "x": 0.5}, abs=1e-3
    )


def test_higher_orders_are_tighter(kin):
    problem = kin("parameter x in [-1, 1]\nmeasure a: x^4 - x^2 = -1 +- 0.5")
    assert run(problem, max_boxes=1).upper > -0.1
    assert run(problem, degree=4, max_boxes=1).upper == pytest.approx(-0.5, abs=1e-5)


def test_constraints_are_prior_knowledge(kin):
    text = "parameter x, y in [0.1, 1]\nmeasure a: x + y = 2 +- 0.5\nconstraint "
    assert run(kin(text + "x^2 + y^2 <= 1")).upper == pytest.approx(2 * math.sqrt(2) - 3, abs=1e-4)
    assert run(kin(text + "x / y >= 4")).lower == pytest.approx(-0.5, abs=1e-4)
    empty = run(kin(text + "x * y >= 2"))
    assert (empty.upper, empty.point, empty.verdict) == (-math.inf, None, "inconsistent")


def test_constraint_beside_values_that_only_experiments_give(kin):
    text = "parameter dose\nparameter k in [0.1, 2]\nspecies A = dose\nA -> @ k\nconstraint 1 / k >= 1\n"
    result = run(kin(text + "experiment e {\nset dose = 1\nmeasure m: at(A, 1) = 0.2 +- 0.1\n}"))
    assert result.lower == pytest.approx(3 - 10 / math.e, abs=1e-4)


@pytest.mark.parametrize(
    ("noise", "options", "width"),
    [
        ("noise A ~ normal(0.01)", {}, 0.03),
        ("noise A ~ laplace(0.01)", {"sigmas": 2}, 0.02 * math.sqrt(2)),
        ("parameter s = 0.05 in [0.001, 1]\nnoise A ~ normal(s)", {}, 0.15),
        ("", {"width": 0.2}, 0.2),
    ],
)
def test_tables(kin, tmp_path, noise, options, width):
    (tmp_path / "data.csv").write_text("time,A\n1,0.4\n1,0.5\n")
    result = run(kin(f'{DECAY}data "data.csv"\n{noise}'), **options)
    assert result.lower == pytest.approx(1 - 0.05 / width, abs=1e-4)
    assert result.point.to_dict() == pytest.approx({"k": -math.log(0.45)}, abs=1e-4)
    assert list(result.units["unit"]) == ["A(1)", "A(1) #2"]


def test_tables_on_other_scales(kin, tmp_path):
    (tmp_path / "data.csv").write_text("time,A\n1,0.4\n1,0.5\n")
    logarithmic = run(kin(f'{DECAY}data "data.csv"\nnoise A ~ log_normal(0.1)'))
    assert logarithmic.lower == pytest.approx(1 - math.log(1.25) / 0.6, abs=1e-4)
    relative = run(kin(f'{DECAY}data "data.csv"'), relative_width=0.1)
    assert relative.lower == pytest.approx(1 - 0.1 / 0.09, abs=1e-4)


def test_replicates_that_disagree_rule_out_any_model(kin, tmp_path):
    (tmp_path / "data.csv").write_text("time,A,sd\n1,0.4,0.01\n1,0.5,0.015\n2,0.9,1\n")
    result = run(kin(f'{DECAY}data "data.csv"\nnoise A ~ normal(column(sd))'))
    assert (result.lower, result.upper) == pytest.approx((-1 / 3, -1 / 3), abs=1e-4)
    assert (result.verdict, result.rests_on) == ("inconsistent", "algebra")
    assert set(result.widening["unit"]) == {"A(1) #2"}


def test_discrimination_shows_overlap_and_fits(kin, tmp_path):
    (tmp_path / "data.csv").write_text("time,A\n1,0.4\n1,0.5\n")
    text = 'data "data.csv"\nnoise A ~ normal(0.05)'
    problems = {"first": kin(DECAY + text), "second": kin(DECAY.replace("@ k", "rate k * A^2") + text, "b")}
    ranking = ratelaw.discriminate(problems, fits=[{"k": -math.log(0.45)}, None], workers=1)
    assert len(ranking.overlaps) == 1
    assert "not settled" in str(ranking)
    np.testing.assert_allclose(
        ranking.to_frame().set_index("model")["chi2"][["first", "second"]], [2, np.nan], 1e-6
    )


def test_ranking_says_which_search_was_cut_short(cubic):
    ranking = ratelaw.discriminate({"a": cubic, "b": cubic}, max_boxes=1, workers=1, max_time=math.inf)
    assert "`b` stopped: out of boxes" in str(ranking)


def test_point_that_the_widening_finds_overrules_the_surrogates(kin, monkeypatch):
    # Samples miss so narrow a peak. The search for a widening is made to stumble on it.
    problem = kin("parameter x in [0, 1]\nmeasure m: exp(-1e9 * (x - 0.37)^2) = 0.9 +- 0.2")
    assert run(problem).verdict == "inconsistent"

    def lucky(dataset, answer, starts, enough, clock):
        explore(dataset, answer, [np.array([0.37])] if answer.goal.summed else starts, enough, clock)

    monkeypatch.setattr(consistency, "explore", lucky)
    result = run(problem)
    assert (result.verdict, result.status, result.upper) == ("consistent", Status.CONTRADICTED, 1)
    assert result.lower == pytest.approx(0.5, abs=1e-4)
    assert result.widening.empty


def test_json_dataset_with_fit_errors(tmp_path):
    unit = {"name": "u", "d": 3, "lower": 2.5, "upper": 4, "fit_error_max": 0.5, "variables": ["x"]}
    content = {
        "parameters": [{"name": "x", "lower": -1, "upper": 1}],
        "units": [unit | {"Q": [[1, 0], [0, 0.5]]}],
    }
    (tmp_path / "set.json").write_text(json.dumps(content))
    problem = ratelaw.load(tmp_path / "set.json")
    assert run(problem).upper == pytest.approx(-0.5)
    assert run(problem, model_errors=False).upper == pytest.approx(-2)
    assert run(problem, "absolute", width=2, model_errors=False).lower == pytest.approx(0.5)
