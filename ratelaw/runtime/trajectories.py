"""Time courses of any quantities of a model."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.compiler.backend.compile import compile_problem
from ratelaw.compiler.passes.check import raise_all
from ratelaw.compiler.passes.values import check_settable, default_selection, selected
from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.runtime.objective.failures import failure
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.plan import Plan, Reading
from ratelaw.runtime.objective.pool import Pool
from ratelaw.runtime.solver import records

MAX_STEPS = 2_000_000  # between two output times

Values: TypeAlias = Mapping[str, float] | pd.Series


def as_numbers(values: Values | None) -> dict[str, float]:
    """Users' parameter values, checked."""
    numbers = {}
    for name, value in ({} if values is None else dict(values)).items():
        try:
            numbers[str(name)] = float(value)
        except (TypeError, ValueError):
            numbers[str(name)] = math.nan
        if math.isnan(numbers[str(name)]):
            raise InputError(f"the value of `{name}` must be a number, not {value!r}")
    return numbers


def as_times(times: ArrayLike) -> Vector:
    try:
        grid = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be numbers: {error}") from None
    if grid.ndim != 1:
        raise InputError(f"times must be a list of numbers, not an array of shape {grid.shape}")
    return grid


def point(unknowns: Sequence[ir.Unknown], given: Mapping[str, float]) -> list[float]:
    """The natural value of each unknown: the given one, or else the nominal."""
    raise_all(
        Diagnostic(f"`{u.name}` has no nominal value", u.span, "give it one here, or pass a value for it")
        for u in unknowns
        if u.nominal is None and u.name not in given
    )
    return [given.get(u.name, u.nominal or 0.0) for u in unknowns]


class Course:
    """One experiment compiled for one selection, as a function of the values of `free`."""

    def __init__(
        self, problem: ir.Problem, experiment: ir.Experiment, select: Sequence[str], free: Iterable[str]
    ) -> None:
        problem = replace(problem, experiments=(experiment,), measurements=())
        extra = sorted(set(free) - {unknown.name for unknown in problem.unknowns})
        check_settable(problem, extra)
        self.unknowns = (*problem.unknowns, *(ir.Unknown(name, -math.inf, math.inf) for name in extra))
        problem = replace(problem, unknowns=self.unknowns)
        self._experiment = experiment
        self._program = compile_problem(problem, selected(problem, select))
        self.columns = pd.Index(["time", *select])
        self._pool = lru_cache(maxsize=4)(self._new_pool)

    def _new_pool(self, times: bytes, rtol: float, atol: float, max_steps: int) -> Pool:
        name, start = self._experiment.name, self._experiment.start
        readings = [Reading(name, time, 0) for time in np.frombuffer(times).tolist()]
        if early := [reading.time for reading in readings if not reading.time >= start]:
            raise InputError(f"the time {early[0]:g} is not at or after the start, {start:g}")
        linear = [replace(unknown, scale=ir.Scale.LINEAR, prior=None) for unknown in self.unknowns]
        return Pool(Plan(self._program, linear, readings), rtol, atol, max_steps)

    def run(
        self,
        times: Vector,
        values: Sequence[float],
        rtol: float,
        atol: float,
        max_steps: int,
        mode: int = records.VALUE,
    ) -> tuple[Vector, Vector]:
        """A row for each time, and in mode JACOBIAN the derivatives by `unknowns` in natural units."""
        with self._pool(times.tobytes(), rtol, atol, max_steps).borrow() as workspace:
            run = workspace.run
            run.x[:] = values
            if workspace.evaluate(mode):
                raise failure(workspace)
            table = run.values.reshape(len(times), len(self.columns) - 1).copy()
            if mode != records.JACOBIAN:
                return table, np.empty(0)
            return table, run.value_jacobian.reshape(*table.shape, run.unknowns).copy()


class Simulator:
    """Keeps the courses that a problem was last asked for."""

    def __init__(self, problem: ir.Problem) -> None:
        self._problem = problem
        self.course = lru_cache(maxsize=16)(self._new_course)

    def _new_course(
        self, experiment: str | None, select: tuple[str, ...] | None, free: frozenset[str]
    ) -> Course:
        experiments = {e.name: e for e in self._problem.experiments} or {"": ir.Experiment("")}
        if experiment is None and len(experiments) == 1:
            (experiment,) = experiments
        if experiment not in experiments:
            names = ", ".join(list(experiments)[:12]) + ", ..." * (len(experiments) > 12)
            if experiment is None:
                raise InputError(f"choose one of the experiments: {names}")
            hint = suggestion(experiment, experiments) or f"there are: {names or 'none'}"
            raise InputError(Diagnostic(f"there is no experiment `{experiment}`", hint=hint))
        columns = default_selection(self._problem) if select is None else select
        return Course(self._problem, experiments[experiment], columns, free)

    def simulate(
        self,
        times: ArrayLike,
        select: Iterable[str] | None,
        parameters: Values | None,
        experiment: str | None,
        rtol: float,
        atol: float,
        max_steps: int,
    ) -> pd.DataFrame:
        grid, given = as_times(times), as_numbers(parameters)
        names = None if select is None else (select,) if isinstance(select, str) else tuple(select)
        course = self.course(None if experiment is None else str(experiment), names, frozenset(given))
        table, _ = course.run(grid, point(course.unknowns, given), rtol, atol, max_steps)
        return pd.DataFrame(np.column_stack([grid, table]), columns=course.columns, copy=False)
