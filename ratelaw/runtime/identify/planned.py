"""Measurements that have not been made yet."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.compiler.passes.check import check
from ratelaw.compiler.passes.structure import Structure
from ratelaw.errors import Diagnostic, InputError, UnsupportedError, suggestion
from ratelaw.runtime.arguments import Values, as_times, distinct_names
from ratelaw.runtime.identify.anchor import ATOL, RTOL, checked_point
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.scalars import real_number

#: The Fisher information does not depend on the data. This value is valid on every scale.
_ANY_VALUE = 1.0
_NEGLIGIBLE = 100 * ATOL


def with_noise(problem: ir.Problem, noise: float | None) -> ir.Problem:
    """A problem that states no noise, with this standard deviation on everything."""
    if noise is None:
        return problem
    if not 0 < real_number("the noise", noise) < math.inf:
        raise InputError(f"the noise must be a positive standard deviation, not {noise:g}")
    if any(observable.noise is not None for observable in problem.observables):
        raise InputError("this problem states its own noise, so no other can be given")
    observables = tuple(replace(o, noise=ir.number(noise)) for o in problem.observables)
    return replace(problem, observables=observables)


def with_candidates(problem: ir.Problem, observables: Iterable[str] | None) -> tuple[ir.Problem, list[str]]:
    """The problem with an experiment and these observables: by default its own, or else its states."""
    known, structure = [o.name for o in problem.observables], Structure(problem.model)
    names = distinct_names(observables) or known or list(structure.states)
    added = [name for name in names if name not in known]
    for name in added:
        if name not in structure.variables:
            hint = suggestion(name, [*known, *structure.variables])
            raise InputError(Diagnostic(f"there is no observable `{name}`", hint=hint))
        if any(observable.noise is not None for observable in problem.observables):
            hint = "declare it as an observable, or name it in a `noise` line"
            raise InputError(Diagnostic(f"the problem states no noise for `{name}`", hint=hint))
    return replace(
        problem,
        observables=(*problem.observables, *(ir.Observable(name, ir.symbol(name)) for name in added)),
        experiments=problem.experiments or (ir.Experiment("default"),),
    ), names


def planned(
    problem: ir.Problem,
    parameters: Values | None,
    observables: Sequence[str],
    times: ArrayLike | None,
    experiments: Iterable[str] | None,
) -> tuple[ir.Problem, list[str]]:
    """The problem with a measurement of each observable at each time in each experiment, and no others.

    Also notes on what was left out. With no times, each experiment gets a grid over its own length.
    """
    known = {experiment.name: experiment for experiment in problem.experiments}
    for name in (chosen := distinct_names(experiments) or list(known)):
        if name not in known:
            raise InputError(Diagnostic(f"there is no experiment `{name}`", hint=suggestion(name, known)))
    made: dict[tuple[str | None, str | None], list[ir.Measurement]] = defaultdict(list)
    for measurement in problem.measurements:
        made[measurement.observable, None].append(measurement)
        made[measurement.observable, measurement.experiment].append(measurement)
        made[None, measurement.experiment].append(measurement)
    needs = {observable.name for observable in problem.observables if observable.placeholders}
    rows: list[ir.Measurement] = []
    skipped = []
    for name in chosen:
        grid = _grid(known[name], made[None, name]) if times is None else as_times(times).tolist()
        for observable in observables:
            like = made[observable, name]
            if not like and len({m.overrides for m in made[observable, None]}) == 1:
                like = made[observable, None]
            if observable in needs and not like:
                skipped.append(f"`{observable}` in `{name}`")
            else:
                rows += _rows(observable, name, grid, like)
    reason = "only measurements can supply its scale or noise, and it has none there"
    if not rows and skipped:
        raise UnsupportedError(f"cannot plan for {skipped[0]}: {reason}")
    if not rows:
        raise InputError("there is nothing to measure: give at least one time")
    check(plan := replace(problem, measurements=tuple(rows)))
    more = f" So it is with {len(skipped) - 1} more such pairs." * (len(skipped) > 1)
    notes = [f"{skipped[0]} is left out: {reason}.{more}"] if skipped else []
    if len(usable := _measurable(plan, parameters)) < len(rows):
        reason = "their noise, or their value on a logarithmic scale, would not be positive"
        if not usable:
            raise InputError(f"none of the planned measurements can be made: {reason}")
        notes.append(f"{len(rows) - len(usable)} of the planned measurements are left out: {reason}.")
    return replace(plan, measurements=usable), notes


def _measurable(plan: ir.Problem, parameters: Values | None) -> tuple[ir.Measurement, ...]:
    """Those whose likelihood is defined, and does not rest on a number that is integration error."""
    observables = {observable.name: observable for observable in plan.observables}
    natural, _ = checked_point(plan, parameters)

    def simulated(formulas: dict[str, ir.Expr]) -> Vector:
        bare = [ir.Observable(n, formulas[n], placeholders=o.placeholders) for n, o in observables.items()]
        objective = Problem(replace(plan, observables=tuple(bare))).objective(RTOL, ATOL, priors=False)
        return objective.simulations(objective.to_search(natural))

    usable = np.array(
        [observables[m.observable].transformation is ir.Scale.LINEAR for m in plan.measurements]
    )
    if not usable.all():
        usable |= simulated({name: o.formula for name, o in observables.items()}) > _NEGLIGIBLE
    if not all(o.noise is None or o.noise.is_Number for o in plan.observables):
        noise = simulated({n: ir.number(1) if o.noise is None else o.noise for n, o in observables.items()})
        usable &= noise > _NEGLIGIBLE * min(1.0, np.median(noise))
    return tuple(measurement for measurement, keep in zip(plan.measurements, usable, strict=True) if keep)


def _grid(experiment: ir.Experiment, made: Sequence[ir.Measurement], intervals: int = 100) -> list[float]:
    times, start = {measurement.time for measurement in made}, experiment.start
    end = max((t for t in (*times, experiment.until) if t is not None and t < math.inf), default=start)
    if not times and end == start:
        raise InputError(f"experiment `{experiment.name}` has no data and no end, so give the times to try")
    return sorted(times | {start + (end - start) * k / intervals for k in range(intervals + 1)})


def _rows(
    observable: str, experiment: str, times: Iterable[float], like: Sequence[ir.Measurement]
) -> Iterator[ir.Measurement]:
    """Each takes its placeholders' values from the measurement that is nearest in time."""
    for time in times:
        nearest = min(like, key=lambda m: 0 if m.time == time else abs(m.time - time), default=None)
        yield ir.Measurement(observable, experiment, time, _ANY_VALUE, nearest.overrides if nearest else ())
