import pickle

import numpy as np
import pytest
from numpy import exp, log
from scipy.optimize import brentq

from ratelaw import InputError, UnsupportedError
from ratelaw.runtime.features import Features

CHAIN = "parameter a, b in [0.1, 5]\nspecies A = 1, B\nA -> B @ a\nB -> @ b\n"
DOSED = "parameter a, b in [0.1, 5]\nspecies A = 1\nA -> @ a\n"
RESTING = "parameter a, b in [0.1, 5]\nparameter u = 1\nspecies A\n-> A @ u * b\nA -> @ a\n"


def curve(a, b, t):
    return a / (b - a) * (exp(-a * t) - exp(-b * t))


def top(a, b):
    return log(b / a) / (b - a)


def fall(a, b):
    level = curve(a, b, 8) + 0.1 * (curve(a, b, top(a, b)) - curve(a, b, 8))
    return brentq(lambda t: curve(a, b, t) - level, top(a, b), 8, xtol=1e-14) - top(a, b)


def half(a, b):
    return brentq(lambda t: curve(a, b, t) - curve(a, b, top(a, b)) / 2, 0, top(a, b), xtol=1e-14)


CASES = [
    (CHAIN, "", "at(B, 2)", lambda a, b: curve(a, b, 2)),
    (CHAIN, "", "at(B, 2 * b)", lambda a, b: curve(a, b, 2 * b)),
    (CHAIN, "", "initial(a * A) + b", lambda a, b: a + b),
    (CHAIN, "", "final(B)", lambda a, b: curve(a, b, 8)),
    (CHAIN, "", "peak(B)", lambda a, b: curve(a, b, top(a, b))),
    (CHAIN, "", "peak(b * A)", lambda a, b: b),
    (CHAIN, "", "trough(A)", lambda a, b: exp(-8 * a)),
    (CHAIN, "", "trough(1 - B)", lambda a, b: 1 - curve(a, b, top(a, b))),
    (CHAIN, "", "peak_time(B)", top),
    (CHAIN, "", "rise_time(B)", top),
    (CHAIN, "", "fall_time(B, 0.1)", fall),
    (CHAIN, "", "integral(A)", lambda a, b: (1 - exp(-8 * a)) / a),
    (CHAIN, "", "integral(A - final(A))", lambda a, b: (1 - exp(-8 * a)) / a - 8 * exp(-8 * a)),
    (CHAIN, "", "crossing(A, b / 4)", lambda a, b: log(4 / b) / a),
    (CHAIN, "", "crossing(B, peak(B) / 2)", half),
    (CHAIN, "", "at(A, peak_time(B))", lambda a, b: exp(-a * top(a, b))),
    (DOSED + "at b: A += 2\n", "", "peak(A)", lambda a, b: 2 + exp(-a * b)),
    (DOSED + "at b: A += 2\n", "", "peak_time(A)", lambda a, b: b),
    (DOSED + "at b: A += 2\n", "", "fall_time(A, 0.5)", lambda a, b: -log((1 + exp(a * (b - 8))) / 2) / a),
    (DOSED + "at b: A += 900\n", "", "trough(A)", lambda a, b: exp(-a * b)),
    (DOSED + "at 0: A += b\n", "", "trough(A * exp(time))", lambda a, b: 1 + b),
    (DOSED, "at 2: A += b", "peak(A)", lambda a, b: b + exp(-2 * a)),
    (DOSED, "at 2: A += 900", "trough(A)", lambda a, b: exp(-2 * a)),
    (RESTING, "", "steady(A) + integral(u)", lambda a, b: b / a + 8),
    (RESTING, "equilibrate; at 0: u = 0", "integral(A)", lambda a, b: b / a**2 * (1 - exp(-8 * a))),
    (RESTING, "equilibrate; at 0: u = 2", "trough(A)", lambda a, b: b / a),
    (RESTING, "equilibrate; at 0: u = 0", "crossing(A, 1)", lambda a, b: log(b / a) / a),
    (RESTING, "equilibrate", "integral(A)", lambda a, b: 8 * b / a),
]


def features(kin, model, lines, *expressions, until="until 8"):
    body = "\n".join(f"predict f{k}: {e}" for k, e in enumerate(expressions))
    problem = kin(f"{model}experiment run {until} {{\n{lines}\n{body}\n}}").ir
    return Features(problem, problem.predictions, rtol=1e-10)


@pytest.mark.parametrize(("model", "lines", "expression", "exact"), CASES, ids=[case[2] for case in CASES])
def test_value_and_gradient_match_closed_form(kin, model, lines, expression, exact):
    x = np.array([0.7, 1.9])
    found = features(kin, model, lines, expression)(x)
    slopes = [(exact(*(x + step)) - exact(*(x - step))) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert found.values[0] == pytest.approx(exact(*x), rel=1e-6)
    assert found.jacobian[0] == pytest.approx(slopes, rel=1e-5, abs=1e-7)


def test_undefined_features_say_why_and_spare_the_others(kin):
    asked = "peak_time(1 - A)", "rise_time(A)", "crossing(B, 2)", "fall_time(1 - A, 0.5)", "at(A, 9 * b)"
    found = pickle.loads(pickle.dumps(features(kin, CHAIN, "", *asked, "fall_time(B, 0.1)")))([0.7, 1.9])
    assert np.isnan(found.values[:5]).all()
    for reason, words in zip(
        found.reasons, ["no peak", "no peak", "never", "no peak", "outside"], strict=False
    ):
        assert words in reason
    assert found.values[5] == pytest.approx(fall(0.7, 1.9), rel=1e-6)


def test_failed_integration_is_a_reason(kin):
    found = features(kin, "parameter a in [0.1, 5]\nvariable z = 1\nz' = a * z^2\n", "", "final(z)")([1.0])
    assert np.isnan(found.values[0])
    assert "failed at time" in found.reasons[0]


def test_refusals(kin):
    with pytest.raises(InputError, match="needs the end of the run"):
        features(kin, CHAIN, "", "peak(B)", until="")
    with pytest.raises(UnsupportedError, match="may jump"):
        features(kin, CHAIN + "let y = piecewise(B, time < 0.5, 0)\n", "", "peak(y)")
