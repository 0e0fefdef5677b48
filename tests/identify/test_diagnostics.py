import math

import numpy as np
import pytest
from scipy import stats

import ratelaw
from benchmarks.small_models import DECAY, LINE, SIGMA, decay_data, line_data, line_solution, problem_of
from ratelaw.runtime.estimate.appraisal import appraise
from ratelaw.runtime.identify.diagnostics import diagnose


def fitted(data, noise=SIGMA):
    text = LINE + (f"noise y ~ normal({noise})" if noise else "")
    return diagnose(problem_of(text, data), dict(zip("ab", line_solution(data)[0], strict=True)))


@pytest.mark.parametrize("noise", [SIGMA, None])
def test_the_numbers_are_those_of_regression(noise):
    data = line_data(0, count=30)
    residuals = np.polyval(line_solution(data)[0][::-1], data["time"]) - data["y"]
    nllh, count = -stats.norm.logpdf(residuals, 0, noise or residuals.std()).sum(), 2 if noise else 3
    found = fitted(data, noise)
    assert (found.aic, found.bic) == pytest.approx((2 * nllh + 2 * count, 2 * nllh + count * math.log(30)))
    expected = stats.chi2.sf(np.sum(residuals**2) / SIGMA**2, 28) if noise else math.nan
    assert found.chi2_p == pytest.approx(expected, nan_ok=True)
    assert found.shape_p == pytest.approx(stats.shapiro(residuals).pvalue)
    assert (found.freedom, found.notes) == (28, ())


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_degrees_of_freedom_do_not_depend_on_the_unit(unit):
    data = decay_data(0)
    text = DECAY.replace("A = A0", f"A = A0 * {unit}")
    assert diagnose(problem_of(text, data | {"A": data["A"] * unit})).freedom == 38


def test_each_fault_is_named():
    data = line_data(0, count=60)
    assert "larger than the stated noise" in fitted(data, SIGMA / 2).notes[0]
    assert "smaller than the stated noise" in fitted(data, SIGMA * 2).notes[0]
    assert "misses a trend" in " ".join(fitted(data | {"y": data["y"] + data["time"] ** 2}, None).notes)
    assert "`y` at time 3 " in " ".join(fitted(data | {"y": data["y"] + (data["time"] == 3)}).notes)


def warnings_of(data, noise=SIGMA, more=""):
    problem = problem_of(LINE + (f"noise y ~ normal({noise})\n" if noise else "") + more, data)
    notes = ratelaw.identify(problem, ratelaw.fit(problem, "local", workers=1)).notes
    return " ".join(note for note in notes if "residuals" in note)


def test_a_clear_fault_is_named_unasked():
    data = line_data(0, count=60)
    assert warnings_of(data) == warnings_of(data, None) == ""
    assert "larger than the stated noise allows" in warnings_of(data, SIGMA / 2)
    assert "smaller than the stated noise" in warnings_of(data, SIGMA * 2)
    # A parabola crosses its line twice: P(at most 2 changes of sign in 19) = 191 / 2^19.
    times = np.linspace(0, 3, 20)
    assert "keep their sign over time (p = 0.0004)" in warnings_of({"time": times, "y": times**2}, None)
    data["y"][-1] += 1
    assert "an outlier, `y` at time 3 " in warnings_of(data, None)


def test_every_analysis_with_intervals_warns_of_a_wrong_model():
    data = decay_data(0)
    problem = problem_of(LINE, {"time": data["time"], "y": data["A"]})
    fit = ratelaw.fit(problem, "local", workers=1)
    results = [
        appraise(problem, fit),
        ratelaw.identify(problem, fit),
        ratelaw.profile(problem, fit),
        ratelaw.bootstrap(problem, fit, samples=80),
    ]
    assert all("does not describe the data" in str(result) for result in results)
    assert "residuals" not in str(ratelaw.identify(problem))  # not a fit, which another note says


def test_exact_data_and_tight_priors_raise_no_alarm():
    times = np.linspace(0.2, 6, 40)
    problem = problem_of(DECAY, {"time": times, "A": 3 * np.exp(-0.5 * times)})
    assert "residuals" not in str(ratelaw.identify(problem))
    # χ² = 13.2 has p = 0.004 with the 3 degrees of freedom that there are, but 0.0003 with 1.
    data = {"time": np.arange(3.0), "y": np.array([1, 3, 5]) + 2.1 * SIGMA}
    assert warnings_of(data, more="prior a ~ normal(1, 1e-4)\nprior b ~ normal(2, 1e-4)") == ""
