"""Which measurement would add the most to what the data already say."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ratelaw.errors import Diagnostic, InputError
from ratelaw.runtime.arguments import Values
from ratelaw.runtime.identify.anchor import ATOL, RTOL, Anchor
from ratelaw.runtime.identify.information import Information, triangular
from ratelaw.runtime.identify.planned import planned, with_candidates, with_noise
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.problem import Problem, require_problem
from ratelaw.runtime.results import Result, frame_text, listed, paragraphs
from ratelaw.runtime.scalars import whole_number

#: Before any measurement, each unknown counts as known to within this many times its size.
_VAGUE = 100.0
_SHOWN = 10

_MEASURES = {
    "D": "the volume of the confidence region (D criterion)",
    "A": "the root mean square of the relative errors (A criterion)",
    "E": "the largest relative error in any direction (E criterion)",
}


@dataclass(frozen=True)
class Design(Result):
    """Both tables have `experiment`, `observable`, `time` and `gain`, the factor by which `aim` shrinks."""

    aim: str
    candidates: pd.DataFrame  # each on its own, the best first
    chosen: pd.DataFrame  # each is the best once those before it have been made
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return self.candidates

    def __str__(self) -> str:
        first = self.chosen.iloc[0]
        head = (
            f"Measure {first.observable} at time {first.time:g} in experiment {first.experiment}. "
            f"That shrinks {self.aim} by the factor {first.gain:.4g}."
        )
        best = self.candidates.drop_duplicates(["experiment", "observable"]).head(_SHOWN)
        parts = [paragraphs([head])]
        if len(self.chosen) > 1:
            parts.append(f"One after the other:\n{frame_text(self.chosen, 4)}")
        parts.append(
            f"The best time for each, from {len(self.candidates)} candidates:\n{frame_text(best, 4)}"
        )
        return "\n\n".join(filter(None, [*parts, paragraphs(self.notes)]))


def design(
    problem: Problem,
    parameters: Values | None = None,
    *,
    criterion: str | None = None,
    prediction: str | None = None,
    times: ArrayLike | None = None,
    observables: Iterable[str] | None = None,
    experiments: Iterable[str] | None = None,
    count: int = 1,
    noise: float | None = None,
    rtol: float = RTOL,
    atol: float = ATOL,
) -> Design:
    """Rank every observable at every time in every experiment, and choose `count` of them greedily.

    The criterion is "D" (the default), "A" or "E", on the covariance of the relative errors: its
    determinant, trace or largest eigenvalue. With `prediction` it is the variance of that feature.
    """
    require_problem(problem)
    kind = str(criterion or "D").upper()
    if kind not in _MEASURES or (criterion and prediction):
        raise InputError("choose either the criterion D, A or E, or a prediction")
    count = whole_number("the number of measurements to choose", count, 1)
    base, names = with_candidates(problem.ir, observables)
    base = with_noise(base, noise)
    plan, notes = planned(base, parameters, names, times, experiments)
    anchor = Anchor(Problem(plan), parameters, rtol, atol)
    rows, sigma = anchor.root(anchor.linearisation), 1.0
    present = Information(anchor.prior_root(), anchor.reach, 1.0, exact=True)
    if base.measurements:
        made = Anchor(Problem(base), parameters, rtol, atol)
        made.require_noise()
        present, sigma = made.information, made.noise
    elif not anchor.has_noise:
        notes.append("No noise is stated, so a standard deviation of 1 is assumed for every measurement.")
    if anchor.constraints is not None:
        notes.append("The values meet the constraints, which do not count as information.")

    aims = np.diag(1 / anchor.size) if prediction is None else anchor.predictions([prediction], rtol, atol)[2]
    aims, left_out = _attainable(anchor, present, aims, prediction)
    # A candidate has two rows of the root: for its mean, and for its noise.
    pairs = np.stack(np.split(rows * anchor.size / sigma, 2), axis=1)
    known = present.root * anchor.size / sigma
    root = np.vstack([known, np.eye(len(anchor.size)) / _VAGUE])
    table = pd.DataFrame(
        [(m.experiment, m.observable, m.time) for m in plan.measurements],
        columns=["experiment", "observable", "time"],
    )
    rounds: list[pd.DataFrame] = []
    for _ in range(count):
        root = triangular(root)
        gains = _gains(root, pairs, aims * anchor.size, "A" if prediction else kind)
        ranked = table.assign(gain=gains).sort_values("gain", ascending=False, kind="stable")
        rounds.append(ranked.head(1) if rounds else ranked)
        root = np.vstack([root, pairs[ranked.index[0]]])
    if np.linalg.matrix_rank(known, tol=1 / _VAGUE) < len(anchor.size):
        notes.append(f"What is still undetermined counts as known to within {_VAGUE:g} times its size.")
    return Design(
        aim=f"the standard error of {prediction}" if prediction else _MEASURES[kind],
        candidates=rounds[0].reset_index(drop=True),
        chosen=pd.concat([ranked.head(1) for ranked in rounds], ignore_index=True),
        notes=(*anchor.notes, *notes, *left_out),
    )


def _attainable(
    anchor: Anchor, present: Information, aims: Vector, prediction: str | None
) -> tuple[Vector, list[str]]:
    """Without what all the candidates together would leave undetermined, which would swamp A and E."""
    # Candidates far more precise than the data can push what those determine below the numerical rank.
    sources = (present, anchor.information.extended(present.root))
    hopeless = np.all([np.isinf(source.variances(aims)) for source in sources], axis=0)
    hopeless |= ~(aims * (anchor.lower < anchor.upper)).any(1)
    if prediction is not None and not aims.any():
        raise InputError(f"`{prediction}` does not depend on the unknowns at these values")
    if prediction is not None and hopeless.any():
        hint = "try other observables or experiments"
        raise InputError(
            Diagnostic(f"not even all the candidates together determine `{prediction}`", hint=hint)
        )
    if not hopeless.any():
        return aims, []
    names = listed(name for name, flag in zip(anchor.names, hopeless, strict=True) if flag)
    note = f"Not even all the candidates together would determine {names}."
    return aims if hopeless.all() else aims[~hopeless], [note]


def _gains(root: Vector, pairs: Vector, aims: Vector, kind: str) -> Vector:
    """In coordinates where the present information is the identity, a candidate adds UᵀU, of rank 2."""
    inverse = solve_triangular(root, np.eye(len(root)))
    added, spread = pairs @ inverse, aims @ inverse
    factor = np.linalg.cholesky(np.eye(2) + added @ added.transpose(0, 2, 1))
    if kind == "D":
        return factor[:, 0, 0] * factor[:, 1, 1]
    # By Woodbury's identity, the covariance of the aims loses LᵀL.
    losses = np.linalg.solve(factor, added) @ spread.T
    if kind == "A":
        before = float(np.sum(spread**2))
        after = before - np.sum(losses**2, axis=(1, 2))
    else:
        variances, axes = np.linalg.eigh(spread @ spread.T)
        before, after = variances[-1], _largest_eigenvalues(variances, losses @ axes)
    return np.sqrt(before / after.clip(before * np.finfo(float).eps))


def _largest_eigenvalues(variances: Vector, losses: Vector) -> Vector:
    """Of diag(variances) - LᵀL for each L, by bisection: Sylvester's law counts the eigenvalues above μ."""
    top = math.log(variances[-1])
    low, high = np.full(len(losses), top + math.log(np.finfo(float).eps)), np.full(len(losses), top)
    for _ in range(45):
        middle = (low + high) / 2
        gaps = variances - np.exp(middle)[:, None]
        gaps[gaps == 0] = variances[-1] * np.finfo(float).eps
        small = np.eye(2) - (losses / gaps[:, None]) @ losses.transpose(0, 2, 1)
        above = (gaps > 0).sum(1) > (np.linalg.eigvalsh(small) <= 0).sum(1)
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return np.exp(high)
