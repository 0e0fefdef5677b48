import json
import math
from dataclasses import replace

import numpy as np
import pytest

import ratelaw
from ratelaw import InputError, UnsupportedError
from ratelaw.runtime.collaborate import conic
from ratelaw.runtime.collaborate.settings import Status
from ratelaw.runtime.problem import Problem

LINE = "parameter x in [0, 1]\nmeasure m: x = 0.5 +- 0.1\n"
QUICK = {"workers": 1, "max_time": None}


def test_unbounded_parameter(kin):
    model = kin(LINE).ir
    problem = Problem(replace(model, unknowns=(replace(model.unknowns[0], upper=math.inf),)))
    with pytest.raises(InputError, match="`x` is unbounded"):
        ratelaw.consistency(problem)


def test_bounds_of_zero_width(kin):
    exact = kin(LINE + "measure e: x^2 = 2 +- 0")
    for analysis in (ratelaw.consistency, ratelaw.predict):
        with pytest.raises(InputError, match="`e` have zero width"):
            analysis(exact)
    assert ratelaw.consistency(exact, "absolute", **QUICK).upper == pytest.approx(-1, abs=1e-3)
    assert (
        ratelaw.consistency(kin(LINE + "measure e: x^2 = 0.2 +- 0"), "absolute", **QUICK).verdict
        == "undecided"
    )
    fixed = ratelaw.consistency(kin("parameter c in [2, 2]\n" + LINE + "measure p: c * x = 1 +- 1"), **QUICK)
    assert fixed.point.to_dict() == pytest.approx({"x": 0.5}, abs=1e-3)


def test_feature_that_is_undefined_in_part_of_the_box(kin):
    # The peak is at 1 / k, which is after the end for k < 0.5.
    text = (
        "parameter k in [0.1, 2]\nvariable z\nz' = (1 - k * time) * exp(-k * time)\nexperiment e until 2 {\n"
    )
    found = ratelaw.consistency(kin(text + "measure m: peak_time(z) = 1.9 +- 0.05\n}"), **QUICK)
    assert found.verdict == "consistent"
    assert found.point["k"] == pytest.approx(1 / 1.9, abs=1e-3)
    beyond = ratelaw.consistency(kin(text + "measure m: peak_time(z) = 5 +- 0.1\n}"), **QUICK)
    assert (beyond.verdict, beyond.status) == ("undecided", Status.UNDEFINED)
    assert "no peak" in str(beyond).replace("\n  ", " ")
    assert ratelaw.predict(kin(text + "predict p: peak_time(z)\n}"), "p", **QUICK).outer == (
        -math.inf,
        math.inf,
    )
    excluded = ratelaw.predict(
        kin(text + "predict p: peak_time(z)\n}\nconstraint k >= 1"), "p", 1e-3, **QUICK
    )
    assert excluded.outer == pytest.approx((0.5, 1), abs=1e-3)


def test_failed_integration_rules_nothing_out(kin):
    text = (
        "parameter k in [0.1, 3]\nvariable z = 1\nz' = k * z^2\nexperiment e {\nmeasure m: at(z, 1) = %s\n}"
    )
    assert ratelaw.consistency(kin(text % "50 +- 1"), **QUICK).verdict == "consistent"
    result = ratelaw.consistency(kin(text % "-5 +- 1"), **QUICK)
    assert result.verdict == "undecided"
    assert "integration" in result.notes[0]


@pytest.mark.parametrize("seed", range(8))
def test_narrow_peak_is_not_ruled_out(kin, seed):
    a, b = np.random.default_rng(seed).uniform(0, 1, 2)
    text = f"parameter x, y in [0, 1]\nmeasure m: exp(-300 * ((x - {a})^2 + (y - {b})^2)) = 0.9 +- 0.05"
    assert ratelaw.consistency(kin(text), sign_only=True, seed=seed, **QUICK).verdict == "consistent"


@pytest.mark.parametrize("fault", ["first fails", "all fail", "nonsense"])
def test_solver_failure_only_widens(examples, monkeypatch, fault):
    real, random = conic.solve, np.random.default_rng(0)

    def solve(program, solver, seconds):
        y, dual = real(program, "SCS", seconds)
        if fault == "nonsense":
            return np.r_[y[0] - 1, random.normal(size=len(y) - 1)], -dual
        return (y, dual) if fault == "first fails" and solver == "SCS" else None

    monkeypatch.setattr(conic, "solve", solve)
    result = ratelaw.consistency(ratelaw.load(examples / "cubic-decay.kin"), max_boxes=5, **QUICK)
    assert result.upper >= -1.25547
    assert ratelaw.verify(result).valid
    if fault == "first fails":
        assert (result.verdict, result.notes) == ("inconsistent", ())
    else:
        assert "solvers failed" in result.notes[0]


