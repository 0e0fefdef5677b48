"""How well a fit describes its data, and what that costs in unknowns."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from ratelaw.runtime.arguments import Values
from ratelaw.runtime.identify.anchor import ATOL, RTOL, checked_point
from ratelaw.runtime.identify.information import Information
from ratelaw.runtime.identify.residuals import FEWEST, Residuals
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import Result, paragraphs, text_table

#: A check fails below this p-value. Several are made, so it is stricter than the usual 0.05.
SIGNIFICANT = 0.01


@dataclass(frozen=True)
class Diagnostics(Result):
    """A p-value is NaN where its test does not apply. Priors count in none of these."""

    measurements: int
    unknowns: int  # as AIC and BIC count them: with the common noise level of a sum of squares
    freedom: int  # measurements less the combinations of unknowns that they determine
    nllh: float  # for a sum of squares, that of normal noise at its best level
    aic: float
    aicc: float  # corrected for few data; inf if there are too few for that
    bic: float
    chi2: float  # the sum of squared residuals, in units of their noise if it is stated
    chi2_p: float  # of a larger chi2; only for normal noise whose size is not fitted
    shape_p: float  # Shapiro-Wilk, on residuals mapped to normal ones
    runs_p: float  # of so few changes of sign along the time courses
    outlier_p: float  # of so large a largest residual
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame([{name: value for name, value in vars(self).items() if name != "notes"}])

    def __str__(self) -> str:
        header = ["chi2", "freedom", "p(chi2)", "p(shape)", "p(runs)", "p(outlier)", "AIC", "AICc", "BIC"]
        row = [self.chi2, self.freedom, self.chi2_p, self.shape_p, self.runs_p, self.outlier_p]
        table = text_table(header, [[*row, self.aic, self.aicc, self.bic]], 5)
        return f"{table}\n\n{paragraphs(self.notes or ['No check of the residuals fails.'])}"


def diagnose(
    problem: Problem, parameters: Values | None = None, *, rtol: float = RTOL, atol: float = ATOL
) -> Diagnostics:
    """Check the residuals at a fit. AIC = 2 nllh + 2 k and BIC = 2 nllh + k ln N."""
    natural, notes = checked_point(problem.ir, parameters)
    objective = problem.objective(rtol, atol, priors=False)
    x, free = objective.to_search(natural), objective.lower < objective.upper
    at = objective.linearise(x)
    likelihood, count = at.likelihood, len(problem.ir.measurements)
    by_mean, reach = at.information_root[:count, free], np.abs(x[free]).clip(1)
    rank = Information(by_mean, reach, at.signal, objective.exact_derivatives).rank if free.any() else 0
    freedom = count - rank
    residuals = Residuals(at, freedom)
    chi2 = residuals.chi2
    unknowns = int(free.sum()) + (not likelihood.has_noise)
    if likelihood.has_noise:
        nllh = objective(x)
    else:
        measured = np.array([measurement.value for measurement in problem.ir.measurements])
        nllh = count / 2 * (math.log(2 * math.pi * chi2 / count) + 1) if chi2 else -math.inf
        nllh -= float(np.log(likelihood.slope(measured)).sum())

    chi2_p, runs_p, outlier_p = residuals.chi2_p(freedom), residuals.runs_p(), residuals.outlier_p()
    normal = -np.sign(residuals.values) * special.ndtri_exp(residuals.log_tails - math.log(2))
    enough = freedom >= FEWEST and np.ptp(normal) > 0
    # Shapiro and Wilk's p-value is calibrated up to 5000 values.
    shape_p = float(stats.shapiro(normal[:: math.ceil(count / 5000)]).pvalue) if enough else math.nan
    complaints = [
        (chi2_p, "The residuals are larger than the stated noise allows."),
        (1 - chi2_p, "The residuals are smaller than the stated noise would make them."),
        (shape_p, "The residuals do not have the shape of the assumed noise."),
        (runs_p, "The residuals keep their sign over time: the model misses a trend, or errors are related."),
        (outlier_p, f"The residual of {residuals.largest()} is too large to be chance."),
    ]
    notes += [text for p, text in complaints if p < SIGNIFICANT]
    notes += ["No degrees of freedom are left, so the residuals cannot be checked."] * (freedom <= 0)
    aic, spare = 2 * nllh + 2 * unknowns, count - unknowns - 1
    return Diagnostics(
        measurements=count,
        unknowns=unknowns,
        freedom=freedom,
        nllh=nllh,
        aic=aic,
        aicc=aic + 2 * unknowns * (unknowns + 1) / spare if spare > 0 else math.inf,
        bic=2 * nllh + unknowns * math.log(count),
        chi2=chi2,
        chi2_p=chi2_p,
        shape_p=shape_p,
        runs_p=runs_p,
        outlier_p=outlier_p,
        notes=tuple(notes),
    )
