"""What the solver does for a set of readings, as structs that all threads share and none changes."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ratelaw.compiler import ir
from ratelaw.compiler.backend import program as compiled
from ratelaw.compiler.backend.program import ADJOINT_UNKNOWNS, Operand, Program
from ratelaw.runtime.native.structs import Doubles, Integers
from ratelaw.runtime.objective.reach import Reach
from ratelaw.runtime.solver import records
from ratelaw.runtime.solver.records import Group, Map, Period, Readings, Readout

SCALES = {ir.Scale.LINEAR: records.LINEAR, ir.Scale.LOG: records.LOG, ir.Scale.LOG10: records.LOG10}


@dataclass(frozen=True, slots=True)
class Reading:
    experiment: str
    time: float
    readout: int
    datum: float = 0.0
    overrides: tuple[float | str, ...] = ()


@dataclass(frozen=True, slots=True)
class _Stage:
    """A period of one or more identical experiments, with its readings."""

    period: compiled.Period
    experiment: int
    readings: list[int]


def _integers(values: Iterable[int]) -> Integers:
    return np.fromiter(values, dtype=np.int64)


def _doubles(values: Iterable[float]) -> Doubles:
    return np.fromiter(values, dtype=np.float64)


def _operands(operands: Sequence[Operand]) -> dict[str, Any]:
    return {"sources": _integers(o[0] for o in operands), "numbers": _doubles(o[1] for o in operands)}


def _members(bits: int) -> list[int]:
    return [index for index in range(bits.bit_length()) if bits >> index & 1]


class Plan:
    """The values of reading k start at `k * size` in the result; all readouts have that one size.

    `scoring` gives each readout's score and scale, and `constant` what they leave out of the objective.
    """

    def __init__(
        self,
        program: Program,
        unknowns: Sequence[ir.Unknown],
        readings: Sequence[Reading],
        scoring: Sequence[tuple[int, int]] = ((records.UNSCORED, records.LINEAR),),
        constant: float = 0.0,
    ) -> None:
        self.program, self.unknowns, self.constant, self.count = program, unknowns, constant, len(readings)
        self.size = program.readouts[0].mapping.size if program.readouts else 0
        self.experiments = list(program.experiments)
        #: False for a model with `delay`, whose derivatives are finite differences.
        self.exact_derivatives = not program.lags.sources.size
        self.unknown_slots = _integers(program.slots[unknown.name] for unknown in unknowns)
        self._maps: dict[int, Map] = {}
        self._readings = readings
        self._reach = Reach(program, self.unknown_slots.tolist())
        #: The readings in the order in which the solver takes them.
        self.order: list[int] = []
        self.groups = [self._group(runs) for runs in self._share()]
        self.readings = self._table([readings[k] for k in self.order], scoring)

    def map(self, f: compiled.Mapping) -> Map:
        if id(f) not in self._maps:
            address = self.program.library.address
            self._maps[id(f)] = Map(
                size=f.size,
                values=address(f.values),
                partials=address(f.partials),
                entries=len(f.rows),
                rows=f.rows,
                columns=f.columns,
                targets=f.targets,
            )
        return self._maps[id(f)]

    def _share(self) -> list[list[list[_Stage]]]:
        """Identical experiments become one run, and runs with the same pre-equilibration one group."""
        runs: dict[tuple[compiled.Period, ...], list[_Stage]] = {}
        stages = {}
        for index, (name, periods) in enumerate(self.program.experiments.items()):
            stages[name] = runs.setdefault(periods, [_Stage(period, index, []) for period in periods])
        starts = {name: [stage.period.start for stage in run] for name, run in stages.items()}
        readings = self._readings
        for k in np.argsort([reading.time for reading in readings], kind="stable").tolist():
            name = readings[k].experiment
            stages[name][bisect_right(starts[name], readings[k].time) - 1].readings.append(k)
        groups: dict[object, list[list[_Stage]]] = {}
        for periods, run in runs.items():
            while run and not run[-1].readings:
                run.pop()
            shared = periods[0].start == -math.inf and not self.program.lags.sources.size
            if run:
                groups.setdefault(periods[0] if shared else periods, []).append(run)
        return list(groups.values())

    def _slots_read(self, stage: _Stage) -> set[int]:
        program, readings = self.program, [self._readings[k] for k in stage.readings]
        names = {name for reading in readings for name in reading.overrides if isinstance(name, str)}
        columns = (program.readouts[kind].mapping.columns.tolist() for kind in {r.readout for r in readings})
        return {program.slots[name] for name in names}.union(*columns)

    def _group(self, runs: list[list[_Stage]]) -> Group:
        dynamic = used = 0
        periods: list[Period] = []
        for run in runs:
            if self.unknowns:
                reached = self._reach.follow((stage.period, self._slots_read(stage)) for stage in run)
                dynamic, used = dynamic | reached[0], used | reached[1]
            equilibrated = run[0].period.start == -math.inf
            for index in range(equilibrated and bool(periods), len(run)):
                following = run[index + 1] if index + 1 < len(run) else None
                periods.append(self._period(run[index], following, branch=equilibrated and index == 1))
        lanes = _members(dynamic) + _members(used & ~dynamic)
        return Group(
            count=len(periods),
            periods=periods,
            lanes=len(lanes),
            dynamic=dynamic.bit_count(),
            unknowns=_integers(lanes),
            adjoint=dynamic.bit_count() >= ADJOINT_UNKNOWNS and not self.program.algebraic.any(),
        )

    def _period(self, stage: _Stage, following: _Stage | None, *, branch: bool) -> Period:
        period, first = stage.period, len(self.order)
        self.order += stage.readings
        end = following.period.start if following else self._readings[stage.readings[-1]].time
        return Period(
            start=0.0 if period.start == -math.inf else period.start,
            end=math.inf if period.start == -math.inf else end,
            values=self.map(self.program.changes[period.values]),
            effect=self.map(self.program.changes[period.effect]),
            copies=len(period.copies),
            targets=_integers(target for target, _ in period.copies),
            **_operands([operand for _, operand in period.copies]),
            first=first,
            last=len(self.order),
            experiment=stage.experiment,
            continues=following is not None,
            branch=branch,
        )

    def _table(self, readings: list[Reading], scoring: Sequence[tuple[int, int]]) -> Readings:
        program, size = self.program, len(self.program.state_names)
        counts = {reading.readout: len(reading.overrides) for reading in readings}
        readouts = []
        for kind, (readout, (score, scale)) in enumerate(zip(program.readouts, scoring, strict=True)):
            states = np.unique(readout.mapping.columns[readout.mapping.columns < size])
            readouts.append(
                Readout(
                    map=self.map(readout.mapping),
                    placeholders=counts.get(kind, 0),
                    first_placeholder=readout.placeholders,
                    score=score,
                    scale=scale,
                    states=len(states),
                    state_list=states,
                )
            )
        operands = [
            (program.slots[override], 0.0) if isinstance(override, str) else (-1, override)
            for reading in readings
            for override in reading.overrides
        ]
        return Readings(
            readouts=readouts,
            times=_doubles(reading.time for reading in readings),
            kinds=_integers(reading.readout for reading in readings),
            places=_integers(self.order) * self.size,
            data=_doubles(reading.datum for reading in readings),
            operands=np.cumsum([0, *(len(reading.overrides) for reading in readings)], dtype=np.int64),
            **_operands(operands),
        )
