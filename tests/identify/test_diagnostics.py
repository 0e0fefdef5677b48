import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.small_models import DECAY, LINE, SIGMA, decay_data, line_data, line_solution, problem_of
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
