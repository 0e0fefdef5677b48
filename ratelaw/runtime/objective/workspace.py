"""The memory in which one thread evaluates a plan."""

import numpy as np

from ratelaw.compiler import ir
from ratelaw.compiler.backend.program import LANES, Factorisation, Mapping, Program, padded
from ratelaw.runtime.native.entry import Entry
from ratelaw.runtime.native.structs import Doubles, doubles, integers
from ratelaw.runtime.objective.plan import SCALES, Plan
from ratelaw.runtime.solver import records
from ratelaw.runtime.solver.records import Run, Status

EVALUATE = Entry("ratelaw.runtime.solver.evaluation", "evaluate", "the solver")
BACKWARD = Entry("ratelaw.runtime.solver.adjoint", "backward", "the adjoint solver")

MOST_PIVOTED_STATES = 600  # beyond this a dense factorisation costs more than shorter steps
MOST_RECORDED = 2**24  # doubles in the record of all steps, which the adjoint and `delay` need


def typical_change(unknown: ir.Unknown) -> float:
    """The size of a linear unknown that is near zero."""
    return 0.01 * min(1.0, unknown.upper - unknown.lower) or 0.01


def _mappings(program: Program) -> list[Mapping]:
    switches, lags = program.switches, program.lags
    return [
        *(program.guess, program.initial, program.derived, program.triggers, *program.changes),
        *(switches.functions, switches.clock, lags.sources, lags.durations, lags.past),
        *(f for event in program.events for f in (event.timing, event.values, event.effect)),
        *(readout.mapping for readout in program.readouts),
    ]


