"""Features of runs as functions of the search vector, with their gradients."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.compiler.backend.compile import compile_problem
from ratelaw.compiler.backend.program import Program
from ratelaw.compiler.passes.check import missing_values, raise_all
from ratelaw.compiler.passes.features import Stage, lower_features
from ratelaw.compiler.passes.structure import Structure
from ratelaw.errors import InputError
from ratelaw.runtime.objective.differences import by_search_values
from ratelaw.runtime.objective.failures import failure
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.objective import MAX_STEPS
from ratelaw.runtime.objective.plan import Plan, Reading
from ratelaw.runtime.objective.pool import Pool
from ratelaw.runtime.solver import records


@dataclass(frozen=True)
class FeatureValues:
    values: Vector  # NaN where a feature is undefined or its integration failed
    jacobian: Vector  # features by unknowns, on the search scale; no columns if it was not asked for
    reasons: tuple[str | None, ...]  # why a value is NaN


class _Result(NamedTuple):
    value: float
    gradient: Vector
    reason: str | None = None


class _Run:
    """One stage, compiled."""

    def __init__(self, stage: Stage, program: Program, rtol: float, atol: float, max_steps: int) -> None:
        self._stage = stage
        times = sorted({probe.time for probe in stage.probes})
        self._rows = [times.index(probe.time) for probe in stage.probes]
        readings = [Reading(stage.problem.experiments[0].name, time, 0) for time in times]
        self.pool = Pool(Plan(program, stage.problem.unknowns, readings), rtol, atol, max_steps)

    def add_results(self, x: Vector, results: dict[str, _Result], width: int, finer: bool) -> None:
        """`width` is the length of the gradients: that of x, or 0. `finer` is for finite differences."""
        stage, missing = self._stage, np.full(width, math.nan)
        inputs = [results[name] for name in stage.inputs]
        with (self.pool.finer if finer else self.pool).borrow() as workspace:
            run = workspace.run
            # An undefined input spoils only the results that need it, so any number can stand in for it.
            run.x[:] = [*x, *(0.0 if given.reason else given.value for given in inputs)]
            failed = workspace.evaluate(records.JACOBIAN if width else records.VALUE)
            trouble = str(failure(workspace)).removeprefix("error: ") if failed else None
            table = run.values.reshape(-1, len(stage.columns)).copy()
            slopes = np.zeros((*table.shape, 0))
            if width and not failed:
                slopes = run.value_jacobian.reshape(*table.shape, run.unknowns).copy()
        for probe, row in zip(stage.probes, self._rows, strict=True):
            reason = next((results[name].reason for name in probe.needs if results[name].reason), trouble)
            value = float(table[row, probe.column])
            if not reason and not table[row, probe.check]:
                reason = probe.complaint
            if reason or not math.isfinite(value):
                results[probe.name] = _Result(math.nan, missing, reason or f"its value is {value}")
                continue
            slope = slopes[row, probe.column]
            gradient = slope[:width].copy()
            for name in probe.needs if width else ():
                gradient += slope[width + stage.inputs.index(name)] * results[name].gradient
            results[probe.name] = _Result(value, gradient)


class Features:
    """Features of a problem, compiled. They may be evaluated from many threads at once, and pickled."""

    def __init__(
        self,
        problem: ir.Problem,
        features: Sequence[ir.Feature],
        rtol: float = 1e-8,
        atol: float = 1e-12,
        max_steps: int = MAX_STEPS,
    ) -> None:
        self._arguments = (problem, tuple(features), rtol, atol, max_steps)
        self._unknowns = problem.unknowns
        self.names = [feature.name for feature in features]
        places = defaultdict(list)
        for index, feature in enumerate(features):
            places[feature.experiment].append(index)
        lowered = [lower_features(problem, name, [features[k] for k in ks]) for name, ks in places.items()]
        programs = _compiled([stage for stages, _ in lowered for stage in stages])
        self._experiments = [
            ([_Run(stage, programs[id(stage)], rtol, atol, max_steps) for stage in stages], indices, names)
            for (stages, names), indices in zip(lowered, places.values(), strict=True)
        ]
        self._pools = [run.pool for runs, _, _ in self._experiments for run in runs]

    def __call__(self, x: ArrayLike, gradients: bool = True) -> FeatureValues:
        """Never raises for a failed integration or an undefined feature: see `reasons`."""
        x = np.asarray(x, dtype=float)
        if x.shape != (len(self._unknowns),):
            raise InputError(f"a parameter vector must have shape {(len(self._unknowns),)}, not {x.shape}")
        if not gradients or all(pool.plan.exact_derivatives for pool in self._pools):
            return self._evaluate(x, gradients)
        jacobian = by_search_values(
            lambda point: self._evaluate(point, finer=True).values,
            x,
            self._unknowns,
            self._pools[0].finer.rtol,
        )
        return replace(self._evaluate(x), jacobian=jacobian)

    def _evaluate(self, x: Vector, gradients: bool = False, finer: bool = False) -> FeatureValues:
        count, width = len(self.names), len(x) * gradients
        values, jacobian = np.empty(count), np.empty((count, width))
        reasons: list[str | None] = [None] * count
        for runs, indices, names in self._experiments:
            results: dict[str, _Result] = {}
            for run in runs:
                run.add_results(x, results, width, finer)
            for k, name in zip(indices, names, strict=True):
                values[k], jacobian[k], reasons[k] = results[name]
        return FeatureValues(values, jacobian, tuple(reasons))

    def __reduce__(self) -> tuple[Any, ...]:
        return Features, self._arguments


def _compiled(stages: Sequence[Stage]) -> dict[int, Program]:
    """By the id of each stage. Experiments that are watched in the same way share one program."""
    alike = defaultdict(list)
    for stage in stages:
        alike[stage.problem.model, stage.inputs, stage.columns].append(stage)
    programs: dict[int, Program] = {}
    for group in alike.values():
        experiments = tuple(dict.fromkeys(stage.problem.experiments[0] for stage in group))
        problem, columns = replace(group[0].problem, experiments=experiments), list(group[0].columns)
        raise_all(missing_values(problem, Structure(problem.model, problem.unknowns), columns))
        programs |= dict.fromkeys(map(id, group), compile_problem(problem, columns))
    return programs
