"""Experiments as the conditions of PEtab version 1, where they fit."""

import math

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.passes.start_values import StartValues

Condition = dict[str, Expr]


def first_changes(experiment: ir.Experiment, start: StartValues) -> Condition:
    """The opening changes over fixed parameters alone, which is all that PEtab allows there."""
    first = experiment.periods[0]
    time = first.start if math.isfinite(first.start) else 0.0
    return {target: start.of(value, time=time) for target, value in first.changes}


def as_conditions(experiment: ir.Experiment, start: StartValues) -> list[Condition] | None:
    """The pre-equilibration condition, if any, and the simulation condition. None if no such pair will do."""

    def fits_a_cell(value: Expr) -> bool:
        return not math.isnan(value) if value.is_Number else value.is_Symbol and value.name in start.fixed

    before = first_changes(experiment, start)
    starts = [period.start for period in experiment.periods]
    if starts not in ([0], [-math.inf, 0]) or not all(map(fits_a_cell, before.values())):
        return None
    if len(starts) == 1:
        return [before]
    # In version 1 a constant forgets the first condition and follows its initial assignment afresh.
    changes = dict(experiment.periods[1].changes)
    constants = start.followers([*before, *changes])
    wanted = {name: start.of(ir.symbol(name), before) for name in sorted(constants)} | changes
    after = {name: value for name, value in wanted.items() if fits_a_cell(value)}
    follows = all(
        name in constants and start.of(ir.symbol(name), after) == value
        for name, value in wanted.items()
        if name not in after
    )
    return [before, after] if follows else None
