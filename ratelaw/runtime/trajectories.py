"""Time courses of any quantities of a model."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratelaw.compiler import ir
from ratelaw.compiler.backend.compile import compile_problem
from ratelaw.compiler.passes.check import raise_all
from ratelaw.compiler.passes.constants import chosen_experiment, stated_values
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.passes.values import check_settable, default_selection, selected
from ratelaw.errors import Diagnostic, InputError
from ratelaw.runtime.arguments import Values, as_names, as_numbers, as_times, distinct_names
from ratelaw.runtime.objective.differences import by_natural_values
from ratelaw.runtime.objective.failures import failure
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.plan import Plan, Reading
from ratelaw.runtime.objective.pool import Pool
from ratelaw.runtime.results import Result, csv_text, listed
from ratelaw.runtime.solver import records

MAX_STEPS = 2_000_000  # between two output times


def point(unknowns: Sequence[ir.Unknown], given: Mapping[str, float]) -> list[float]:
    """The natural value of each unknown: the given one, or else the nominal."""
    if missing := [u for u in unknowns if u.nominal is None and u.name not in given]:
        names = listed(f"`{unknown.name}`" for unknown in missing)
        message = f"{names} {'has' if len(missing) == 1 else 'have'} no nominal value"
        hint = (
            "fit first and pass the result (`--parameters RUN`, or `parameters=fit` in Python), "
            "or give values in the model or with `--set`"
        )
        raise InputError(Diagnostic(message, missing[0].span, hint))
    return [given.get(u.name, u.nominal or 0.0) for u in unknowns]


@dataclass(frozen=True)
class TimeCourse(Result):
    """A table from `simulate`, as a run folder keeps it."""

    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return self.table

    def __str__(self) -> str:
        return csv_text(self.table).removesuffix("\n")


def _without_clock(model: ir.Model, select: Sequence[str]) -> list[str]:
    """Every table starts with the time. A quantity that is itself called `time`, as SBML allows, stays."""
    structure = Structure(model)
    is_own = "time" in structure.variables or "time" in structure.assignments
    return [name for name in select if is_own or name != "time"]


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
        self._experiment, select = experiment, _without_clock(problem.model, select)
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
        self, times: Vector, values: ArrayLike, rtol: float, atol: float, max_steps: int = MAX_STEPS
    ) -> Vector:
        """A row for each time."""
        return self._evaluate(self._pool(times.tobytes(), rtol, atol, max_steps), values)[0]

    def linearise(
        self, times: Vector, values: ArrayLike, rtol: float, atol: float, max_steps: int = MAX_STEPS
    ) -> tuple[Vector, Vector]:
        """As `run`, and along a further axis the derivatives by `unknowns` in natural units."""
        pool = self._pool(times.tobytes(), rtol, atol, max_steps)
        if pool.plan.exact_derivatives:
            return self._evaluate(pool, values, records.JACOBIAN)
        table, finer, x = self._evaluate(pool, values)[0], pool.finer, np.asarray(values, dtype=float)
        return table, by_natural_values(lambda x: self._evaluate(finer, x)[0], x, self.unknowns, finer.rtol)

    def _evaluate(self, pool: Pool, values: ArrayLike, mode: int = records.VALUE) -> tuple[Vector, Vector]:
        with pool.borrow() as workspace:
            run = workspace.run
            run.x[:] = values
            if workspace.evaluate(mode):
                raise failure(workspace)
            table = run.values.reshape(pool.plan.count, len(self.columns) - 1).copy()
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
        names = None if select is None else tuple(as_names(select))
        experiment = None if experiment is None else str(experiment)
        by = self._varied(sensitivities, experiment)
        if by:
            given |= self._stated([name for name in by if name not in given], experiment)
        course = self.course(experiment, names, frozenset(given))
        values = point(course.unknowns, given)
        if not by:
            table = course.run(grid, values, rtol, atol, max_steps)
            return pd.DataFrame(np.column_stack([grid, table]), columns=course.columns, copy=False)
        table, slopes = course.linearise(grid, values, rtol, atol, max_steps)
        places = {unknown.name: k for k, unknown in enumerate(course.unknowns)}
        labels = [f"d({column})/d({name})" for column in course.columns[1:] for name in by]
        slopes = slopes[..., [places[name] for name in by]].reshape(len(grid), len(labels))
        return pd.DataFrame(np.column_stack([grid, table, slopes]), columns=[*course.columns, *labels])

    def _only(self, experiment: str | None) -> ir.Problem:
        return replace(self._problem, experiments=(chosen_experiment(self._problem, experiment),))

    def _varied(self, wanted: bool | Iterable[str], experiment: str | None) -> list[str]:
        """The names to differentiate by."""
        if not isinstance(wanted, bool | np.bool_):
            return distinct_names(wanted)
        if not wanted:
            return []
        unknowns = [unknown.name for unknown in self._problem.unknowns]
        return unknowns or list(stated_values(self._only(experiment), parameters_only=True))

    def _stated(self, names: Sequence[str], experiment: str | None) -> dict[str, float]:
        """The values of those that are not unknowns. Passing them makes them free, and so differentiable."""
        problem = self._only(experiment)
        check_settable(problem, names)
        stated, unknowns = stated_values(problem), {unknown.name for unknown in problem.unknowns}
        known = [name for name in names if name not in unknowns]
        hint = "name the parameters in its formula, or pass a value for it"
        raise_all(
            Diagnostic(f"`{name}` is not given as a number", hint=hint)
            for name in known
            if name not in stated
        )
        return {name: stated[name] for name in known}
