"""Solution mapping: polynomials that stand in for responses on a box, with estimates of their errors.

Seiler, Frenklach, Packard and Feeley (2006), section III.A.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.optimize import linprog

from ratelaw.runtime.collaborate.dataset import ERROR_FACTOR
from ratelaw.runtime.collaborate.polynomials import (
    Box,
    Indices,
    Polynomial,
    System,
    Vector,
    basis,
    monomial_slopes,
    monomial_values,
    stacked,
)
from ratelaw.runtime.collaborate.proofs import Surrogate
from ratelaw.runtime.collaborate.sampling import Sample, Sampler, design_points, space_filling
from ratelaw.runtime.collaborate.settings import Settings

MAX_ACTIVE = 13  # Seiler et al. find 9 to 13 enough
MAX_TERMS = 300  # fewer parameters are active at degrees that would have more terms
ACTIVE_SHARE = 1e-3  # of the largest sensitivity; parameters below it enter only linearly
SLOPE_WEIGHT = 0.15  # of derivatives against values in the fit: a cubic residual is 9 times as steep as high
# The max-norm refits with the worst points found, as Remez's exchange does, and leans ever more on values.
EXCHANGE_WEIGHTS = (SLOPE_WEIGHT, 0.03, 0.01)
OVERSAMPLING = 3  # equations for each coefficient

# The largest residual found is multiplied by SAFETY + PER_VARIABLE * n + DISTRUST * share², where share is
# its part of the response's range: samples say little in many dimensions, and about a response that the
# polynomial does not resemble.
SAFETY = 1.2
PER_VARIABLE = 0.05
DISTRUST = 8.0
# A residual that is this much of the range, and this steep for its height, may be the foot of a narrow peak.
UNRESOLVED_SHARE = 0.5
UNRESOLVED_SLOPE = 4.0
CLIMB_STEPS = 8
FIRST_CLIMB = 0.7  # the length of the first step, in coded variables
CLIMB_GAIN = 0.015  # of the residual's range; a step that promises less is not taken


def _most_active(n: int, degree: int) -> int:
    return max(k for k in range(1, min(n, MAX_ACTIVE) + 1) if math.comb(k + degree, k) <= MAX_TERMS)


def sample_design(sampler: Sampler, box: Box, random: np.random.Generator) -> None:
    """Evaluate the design. Points that are already known cost nothing."""
    n, settings = len(box.lower), sampler.dataset.settings
    for u in design_points(settings.design, n):
        sampler(box.decoded(u))
    active = _most_active(n, settings.degree)
    needed = max(
        math.ceil(OVERSAMPLING * math.comb(active + settings.degree, active) / (active + 1)), 2 * n + 1
    )
    for u in space_filling(n, max(needed - len(sampler.samples), 0), random):
        sampler(box.decoded(u))


def _arrays(samples: Sequence[Sample], box: Box, rows: Sequence[int]) -> tuple[Vector, Vector, Vector]:
    """Coded points; values by sample and row; and slopes by sample, row and coded variable."""
    points = box.coded(np.array([sample.x for sample in samples]))
    values = np.array([sample.values[rows] for sample in samples])
    return points, values, np.array([sample.jacobian[rows] for sample in samples]) * box.radius


def fit(
    samples: Sequence[Sample], box: Box, rows: Sequence[int], settings: Settings, weight: float = SLOPE_WEIGHT
) -> dict[int, Polynomial]:
    """Polynomials in coded variables, fitted to values and gradients. The rows are defined at all samples."""
    points, values, slopes = _arrays(samples, box, rows)
    most = _most_active(points.shape[1], settings.degree)
    groups = defaultdict(list)  # responses with the same active and the same used variables share a solve
    for k, sensitivities in enumerate(np.abs(slopes).mean(axis=0)):
        ranked = np.argsort(-sensitivities)[:most]
        active = np.sort(ranked[sensitivities[ranked] > ACTIVE_SHARE * sensitivities.max()])
        groups[tuple(active.tolist()), tuple(np.flatnonzero(sensitivities).tolist())].append(k)
    fitted = {}
    for (nonlinear, used), members in groups.items():
        linear: Indices = np.array([i + 1 for i in used if i not in nonlinear], dtype=np.int64)
        monomials = stacked([basis([i + 1 for i in nonlinear], settings.degree), linear[:, None]])
        by_slope = monomial_slopes(monomials, points)[:, used].reshape(-1, len(monomials))
        matrix = np.vstack([monomial_values(monomials, points), weight * by_slope])
        wanted = slopes[:, members][:, :, used].transpose(0, 2, 1).reshape(-1, len(members))
        targets = np.vstack([values[:, members], weight * wanted])
        solutions = np.linalg.lstsq(matrix, targets, rcond=1e-10)[0]
        for k, solution, target in zip(members, solutions.T, targets.T, strict=True):
            correction = _minimax(matrix, target - matrix @ solution) if settings.norm == "max" else 0.0
            fitted[rows[k]] = Polynomial(monomials, solution + correction)
    return fitted


def _minimax(matrix: Vector, target: Vector) -> Vector:
    """The coefficients with the least largest residual; zeros if the linear program fails."""
    scale, ones = np.abs(target).max() or 1.0, np.ones((len(matrix), 1))
    cost = np.r_[np.zeros(matrix.shape[1]), 1.0]
    sides = np.block([[matrix, -ones], [-matrix, -ones]])
    found = linprog(cost, sides, np.r_[target, -target] / scale, bounds=(None, None))
    return scale * found.x[:-1] if found.success else cost[:-1]


def defined(sampler: Sampler, rows: Sequence[int]) -> list[int]:
    finite = np.isfinite([sample.values[rows] for sample in sampler.samples])
    return [row for k, row in enumerate(rows) if finite[:, k].all()]


def map_solutions(
    sampler: Sampler, box: Box, rows: Sequence[int], random: np.random.Generator
) -> tuple[dict[int, Surrogate], dict[int, Vector]]:
    """Surrogates, and for each how much its error varies along each axis.

    A response that is undefined at any sample, or unresolved, gets none, and so rules nothing out here.
    """
    n, settings = len(box.lower), sampler.dataset.settings
    if not (rows := defined(sampler, rows)):
        return {}, {}
    for weight in EXCHANGE_WEIGHTS if settings.norm == "max" else (SLOPE_WEIGHT,):
        fitted = fit(sampler.samples, box, rows, settings, weight)
        # Points that the fit has not seen: inside, at corners, and uphill from the worst residuals.
        for u in (*space_filling(n, 2 + 3 * n, random), *random.choice((-1.0, 1.0), (4 * n, n))):
            sampler(box.decoded(u))
        for row, sign in product(rows, (1.0, -1.0)):
            _sharpen(sampler, box, row, fitted[row], sign)
        if not (rows := defined(sampler, rows)):
            return {}, {}
    integration = sampler.confirmed(sampler(box.decoded(np.zeros(n)))).errors

    surrogates, roughness = {}, {}
    points, values, slopes = _arrays(sampler.samples, box, rows)
    for k, row in enumerate(rows):
        polynomial, reach = fitted[row], np.ptp(values[:, k])
        residuals = values[:, k] - polynomial(points)
        spread = np.ptp(residuals)
        share = spread / max(reach, spread) if spread else 0.0
        noise = integration[row] + ERROR_FACTOR * (settings.rtol * reach + settings.atol)
        tilts = np.abs(slopes[:, k] - monomial_slopes(polynomial.monomials, points) @ polynomial.coefficients)
        if share > UNRESOLVED_SHARE and tilts.max() > UNRESOLVED_SLOPE * max(spread, noise):
            continue
        error = noise + spread / 2 * (SAFETY + PER_VARIABLE * min(n, MAX_ACTIVE) + DISTRUST * share**2)
        centred = polynomial.plus((residuals.max() + residuals.min()) / 2).merged()
        if math.isfinite(error + centred.size):
            surrogates[row], roughness[row] = Surrogate(row, centred, float(error)), tilts.mean(axis=0)
    return surrogates, roughness


def _sharpen(sampler: Sampler, box: Box, row: int, polynomial: Polynomial, sign: float) -> None:
    """Sample ever larger residuals of one sign, by projected ascent from the worst so far."""
    samples, system = sampler.samples, System([polynomial])
    points = box.coded(np.array([sample.x for sample in samples]))
    residuals = sign * (np.array([sample.values[row] for sample in samples]) - polynomial(points))
    if not np.isfinite(residuals).all():
        return
    for start in np.argsort(-residuals)[: 2 + len(box.lower) // 4].tolist():
        best, height, step = samples[start], residuals[start], FIRST_CLIMB
        for _ in range(CLIMB_STEPS):
            u = box.coded(best.x)
            slope = sign * (best.jacobian[row] * box.radius - system(u)[1][0])
            slope[np.where(slope > 0, best.x >= box.upper, best.x <= box.lower)] = 0.0
            # The root lets the lesser variables reach the faces too, where the residual is usually largest.
            direction = np.sign(slope) * np.sqrt(np.abs(slope) / (np.abs(slope).max() or 1.0))
            moved = np.clip(u + step * direction, -1, 1)
            if slope @ (moved - u) / 2 <= CLIMB_GAIN * np.ptp(residuals):
                break
            trial = sampler(box.decoded(moved))
            reached = sign * (trial.values[row] - system(moved)[0][0])
            if reached > height:
                best, height, step = trial, reached, 2 * step
            else:
                step /= 3
