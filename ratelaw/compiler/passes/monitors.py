"""States and events that watch a run without changing it: integrals, maxima and crossings."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ratelaw.compiler import ir

ZERO, ONE = ir.number(0), ir.number(1)

# Flags that the periods raise: the run is under way; it begins now; a period has just made its changes.
_RUNNING, _BEGINS, _CHANGED = "<running>", "<begins>", "<changed>"

Assignments = tuple[tuple[str, ir.Expr], ...]


def _when(condition: ir.Expr, values: Mapping[str, ir.Expr]) -> Assignments:
    """Assignments that change nothing unless the condition holds."""
    return tuple(
        (name, ir.call("piecewise", value, condition, ir.symbol(name))) for name, value in values.items()
    )


class Monitors:
    """Each method adds a monitor and returns the variables that hold its findings so far.

    The run begins after all that happens at its start, so a dose given then is neither a crossing nor a
    jump from a trough.
    """

    def __init__(self, experiment: ir.Experiment) -> None:
        self._experiment = experiment
        self._after_start = ir.call("gt", ir.TIME, ir.number(experiment.start))
        self._names: list[str] = []
        self._rates: list[ir.Rule] = []
        self._events: list[ir.Event] = []
        self._resets: Assignments = ()  # made when the run begins, after any pre-equilibration
        self._looks: Assignments = ()  # made just before and just after anything jumps
        self._maxima: dict[ir.Expr, tuple[ir.Expr, ir.Expr]] = {}

    def _variable(self) -> str:
        self._names.append(f"<monitor {len(self._names)}>")
        return self._names[-1]

    def _on(self, trigger: ir.Expr, assignments: Assignments) -> None:
        name = f"<feature {len(self._events)}>"
        self._events.append(ir.Event(name, trigger, assignments, values_from_trigger_time=False))

    def integral(self, integrand: ir.Expr) -> ir.Expr:
        name = self._variable()
        self._rates.append(ir.Rule(name, ir.call("piecewise", integrand, ir.symbol(_RUNNING), ZERO)))
        return ir.symbol(name)

    def maximum(self, e: ir.Expr) -> tuple[ir.Expr, ir.Expr]:
        """The highest value at the start, at a turning point or at a jump, and its first time."""
        if e not in self._maxima:
            height, time = self._variable(), self._variable()
            record = {height: e, time: ir.TIME}
            higher = ir.call("gt", e, ir.symbol(height))
            look = _when(ir.call("or", higher, ir.call("not", self._after_start)), record)
            self._resets += tuple(record.items())
            self._looks += look
            self._on(ir.call("le", ir.call("rate_of", e), ZERO), look)
            self._maxima[e] = ir.symbol(height), ir.symbol(time)
        return self._maxima[e]

    def first(
        self, value: ir.Expr, triggers: list[ir.Expr], at_start: ir.Expr = ZERO, provided: ir.Expr = ONE
    ) -> tuple[ir.Expr, ir.Expr]:
        """The value when one of the triggers first turns true, and whether any has.

        `at_start` says whether the start itself counts. A trigger is ignored unless `provided` holds.
        """
        kept, found = self._variable(), self._variable()
        self._resets += ((kept, value), (found, at_start))
        fresh = ir.call("and", ir.call("not", ir.symbol(found)), self._after_start, provided)
        for trigger in triggers:
            self._on(trigger, _when(fresh, {kept: value, found: ONE}))
        return ir.symbol(kept), ir.symbol(found)

    def attached(self, model: ir.Model) -> tuple[ir.Model, ir.Experiment]:
        if not self._names:
            return model, self._experiment
        names = (*self._names, _RUNNING, _BEGINS, _CHANGED)
        watched = replace(
            model,
            variables=(*model.variables, *(ir.Variable(n, initial=ZERO, constant=False) for n in names)),
            rates=(*model.rates, *self._rates),
            events=(*model.events, *self._events, *self._around_jumps(model)),
        )
        return watched, replace(self._experiment, periods=self._periods())

    def _periods(self) -> tuple[ir.Period, ...]:
        start, periods = self._experiment.start, self._experiment.periods
        opening = [period for period in periods if period.start <= start]
        if opening[-1].start < start:  # there is only a pre-equilibration
            opening.append(ir.Period(start))
        begin = ir.Period(start, (*opening[-1].changes, (_RUNNING, ONE), (_BEGINS, ONE)))
        later = [
            ir.Period(period.start, (*period.changes, *self._looks, (_CHANGED, ONE)))
            for period in periods
            if period.start > start
        ]
        return (*opening[:-1], begin, *later)

    def _around_jumps(self, model: ir.Model) -> list[ir.Event]:
        """Events without priority go in the order of the list, so these follow the model's own."""
        events = []
        for event in model.events if self._looks else ():
            look = replace(event, assignments=self._looks, persistent=True, values_from_trigger_time=False)
            events.append(replace(look, name=f"<before {event.name}>", priority=ir.number(math.inf)))
            events.append(replace(look, name=f"<after {event.name}>", priority=None))
        for flag, assignments in ((_CHANGED, self._looks), (_BEGINS, self._resets)):
            raised, lowered = ir.call("gt", ir.symbol(flag), ZERO), (*assignments, (flag, ZERO))
            events.append(
                ir.Event(flag, raised, lowered, initially_true=False, values_from_trigger_time=False)
            )
        return events
