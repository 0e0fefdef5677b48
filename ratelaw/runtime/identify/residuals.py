"""Tests of the residuals that are cheap enough for every analysis to make."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from ratelaw.runtime.identify.anchor import Anchor, fits_noise
from ratelaw.runtime.objective.likelihood import Linearisation
from ratelaw.runtime.results import listed

FEWEST = 8  # degrees of freedom for a test of the residuals' shape or order

#: The p-value below which an analysis warns without being asked to check.
_CLEAR = 1e-3


class Residuals:
    """Those of a fit with this many degrees of freedom. A p-value is NaN where its test does not apply."""

    def __init__(self, at: Linearisation, freedom: int) -> None:
        self._at, self._freedom, self._measurements = at, freedom, at.likelihood.problem.measurements
        self.chi2 = float(at.residuals @ at.residuals)
        level = 1.0 if at.likelihood.has_noise else math.sqrt(self.chi2 / max(freedom, 1)) or 1.0
        #: In units of the noise, which for a sum of squares is estimated.
        self.values = at.residuals / level
        size = np.abs(self.values)
        #: The logarithm of the probability of a larger residual of either sign.
        self.log_tails = np.where(at.likelihood.is_laplace, -size, math.log(2) + special.log_ndtr(-size))

    def chi2_p(self, freedom: int) -> float:
        """Of a larger χ²; only for normal noise whose size is stated."""
        likelihood = self._at.likelihood
        if freedom <= 0 or not likelihood.has_noise or likelihood.is_laplace.any() or fits_noise(self._at):
            return math.nan
        return float(special.chdtrc(freedom, self.chi2))

    def runs_p(self) -> float:
        """Independent errors change sign between neighbouring times half the time. Replicates are pooled."""
        if self._freedom < FEWEST:
            return math.nan
        keys = [(m.experiment, m.observable, m.time) for m in self._measurements]
        means = pd.Series(self.values, pd.MultiIndex.from_tuples(keys)).groupby(level=[0, 1, 2]).mean()
        changes = np.sign(means[means != 0]).groupby(level=[0, 1]).diff().dropna()
        return float(special.bdtr((changes != 0).sum(), len(changes), 0.5)) if len(changes) else math.nan

    def outlier_p(self) -> float:
        """Of so large a largest residual."""
        if self._freedom <= 0:
            return math.nan
        return float(special.bdtrc(0, len(self.values), min(math.exp(self.log_tails.min()), 1.0)))

    def largest(self) -> str:
        """Its measurement, in words."""
        worst = self._measurements[int(self.log_tails.argmin())]
        return f"`{worst.observable}` at time {worst.time:g} in `{worst.experiment}`"


def misfit(anchor: Anchor) -> Iterator[str]:
    """A warning if the residuals at an optimum clearly contradict what its intervals assume.

    Their shape is not tested: it matters little to an interval, and with many data it is never quite normal.
    """
    if anchor.is_exact:
        return
    residuals = Residuals(anchor.linearisation, anchor.freedom)
    if 1 - residuals.chi2_p(anchor.freedom) < _CLEAR:
        yield "The residuals are clearly smaller than the stated noise, so the intervals may be too wide."
        return
    # An unknown that a prior holds in place takes up no degree of freedom.
    freedom = anchor.count if anchor.priors else anchor.freedom
    faults = {
        "are larger than the stated noise allows": residuals.chi2_p(freedom),
        "keep their sign over time": residuals.runs_p(),
        f"have an outlier, {residuals.largest()}": residuals.outlier_p(),
    }
    if clear := [f"{fault} (p {_p_text(p)})" for fault, p in faults.items() if p < _CLEAR]:
        yield (
            "The model or its noise does not describe the data, so the intervals and verdicts do not hold: "
            f"the residuals {listed(clear)}."
        )


def _p_text(p: float) -> str:
    return f"= {p:.1g}" if p > 1e-15 else "< 1e-15"
