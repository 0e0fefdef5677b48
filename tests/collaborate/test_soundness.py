"""Brute force against the bounds, on seeded random problems. RATELAW_SEEDS multiplies their number."""

import json
import os

import numpy as np
import pytest
from numpy import exp

import ratelaw

MORE = int(os.environ.get("RATELAW_SEEDS", 1))
MEASURES = ("relative", "absolute", "vector")

#: Solutions in closed form, so that brute force owes nothing to the solver.
MODELS = [
    ("species A = b\nA -> @ a", "at(A, {t})", lambda a, b, t: b * exp(-a * t)),
    ("variable z = b\nz' = -a * z^3", "at(z, {t})", lambda a, b, t: b / np.sqrt(1 + 2 * a * b**2 * t)),
    (
        "variable z = 0.05\nz' = a * z * (1 - z / b)",
        "at(z, {t})",
        lambda a, b, t: b / (1 + (b / 0.05 - 1) * exp(-a * t)),
    ),
    (
        "variable z = 1, v\nz' = -b * z / 5 - 2 * a * v\nv' = 2 * a * z - b * v / 5",
        "at(z, {t})",
        lambda a, b, t: exp(-b * t / 5) * np.cos(2 * a * t),
    ),
    ("species A = b\nA -> @ a", "min(at(A, {t}), 0.4)", lambda a, b, t: np.minimum(b * exp(-a * t), 0.4)),
    (
        "",
        "exp(-4 * (a - {t} / 2)^2 - 4 * (b - 1)^2)",
        lambda a, b, t: exp(-4 * (a - t / 2) ** 2 - 4 * (b - 1) ** 2),
    ),
]


def units_near(values, random):
    """Measured values and asymmetric bounds, which about half the time miss `values`."""
    below, above = random.uniform(0.02, 0.2, (2, len(values)))
    measured = values + random.normal(0, 0.12, len(values))
    return measured, measured - below, measured + above


def assert_sound(problem, random, responses, allowed, units, target, truth):
    """`responses` are points by units, `allowed` the points that meet the constraints."""
    measured, lower, upper = units
    measure = MEASURES[random.integers(3)]
    options = {
        "degree": int(random.choice([1, 2, 2, 2, 3])),
        "design": random.choice(["composite", "factorial", "space-filling"]),
        "norm": random.choice(["2", "2", "2", "max"]),
        "max_boxes": int(random.choice([1, 3, 5])),
        "seed": int(random.integers(1000)),
        "workers": 1,
        "max_time": None,
    }
    margins = np.hstack([responses - lower, upper - responses])[allowed]
    found = ratelaw.consistency(problem, measure, **options)
    assert ratelaw.verify(found).valid
    if measure == "vector":
        assert found.lower <= -np.minimum(margins, 0).sum(axis=1).max(initial=-np.inf)
    else:
        weights = np.r_[measured - lower, upper - measured] if measure == "relative" else 1.0
        assert (margins / weights).min(axis=1).max(initial=-np.inf) <= found.upper
    if found.verdict == "consistent":
        at = truth(found.point.to_numpy())
        assert ((lower <= at) & (at <= upper)).all()

    feasible = target[allowed][(margins >= 0).all(axis=1)]
    if feasible.size:
        name = problem.ir.predictions[0].name if problem.ir.predictions else "x0"
        prediction = ratelaw.predict(problem, name, **options)
        assert prediction.outer[0] <= feasible.min()
        assert feasible.max() <= prediction.outer[1]
        assert ratelaw.verify(prediction).valid


@pytest.mark.parametrize("seed", range(100 * MORE))
def test_quadratic_datasets(tmp_path, seed):
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 4), random.integers(1, 5)
    low = random.uniform(-2, 1, n)
    high, forms = low + random.uniform(0.2, 2, n), random.normal(0, 0.3, (m, n + 1, n + 1))
    points = np.clip(low + (high - low) * random.uniform(-0.1, 1.1, (20_000, n)), low, high)

    def truth(x):
        z = np.insert(x, 0, 1.0, axis=-1)
        return np.einsum("...i,mij,...j->...m", z, forms, z)

    units, names = units_near(truth(points[0]), random), [f"x{i}" for i in range(n)]
    content = {
        "parameters": [{"name": x, "lower": a, "upper": b} for x, a, b in zip(names, low, high, strict=True)],
        "units": [
            {"name": f"u{k}", "d": d, "lower": a, "upper": b, "variables": names, "Q": forms[k].tolist()}
            for k, (d, a, b) in enumerate(zip(*units, strict=True))
        ],
    }
    (tmp_path / "data.json").write_text(json.dumps(content))
    problem = ratelaw.load(tmp_path / "data.json")
    assert_sound(problem, random, truth(points), np.full(len(points), True), units, points[:, 0], truth)


@pytest.mark.parametrize("seed", range(120 * MORE))
def test_kinetic_models(kin, seed):
    random = np.random.default_rng(seed)
    model, feature, solution = MODELS[seed % len(MODELS)]
    low, high, times = random.uniform(0.05, 0.8, 2), random.uniform(1.2, 4, 2), [0.5, 1.5, 3.0]
    a, b = (axis.ravel() for axis in np.meshgrid(*np.linspace(low, high, 200).T))

    def truth(x):
        return np.stack([solution(x[0], x[1], t) for t in times], axis=-1)

    units, limit = units_near(truth(random.uniform(low, high)), random), random.choice([1.0, 3.0, 99.0])
    lines = [f"parameter a in [{low[0]}, {high[0]}] {random.choice(['log', 'linear'])}"]
    lines += [
        f"parameter b in [{low[1]}, {high[1]}]",
        model,
        f"constraint a * b <= {limit}",
        "experiment e {",
    ]
    for k, (t, d, lower, upper) in enumerate(zip(times, *units, strict=True)):
        lines.append(f"measure m{k}: {feature.format(t=t)} = {d} in [{lower}, {upper}]")
    problem = kin("\n".join([*lines, f"predict p: {feature.format(t=2.2)}", "}"]))
    assert_sound(problem, random, truth([a, b]), a * b <= limit, units, solution(a, b, 2.2), truth)
