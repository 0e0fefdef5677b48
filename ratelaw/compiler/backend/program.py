"""A compiled problem: all that the runtime sees of it.

Every kernel reads one array of *slots*. It starts with the states, padded to whole SIMD vectors;
time comes next, then constants and bookkeeping.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ratelaw.compiler.backend.machine import Library

LANES = 8
PANEL = 4  # columns of a dense block that are eliminated together
#: When this many unknowns reach the dynamics, the adjoint is cheaper than forward sensitivities.
ADJOINT_UNKNOWNS = 2 * LANES + 1

Indices = NDArray[np.int64]
Operand = tuple[int, float]  # the slot to copy, or -1 and a number


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


@dataclass(frozen=True, slots=True)
class Mapping:
    """A vector function of the slots, with its sparse Jacobian. Kernels are given by name."""

    size: int
    values: str | None
    partials: str | None
    rows: Indices  # of each partial derivative
    columns: Indices
    targets: Indices  # the slot that each value is assigned to, if it is


@dataclass(frozen=True, slots=True)
class Factorisation:
    """The layout of the factors in one array: the inverse pivots by state, L and U, and the dense block.

    Sparse pivot `order[r]` has its column of L in `bounds[2r] : bounds[2r + 1]`, and its row of U up to
    `bounds[2r + 2]`. The block of the last `dense` pivots is stored by padded columns, and is inverted.
    """

    length: int
    order: Indices
    dense: int
    bounds: Indices
    updates: NDArray[np.int32]  # where each product of an entry of L and one of U goes
    lower: Indices  # the steps of a substitution: row, column << 16 and place << 32
    upper: Indices
    product: Indices  # the steps of a multiplication by the Jacobian, likewise
    places: Indices  # where each entry of the Jacobian goes
    dear: bool  # factoring costs more than a further Newton iteration with old factors
    factor: str | None  # (Jacobian, with γ at index -1) -> LU
    solve: str | None  # (LU, right-hand side in place)
    solve_lanes: str | None


@dataclass(frozen=True, slots=True)
class Switches:
    """Comparisons and roundings that the dynamics depend on, held fixed between discontinuities.

    A switch keeps a *mode* in its slot: the sign of its function or, for a rounding, twice the nearest
    integer if the function is on it and the odd number between if not.
    """

    functions: Mapping  # the targets are the slots of the modes
    clock: Mapping  # offset and slope, for each function that is linear in time alone
    timed: Indices  # flags, by switch
    rounding: Indices
    curved: Indices  # not linear in time and states, so steps have to resolve it


@dataclass(frozen=True, slots=True)
class Lags:
    """The calls of `delay`."""

    sources: Mapping  # the delayed expressions, now; the targets are the slots of their delayed values
    durations: Mapping
    past: Mapping  # the expressions before the start


@dataclass(frozen=True, slots=True)
class Event:
    name: str
    timing: Mapping  # delay and priority
    values: Mapping  # the targets are the slots that `effect` reads
    effect: Mapping
    persistent: bool
    values_from_trigger_time: bool


@dataclass(frozen=True, slots=True)
class Period:
    """`values` and the copies fill the slots that `effect` reads."""

    start: float
    values: int  # indices into `Program.changes`
    effect: int
    copies: tuple[tuple[int, Operand], ...]


@dataclass(frozen=True, slots=True)
class Readout:
    """An observable's value and noise, or a row of a trajectory."""

    mapping: Mapping
    placeholders: int = 0  # the first slot of its overrides


@dataclass(frozen=True)
class Program:
    library: Library
    state_names: tuple[str, ...]
    algebraic: Indices  # flags, by state
    start_values: NDArray[np.float64]  # of all slots
    slots: dict[str, int]  # by variable
    guess: Mapping  # for the algebraic states
    initial: Mapping
    derived: Mapping  # constant subexpressions of the dynamics
    rates: Mapping  # the partial derivatives by the states come first
    jacobian: str | None  # those alone
    factorisation: Factorisation
    batched: Factorisation | None  # with no dense block
    switches: Switches
    lags: Lags
    triggers: Mapping  # the targets keep their last values
    events: tuple[Event, ...]
    delayed_events: bool
    changes: tuple[Mapping, ...]
    experiments: dict[str, tuple[Period, ...]]
    readouts: tuple[Readout, ...]
    priors: Mapping  # of the search vector: -log density and its two derivatives, by unknown with a prior

    @property
    def time_slot(self) -> int:
        return padded(len(self.state_names))