class Workspace:
    """Nothing in it carries over from one evaluation to the next, so equal requests give equal bits."""

    def __init__(self, plan: Plan, rtol: float, atol: float, max_steps: int, priors: bool) -> None:
        self.plan = plan
        program, count = plan.program, len(plan.unknowns)
        size, width, slots = len(program.state_names), program.time_slot, padded(len(program.start_values))
        mappings = _mappings(program)
        most_values = padded(max(2, *(f.size for f in mappings)))
        monitors = program.switches.functions.size + program.lags.sources.size
        monitors *= bool(program.lags.sources.size or not program.switches.timed.all())
        row = width + padded(monitors)

        self.run = run = Run(
            size=size,
            width=width,
            slots=slots,
            start_values=np.concatenate([program.start_values, np.zeros(LANES)]),
            **{
                name: plan.map(getattr(program, name))
                for name in ("guess", "initial", "derived", "rates", "priors")
            },
            jacobian=program.library.address(program.jacobian),
            prior_unknowns=np.flatnonzero([unknown.prior is not None for unknown in plan.unknowns]),
            groups=plan.groups,
            last_group=len(plan.groups),
            readings=plan.readings,
            unknowns=count,
            unknown_slots=plan.unknown_slots,
            scales=np.array([SCALES[unknown.scale] for unknown in plan.unknowns], dtype=np.int64),
            typical=np.array(list(map(typical_change, plan.unknowns)), dtype=float),
            constant=plan.constant,
            rtol=rtol,
            atol=atol,
            max_steps=max_steps,
            with_priors=priors,
            cancel=integers(1),
            **{name: doubles(count) for name in ("x", "natural", "gradient", "seeds", "chain")},
            prior_values=doubles(program.priors.size),
            values=doubles(plan.count * plan.size),
            out=doubles(most_values),
            slopes=doubles(max(len(f.rows) for f in mappings)),
            saved=doubles(slots),
            **{
                name: doubles(row)
                for name in ("before", "floors", "f", "error_weights", "predicted", "psi", "correction")
            },
            predictor=doubles(LANES),
            corrector=doubles(LANES),
            matrix=_matrix(program, program.factorisation),
            history=records.History(width=row, weights=doubles(LANES)),
            lanes=records.Lanes(
                predicted=doubles(size * LANES), floors=doubles(size * LANES), residual=doubles(width)
            ),
            switches=_switches(plan),
            events=_events(plan),
            lags=records.Lags(
                **{name: plan.map(getattr(program.lags, name)) for name in ("sources", "durations", "past")},
                start=doubles(slots),
                lengths=doubles(most_values),
                work=doubles(most_values),
            ),
        )
        # The solver's own slots follow the program's.
        events = run.events
        run.cost_slot, run.cause_slot, run.scratch_slot = slots, slots + 1, slots + 2
        run.switches.dates = run.scratch_slot + most_values
        events.dates = run.switches.dates + program.switches.functions.size
        events.held = events.dates + len(program.events)
        run.snapshot_slot = events.held + events.capacity * events.stride
        self._all_slots = run.snapshot_slot + slots
        run.z = doubles(self._all_slots)
        run.tangents = records.Tangents(live=integers(self._all_slots), values=doubles(0))
        self._prepared = {records.VALUE}
        self._lanes = 0
        self._keep_steps(2 * records.RING)

    def _keep_steps(self, rows: int) -> None:
        run, history = self.run, self.run.history
        history.capacity = rows
        history.rows, history.orders = doubles(rows * history.width), integers(rows)
        history.times, history.origins, run.lags.jumps = doubles(rows), doubles(rows), doubles(rows)
        run.step_adjoints = doubles(rows * run.width)

    def _keep_tape(self, entries: int, segments: int) -> None:
        run = self.run
        run.tangents.capacity, run.segment_capacity = entries, segments
        run.tangents.tape, run.tangents.factors = integers(3 * entries), doubles(entries)
        run.segment_slots = doubles(segments * run.slots)

    def prepare(self, mode: int) -> None:
        """Allocate what an evaluation in this mode needs."""
        if mode in self._prepared:
            return
        self._prepared.add(mode)
        run, groups = self.run, self.plan.groups
        taped = [group for group in groups if mode == records.ADJOINT and group.adjoint]
        width = padded(max((group.lanes for group in groups if group not in taped), default=1))
        if width > self._lanes:
            self._lanes = width
            terms = (run.rates.entries - run.matrix.entries) * width
            run.tangents.values = doubles(self._all_slots * width)
            run.lanes.rows = doubles(records.RING * run.size * width)
            run.lanes.predicted = doubles(run.size * width)
            run.lanes.sources, run.lanes.targets = integers(terms), integers(terms)
            run.lanes.weights = doubles(terms)
        if taped:
            run.backward, run.adjoints = BACKWARD.address, doubles(self._all_slots)
            batched = self.plan.program.batched
            run.batch = _matrix(self.plan.program, batched, LANES) if batched else records.Matrix()
            run.batch_partials = doubles(LANES * (run.rates.entries + 1))
            run.batch_formulas = doubles(LANES * LANES)
            self._keep_tape(4096, 8)
        if mode == records.CURVATURE:
            run.curvature, run.lane_curvature = doubles(run.unknowns**2), doubles(width**2)
        if mode == records.JACOBIAN:
            run.value_jacobian = doubles(len(run.values) * run.unknowns)

    def evaluate(self, mode: int) -> int:
        """Evaluate at `run.x`, growing the records until they are large enough."""
        run = self.run
        if mode not in self._prepared:
            self.prepare(mode)
        if mode == records.JACOBIAN:
            run.value_jacobian[:] = 0.0
        run.mode = mode
        EVALUATE(run)
        while (status := run.status) and self.grow():
            EVALUATE(run)
        return status

    def prior_terms(self, x: Doubles) -> Doubles:
        """Three rows: each unknown's negative log prior, and its first and second derivative by x.

        They are 0 where there is no prior. The first is inf where the prior rules the value out.
        """
        run = self.run
        request = run.with_priors, run.last_group
        run.x[:], run.with_priors, run.last_group = x, 1, 0
        try:
            self.evaluate(records.VALUE)
        finally:
            run.with_priors, run.last_group = request
        terms = np.zeros((3, run.unknowns))
        terms[:, run.prior_unknowns] = run.prior_values.reshape(-1, 3).T
        terms[0, np.isnan(terms[0])] = np.inf  # a log-normal density at 0 comes out as inf - inf
        return terms

    def grow(self) -> bool:
        """If the last evaluation failed for lack of room, make more or ask for less, and say so."""
        run = self.run
        if run.status == Status.TAPE_FULL:
            self._keep_tape(
                max(run.tangents.capacity, 2 * run.tangents.length),
                max(run.segment_capacity, 2 * run.segments),
            )
        elif run.status == Status.RECORD_FULL and run.history.capacity * run.history.width < MOST_RECORDED:
            self._keep_steps(max(1024, 2 * run.history.capacity))
        elif run.status == Status.RECORD_FULL and run.tangents.taping:
            self.prepare(records.GRADIENT)  # forward sensitivities keep no steps
            run.mode = records.GRADIENT
        else:
            return False
        return True


