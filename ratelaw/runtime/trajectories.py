"""Time courses of any quantities of a model."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.compiler.backend.compile import compile_problem
from ratelaw.compiler.passes.check import raise_all
from ratelaw.compiler.passes.constants import chosen_experiment, stated_values
from ratelaw.compiler.passes.values import check_settable, default_selection, selected
from ratelaw.errors import Diagnostic, InputError
from ratelaw.runtime.objective.failures import failure
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.plan import Plan, Reading
from ratelaw.runtime.objective.pool import DIFFERENCES_WARNING, Pool, for_differences
from ratelaw.runtime.objective.workspace import typical_change
from ratelaw.runtime.results import Result, csv_text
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
        Diagnostic(
            f"`{u.name}` has no nominal value",
            u.span,
            "give it one here, or pass values with --parameters or --set",
        )
        for u in unknowns
        if u.nominal is None and u.name not in given
    )
    return [given.get(u.name, u.nominal or 0.0) for u in unknowns]


@dataclass(frozen=True)
class TimeCourse(Result):
    """A table from `simulate`, as a run folder keeps it."""

    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return self.table

    def __str__(self) -> str:
        return csv_text(self.table).removesuffix("\n")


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
        max_steps: int = MAX_STEPS,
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

    def linearise(
        self, times: Vector, values: Sequence[float], rtol: float, atol: float, max_steps: int = MAX_STEPS
    ) -> tuple[Vector, Vector]:
        """As `run` in mode JACOBIAN, but by central differences where `delay` leaves no exact derivatives."""
        if not self._program.lags.sources.size:
            return self.run(times, values, rtol, atol, max_steps, records.JACOBIAN)
        warnings.warn(DIFFERENCES_WARNING, stacklevel=4)
        table, fine = (
            self.run(times, values, rtol, atol, max_steps)[0],
            for_differences(rtol, atol, max_steps),
        )
        slopes = np.empty((*table.shape, len(values)))
        for k, (unknown, value) in enumerate(zip(self.unknowns, values, strict=True)):
            step = (abs(value) or typical_change(unknown)) * fine[0] ** (1 / 3)
            # A value of 0 may be a delay or an amount, which cannot go lower.
            ends, tables = (value + step, value - step if value else value), []
            for end in ends:
                moved = [*values[:k], end, *values[k + 1 :]]
                tables.append(self.run(times, moved, *fine)[0])
            slopes[..., k] = (tables[0] - tables[1]) / (ends[0] - ends[1])
        return table, slopes


class Simulator:
    """Keeps the courses that a problem was last asked for."""

    def __init__(self, problem: ir.Problem) -> None:
        self._problem = problem
        self.course = lru_cache(maxsize=16)(self._new_course)

    def _new_course(
        self, experiment: str | None, select: tuple[str, ...] | None, free: frozenset[str]
    ) -> Course:
        columns = default_selection(self._problem) if select is None else select
        return Course(self._problem, chosen_experiment(self._problem, experiment), columns, free)

    def simulate(
        self,
        times: ArrayLike,
        select: Iterable[str] | None,
        parameters: Values | None,
        experiment: str | None,
        rtol: float,
        atol: float,
        max_steps: int,
        sensitivities: bool | Iterable[str],
    ) -> pd.DataFrame:
        grid, given = as_times(times), as_numbers(parameters)
        names = None if select is None else (select,) if isinstance(select, str) else tuple(select)
        experiment = None if experiment is None else str(experiment)
        if sensitivities is not False:
            by = self._varied(sensitivities, experiment, given)
            course = self.course(experiment, names, frozenset(given))
            table, slopes = course.linearise(grid, point(course.unknowns, given), rtol, atol, max_steps)
            places = {unknown.name: k for k, unknown in enumerate(course.unknowns)}
            labels = [f"d({column})/d({name})" for column in course.columns[1:] for name in by]
            slopes = slopes[..., [places[name] for name in by]].reshape(len(grid), len(labels))
            return pd.DataFrame(np.column_stack([grid, table, slopes]), columns=[*course.columns, *labels])
        course = self.course(experiment, names, frozenset(given))
        table, _ = course.run(grid, point(course.unknowns, given), rtol, atol, max_steps)
        return pd.DataFrame(np.column_stack([grid, table]), columns=course.columns, copy=False)

    def _varied(
        self, wanted: bool | Iterable[str], experiment: str | None, given: dict[str, float]
    ) -> list[str]:
        """The names to differentiate by. The stated values of known ones are added to `given`."""
        problem = replace(self._problem, experiments=(chosen_experiment(self._problem, experiment),))
        unknowns = [unknown.name for unknown in problem.unknowns]
        if isinstance(wanted, bool):
            names = unknowns or list(stated_values(problem, parameters_only=True))
        else:
            names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
        check_settable(problem, names)
        stated = stated_values(problem)
        for name in (name for name in names if name not in given and name not in unknowns):
            if name not in stated:
                hint = "name the parameters in its formula, or pass a value for it"
                raise InputError(Diagnostic(f"`{name}` is not given as a number", hint=hint))
            given[name] = stated[name]
        return names