def test_no_time_or_an_interrupt_leaves_valid_bounds(examples):
    def interrupt(name, lower, upper):
        if upper < 0:
            raise KeyboardInterrupt

    problem = ratelaw.load(examples / "cubic-decay.kin")
    for options, status in (
        ({"max_time": 1e-9}, Status.OUT_OF_TIME),
        ({"progress": interrupt}, Status.INTERRUPTED),
    ):
        result = ratelaw.consistency(problem, **options)
        assert result.lower <= -1.25547 <= result.upper
        assert result.status is status
        assert ratelaw.verify(result).valid


def test_one_interrupt_ends_the_whole_analysis(examples):
    problem, calls = ratelaw.load(examples / "spring.kin"), []

    def interrupt(*_):
        calls.append(None)
        if len(calls) == 1:
            raise KeyboardInterrupt

    prediction = ratelaw.predict(problem, "peak_velocity", progress=interrupt, **QUICK)
    assert (prediction.status, prediction.outer) == (Status.INTERRUPTED, (-math.inf, math.inf))
    for method in ("branch-and-bound", "trust-region"):
        calls.clear()
        cubics = [ratelaw.load(examples / "cubic-decay.kin")] * 2
        ranking = ratelaw.discriminate(cubics, method=method, progress=interrupt, **QUICK)
        assert [candidate.consistency.status for candidate in ranking] == [Status.INTERRUPTED] * 2


def test_large_relaxation_is_refused_with_its_size(kin):
    names = [f"x{i}" for i in range(60)]
    problem = kin(f"parameter {', '.join(names)} in [0, 1]\nmeasure m: {' + '.join(names)} = 70 +- 1")
    with pytest.raises(UnsupportedError, match=r"39,711 by 39,711 and would take about [\d,.]+ GiB"):
        ratelaw.consistency(problem, order=3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"measure": "relativ"}, "is one of"),
        ({"tolerance": 0}, "positive"),
        ({"max_time": math.nan}, "positive"),
        ({"rtol": None}, "positive"),
        ({"model_errors": "no"}, "True or False"),
        ({"degre": 3}, "did you mean `degree`"),
        ({"degree": 4, "order": 1}, "from 2 to 8"),
        ({"sigmas": 2}, "there is none"),
        ({"sigmas": 2, "width": 1}, "not both"),
    ],
)
def test_options(kin, options, words):
    with pytest.raises(InputError, match=words):
        ratelaw.consistency(kin(LINE), **options)


def test_questions_without_an_answer(kin, tmp_path):
    (tmp_path / "data.csv").write_text("time,A\n1,0.4\n")
    table = 'parameter k, s in [0.1, 2]\nspecies A = s\nA -> @ k\ndata "data.csv"\n'
    for ask, words in [
        (lambda: ratelaw.consistency(kin("parameter x in [0, 1]\npredict p: x")), "no data"),
        (lambda: ratelaw.consistency(kin(table)), "no noise"),
        (lambda: ratelaw.consistency(kin(table + "noise A ~ normal(s)")), "no nominal value"),
        (lambda: ratelaw.predict(kin(table), "A", width=1), "give it a time"),
        (lambda: ratelaw.predict(kin(LINE), "mm"), "did you mean `m`"),
        (lambda: ratelaw.predict(kin(table), "A", time="end", width=1), "has to be a number"),
        (lambda: ratelaw.discriminate([kin(LINE)]), "at least two"),
        (lambda: ratelaw.discriminate([kin(LINE)] * 2, fits={"x": 1, "y": 2}), "`fits` is a list"),
        (
            lambda: ratelaw.discriminate([kin(LINE), kin(LINE.replace("0.1", "0.2"))]),
            "not have the same data",
        ),
    ]:
        with pytest.raises(InputError, match=words):
            ask()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"Q": [[1, 0]]}, "2 by 2"),
        ({"Q": [[1, 0], [0, "1"]]}, "finite numbers"),
        ({"variables": ["X"]}, "did you mean `x`"),
        ({"lower": 3}, "lower <= d <= upper"),
        ({"d": math.nan}, "finite number"),
        ({"name": 3}, "needs text"),
    ],
)
def test_malformed_dataset(tmp_path, change, words):
    unit = {"name": "u", "d": 1, "lower": 0, "upper": 2, "variables": ["x"], "Q": [[1, 0], [0, 1]]}
    content = {"parameters": [{"name": "x", "lower": 0, "upper": 1}], "units": [unit | change]}
    (tmp_path / "set.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=words):
        ratelaw.load(tmp_path / "set.json")