def _matrix(program: Program, lu: Factorisation, lanes: int = 1) -> records.Matrix:
    rates, size = program.rates, len(program.state_names)
    mass = doubles(padded(size))
    mass[:size] = 1 - program.algebraic
    algebraic = bool(program.algebraic.any())
    may_pivot = algebraic or size <= MOST_PIVOTED_STATES
    factors = doubles(lu.length * lanes + LANES)
    return records.Matrix(
        size=size,
        width=padded(size),
        order=lu.order,
        length=lu.length,
        sparse=size - lu.dense,
        block=factors[lu.length - lu.dense * padded(lu.dense) :],
        stride=padded(lu.dense),
        bounds=lu.bounds,
        updates=lu.updates,
        lower=lu.lower,
        lower_count=len(lu.lower),
        upper=lu.upper,
        product=lu.product,
        upper_count=len(lu.upper),
        entries=len(lu.places),
        entry_rows=rates.rows,
        entry_columns=rates.columns,
        places=lu.places,
        **{name: program.library.address(getattr(lu, name)) for name in ("factor", "solve", "solve_lanes")},
        mass=mass,
        algebraic=algebraic,
        partials=doubles(2 * LANES + len(rates.rows))[LANES:],  # γ goes before them, also if there are none
        lu=factors,
        work=doubles((size + 2) * LANES),
        drift=0.25 if lu.dear and not algebraic else 0.0,
        may_pivot=may_pivot,
        dense=doubles(size * size * may_pivot),
        swaps=integers(size),
    )


def _switches(plan: Plan) -> records.Switches:
    switches = plan.program.switches
    count = switches.functions.size
    return records.Switches(
        functions=plan.map(switches.functions),
        clock=plan.map(switches.clock),
        timed=switches.timed,
        rounding=switches.rounding,
        curved=switches.curved,
        watched=int(count - switches.timed.sum()),
        lines=doubles(2 * count),
        **{name: doubles(count) for name in ("levels", "heading", "pinned", "wobble", "slack")},
        **{name: integers(count) for name in ("resting", "dated", "assigned")},
    )


def _events(plan: Plan) -> records.Events:
    program = plan.program
    # Without delays an event waits more than once only if others keep triggering it at the same instant.
    capacity = records.MAX_PENDING if program.delayed_events else 32 * len(program.events)
    return records.Events(
        triggers=plan.map(program.triggers),
        events=[
            records.Event(
                timing=plan.map(event.timing),
                values=plan.map(event.values),
                effect=plan.map(event.effect),
                persistent=event.persistent,
                values_from_trigger_time=event.values_from_trigger_time,
            )
            for event in program.events
        ],
        seen=doubles(len(program.events)),
        capacity=capacity,
        queued=integers(capacity),
        due=doubles(capacity),
        sequence=integers(capacity),
        stride=1 + max((event.values.size for event in program.events), default=0),
    )
