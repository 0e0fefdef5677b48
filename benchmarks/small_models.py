"""Small models whose intervals and best designs are known without ratelaw."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import ratelaw
from ratelaw.runtime.problem import Problem

RISE = stats.chi2.ppf(0.95, 1) / 2
SIGMA = 0.1

DECAY = """
parameter k = 0.5 in [0.001, 100]
parameter A0 = 3 in [0.01, 1000]
species A = A0
A -> @ k
"""
DECAY_TRUTH = {"k": 0.5, "A0": 3.0}

LINE = """
parameter a = 1, b = 2 in [-100, 100]
variable y = a
y' = b
"""


def problem_of(text: str, data: Mapping[str, np.ndarray] | None = None) -> Problem:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if data is not None:
            pd.DataFrame(data).to_csv(folder / "data.csv", index=False)
            text += '\ndata "data.csv"\n'
        (folder / "model.kin").write_text(text, encoding="utf-8")
        return ratelaw.load(folder / "model.kin")


def decay_data(seed: int, count: int = 40, sigma: float = SIGMA) -> dict[str, np.ndarray]:
    times = np.linspace(0.2, 6, count)
    return {
        "time": times,
        "A": 3 * np.exp(-0.5 * times) + np.random.default_rng(seed).normal(0, sigma, count),
    }


def line_data(seed: int, count: int = 12) -> dict[str, np.ndarray]:
    times = np.linspace(0, 3, count)
    return {"time": times, "y": 1 + 2 * times + np.random.default_rng(seed).normal(0, SIGMA, count)}


def line_solution(data: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Intercept and slope, and their covariance for known noise."""
    columns = np.vander(data["time"], 2, increasing=True)
    return np.linalg.lstsq(columns, data["y"])[0], SIGMA**2 * np.linalg.inv(columns.T @ columns)


def decay_intervals(data: Mapping[str, np.ndarray], sigma: float | None, when: float) -> pd.DataFrame:
    """By brute force on the closed form: of k, of A0, and of A at time `when`. None is unknown noise."""
    times, values = data["time"], data["A"]

    def cost(curve: np.ndarray) -> float:
        squares = np.sum((curve - values) ** 2)
        return squares / (2 * sigma**2) if sigma else len(times) / 2 * np.log(squares)

    def of_rate(k: float) -> float:
        shape = np.exp(-k * times)
        return cost(shape * (shape @ values) / (shape @ shape))

    def of_amount(at: float) -> Callable[[float], float]:
        return lambda amount: least(lambda k: cost(amount * np.exp(-k * (times - at)))).fun

    def least(function: Callable[[float], float]) -> optimize.OptimizeResult:
        return optimize.minimize_scalar(function, bounds=(0.01, 5), options={"xatol": 1e-12})

    def interval(function: Callable[[float], float], centre: float) -> list[float]:
        return [
            optimize.brentq(lambda value: function(value) - best.fun - RISE, centre, far, xtol=1e-14)
            for far in (centre / 1e6, centre * 100)
        ]

    best = least(of_rate)
    shape = np.exp(-best.x * times)
    start = (shape @ values) / (shape @ shape)
    rows = {
        "k": interval(of_rate, best.x),
        "A0": interval(of_amount(0), start),
        "later": interval(of_amount(when), start * np.exp(-best.x * when)),
    }
    return pd.DataFrame(rows, ["lower", "upper"]).T


def worst_miss(found: pd.DataFrame, expected: pd.DataFrame) -> float:
    """The largest error of an end, as a share of half the interval."""
    half = (expected["upper"] - expected["lower"]) / 2
    return float((found.loc[expected.index] - expected).abs().div(half, axis=0).to_numpy().max())
