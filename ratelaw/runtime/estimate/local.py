"""Local minimisation of an objective within bounds, by a compiled Gauss-Newton trust region."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.runtime.estimate.trust_state import WINDOW, Ending, Trust
from ratelaw.runtime.native.entry import Entry
from ratelaw.runtime.native.structs import Integers, integers
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import Objective
from ratelaw.runtime.objective.workspace import EVALUATE
from ratelaw.runtime.solver import records

ADVANCE = Entry("ratelaw.runtime.estimate.trust_region", "advance", "the local optimiser")

Derivatives = Callable[[Vector], tuple[float, Vector, Vector]]

_VECTORS = ("trial", "trial_gradient", "gradient", "scale", "step", "least", "most", "right")
_MATRICES = ("trial_curvature", "curvature", "secant", "model", "factor")


@dataclass(frozen=True)
class LocalMinimum:
    """Vectors are on the search scale. If the start cannot be evaluated, the value is inf."""

    x: Vector
    value: float
    gradient: Vector
    curvature: Vector  # as `Objective.value_gradient_curvature` gives it
    evaluations: int  # each with sensitivities
    ending: Ending

    @property
    def converged(self) -> bool:
        """It ended because there was nothing more to gain."""
        return self.ending in (Ending.CONVERGED, Ending.STALLED)


def minimize_locally(
    objective: Objective,
    start: ArrayLike,
    fixed: Iterable[int] = (),
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    max_evaluations: int = 1000,
    absolute: float = 0.0,
    relative: float = 1e-9,
    target: float = -math.inf,
    rival: float = math.inf,
    radius: float = 1.0,
    cancel: Integers | None = None,
    derivatives: Derivatives | None = None,
) -> LocalMinimum:
    """Descend from `start`. The unknowns at the indices `fixed` keep their values, even outside the bounds.

    It ends when the gain left is below `absolute + relative * |value|`, at `target`, when its pace would
    not take it below `rival`, or when another thread sets `cancel[0]`. `radius` limits the first step, in
    units of a logarithmic search scale. `derivatives` replaces `objective.value_gradient_curvature`, at
    the price of a loop in Python. This knows nothing of a problem's constraints: see `constrained.py`.
    It may be called from many threads at once.
    """
    x, size = np.array(start, dtype=float), len(objective.ids)
    low = np.array(objective.lower if lower is None else lower, dtype=float)
    high = np.array(objective.upper if upper is None else upper, dtype=float)
    held = list(fixed)
    low[held] = high[held] = x[held]
    state = Trust(
        size=size,
        lower=low,
        upper=high,
        max_evaluations=max_evaluations,
        absolute=absolute,
        relative=relative,
        target=target,
        rival=rival,
        radius=radius,
        cancel=integers(1) if cancel is None else cancel,
        x=np.clip(x, low, high),
        value=math.inf,
        values=np.empty(WINDOW),
        work=np.empty(2 * size),
        free=integers(size),
        held=integers(size),
        **dict(zip(_VECTORS, np.zeros((len(_VECTORS), size)), strict=True)),
        **dict(zip(_MATRICES, np.zeros((len(_MATRICES), size * size)), strict=True)),
    )
    if not objective.exact_derivatives:
        derivatives = derivatives or objective.value_gradient_curvature
    with objective.workspace() as workspace:
        state.linear = np.array([u.scale is ir.Scale.LINEAR for u in workspace.plan.unknowns], dtype=np.int64)
        if derivatives is None:
            workspace.prepare(records.CURVATURE)
            _run_natively(state, workspace.run)
    if derivatives is not None:
        state.trial[:] = state.x
        while not state.ending:
            state.trial_value, state.trial_gradient[:], curvature = derivatives(state.trial.copy())
            state.trial_curvature[:] = curvature.ravel()
            ADVANCE(state)
    curvature = state.curvature.reshape(size, size).copy()
    return LocalMinimum(
        state.x, state.value, state.gradient.copy(), curvature, state.evaluations, Ending(state.ending)
    )


def _run_natively(state: Trust, run: records.Run) -> None:
    state.evaluate, state.run = EVALUATE.address, run
    state.trial, state.trial_gradient, state.trial_curvature = run.x, run.gradient, run.curvature
    run.x[:], run.mode = state.x, records.CURVATURE
    own, run.cancel = run.cancel, state.cancel
    try:
        ADVANCE(state)
    finally:
        run.cancel = own
