"""Derivatives through all that is not a step: assignments, events and measurements.

Each is a sequence of `link`s. Forward sensitivities carry them out on all lanes; for the adjoint they
are also written to a tape, which `adjoint` runs backwards.
"""

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import load, native, offset, store
from ratelaw.runtime.solver.functions import differentiate, evaluate
from ratelaw.runtime.solver.records import ADD, SET, Map, Run, Status, Tangents


@native
def record(t: Tangents, kind: int, target: int, source: int, factor: float) -> None:
    """The length keeps counting past the capacity, so that the next attempt knows what it needs."""
    if t.length < t.capacity:
        entry = offset(t.tape, 3 * t.length)
        entry[0], entry[1], entry[2] = kind, target, source
        t.factors[t.length] = factor
    t.length += 1


@native
def link(t: Tangents, target: int, source: int, factor: float) -> None:
    """d(target) += factor * d(source)."""
    if t.live[source] == 0 or factor == 0.0:
        return
    to, origin, live = offset(t.values, target * t.width), offset(t.values, source * t.width), t.live[target]
    for lane in range(0, t.width, LANES):
        term = factor * load(origin, lane)
        store(to, lane, load(to, lane) + term if live else term)
    t.live[target] = 1
    if t.taping:
        record(t, ADD if live else SET, target, source, factor)


@native
def move(run: Run, target: int, source: int) -> None:
    """Copy a slot with its derivative."""
    run.z[target] = run.z[source]
    run.tangents.live[target] = 0
    link(run.tangents, target, source, 1.0)


@native
def put(run: Run, target: int, source: int, number: float) -> None:
    """Assign a `program.Operand`."""
    if source >= 0:
        move(run, target, source)
    else:
        run.z[target] = number
        run.tangents.live[target] = 0


@native
def propagate(run: Run, f: Map, first: int) -> None:
    """Put the derivatives of a map's values into the slots from `first` on."""
    t = run.tangents
    for i in range(f.size):
        t.live[first + i] = 0
    if t.width:
        differentiate(run, f.partials, run.slopes, f.entries)
        for e in range(f.entries):
            link(t, first + f.rows[e], f.columns[e], run.slopes[e])


@native
def capture(run: Run, f: Map, first: int) -> None:
    """Put a map's values, with their derivatives, into the slots from `first` on."""
    evaluate(run, f, offset(run.z, first))
    propagate(run, f, first)


@native
def release(run: Run, f: Map, first: int) -> None:
    """Move captured values to the map's targets."""
    for i in range(f.size):
        move(run, f.targets[i], first + i)


@native
def assign(run: Run, f: Map) -> None:
    capture(run, f, run.scratch_slot)
    release(run, f, run.scratch_slot)


@native
def fail(run: Run, status: Status, culprit: int) -> None:
    """The first failure is the one reported."""
    if run.status == 0:
        run.status, run.culprit, run.time = status.value, culprit, run.z[run.width]
