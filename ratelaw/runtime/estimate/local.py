"""Local minimisation of an objective within bounds, by a compiled Gauss-Newton trust region."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from ratelaw.runtime.estimate.trust_state import WINDOW, Ending, Trust
from ratelaw.runtime.native.entry import Entry
from ratelaw.runtime.native.structs import Integers, integers
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import Objective
from ratelaw.runtime.objective.workspace import EVALUATE, Workspace
from ratelaw.runtime.solver import records

ADVANCE = Entry("ratelaw.runtime.estimate.trust_region", "advance", "the local optimiser")

Derivatives = Callable[[Vector], tuple[float, Vector, Vector]]

_VECTORS = ("x", "lower", "upper", "gradient", "scale", "step", "least", "most", "right")
_MATRICES = ("curvature", "secant", "model", "factor")
#: Setting one up costs as much as a few evaluations of a small model, so each workspace keeps its own.
_STATES: WeakKeyDictionary[Workspace, Trust] = WeakKeyDictionary()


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
    if not objective.exact_derivatives:
        derivatives = derivatives or objective.value_gradient_curvature
    with objective.workspace() as workspace:
        state = _STATES.get(workspace) or _STATES.setdefault(workspace, _new_state(workspace))
        x, run = state.x, workspace.run
        x[:] = start
        state.lower[:] = objective.lower if lower is None else lower
        state.upper[:] = objective.upper if upper is None else upper
        if held := list(fixed):
            state.lower[held] = state.upper[held] = x[held]
        np.minimum(np.maximum(x, state.lower), state.upper, out=x)
        state.max_evaluations, state.absolute, state.relative = max_evaluations, absolute, relative
        state.target, state.rival, state.radius, state.evaluations = target, rival, radius, 0
        state.cancel = run.cancel if cancel is None else cancel
        state.trial[:] = x
        if derivatives is None:
            _run_natively(state, run)
        else:
            _run_in_python(state, derivatives)
        curvature = state.curvature.reshape(len(x), len(x)).copy()
        return LocalMinimum(
            x.copy(), state.value, state.gradient.copy(), curvature, state.evaluations, Ending(state.ending)
        )


def _new_state(workspace: Workspace) -> Trust:
    """It writes its trial points into the solver's request, and reads the derivatives from its result."""
    workspace.prepare(records.CURVATURE)
    run, size = workspace.run, workspace.run.unknowns
    return Trust(
        size=size,
        linear=(run.scales == records.LINEAR).astype(np.int64),
        run=run,
        trial=run.x,
        trial_gradient=run.gradient,
        trial_curvature=run.curvature,
        values=np.zeros(WINDOW),
        work=np.zeros(2 * size),
        free=integers(size),
        held=integers(size),
        **{name: np.zeros(size) for name in _VECTORS},
        **{name: np.zeros(size * size) for name in _MATRICES},
    )


def _run_in_python(state: Trust, derivatives: Derivatives) -> None:
    state.evaluate, state.ending = 0, Ending.RUNNING
    while not state.ending:
        state.trial_value, state.trial_gradient[:], curvature = derivatives(state.trial.copy())
        state.trial_curvature[:] = curvature.ravel()
        ADVANCE(state)


def _run_natively(state: Trust, run: records.Run) -> None:
    state.evaluate, run.mode = EVALUATE.address, records.CURVATURE
    own, run.cancel = run.cancel, state.cancel
    try:
        ADVANCE(state)
    finally:
        run.cancel = own
