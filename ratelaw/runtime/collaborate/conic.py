"""Semidefinite programs through cvxpy. What comes back is only a suggestion, so failure is no error."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ratelaw.runtime.collaborate.polynomials import Vector

#: Bytes that a relaxation may take.
MEMORY = 1.5 * 2**30
_INTERIOR_POINT_BYTES = 48  # for each entry of the dense block that a cone adds to Clarabel's linear system

_building = threading.Lock()  # cvxpy numbers its objects from one global counter


@dataclass(frozen=True)
class Program:
    """Minimise y[0] >= floor, such that `matrix @ y` is positive semidefinite and `equations @ y = wanted`.

    After y[0] come `free` unrestricted numbers, then one from 0 to each of `caps`, then the entries of
    positive semidefinite matrices of the sizes in `blocks`.
    """

    matrix: sparse.csr_array
    size: int
    free: int
    caps: Vector
    blocks: Sequence[int]
    equations: sparse.csr_array
    wanted: Vector
    floor: float


def solvers(program: Program) -> tuple[str, ...]:
    """In the order to try them. The first-order method is slower to converge but needs little memory."""
    dense = sum((size * (size + 1) // 2) ** 2 for size in (program.size, *program.blocks))
    return ("CLARABEL", "SCS") if dense * _INTERIOR_POINT_BYTES <= MEMORY else ("SCS",)


def solve(program: Program, solver: str, seconds: float) -> tuple[Vector, Vector] | None:
    """y and the dual matrix."""
    import cvxpy

    seconds = min(max(seconds, 0.05), 1e6)
    choices: dict[str, dict[str, Any]] = {
        "CLARABEL": {"time_limit": seconds, "max_threads": 1, "accept_unknown": True},
        "SCS": {"time_limit_secs": seconds, "eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 20_000},
    }
    with _building:
        loose, scalars = cvxpy.Variable(1 + program.free), cvxpy.Variable(len(program.caps), nonneg=True)
        blocks = [cvxpy.vec(cvxpy.Variable((size, size), PSD=True), order="F") for size in program.blocks]
        y = cvxpy.hstack([loose, scalars, *blocks])
        cone = cvxpy.reshape(program.matrix @ y, (program.size,) * 2, order="F") >> 0
        constraints = [cone, loose[0] >= program.floor]
        if len(program.wanted):
            constraints.append(program.equations @ y == program.wanted)
        if (capped := np.flatnonzero(np.isfinite(program.caps))).size:
            constraints.append(scalars[capped] <= program.caps[capped])
        problem = cvxpy.Problem(cvxpy.Minimize(loose[0]), constraints)
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=choices[solver])
    try:
        # `Problem.solve` would hold the lock throughout, and warn of inaccuracies that the check deals with.
        answer = chain.solve_via_data(problem, data, solver_opts=dict(choices[solver]))
        problem.unpack(chain.invert(answer, inverse))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic inside Clarabel is not an Exception
        return None
    if y.value is None or cone.dual_value is None or not np.isfinite(y.value).all():
        return None
    return np.array(y.value), np.nan_to_num(cone.dual_value)
