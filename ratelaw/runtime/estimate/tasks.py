"""The units of work that methods hand to the driver. Each gives the same outcome wherever it runs."""

import hashlib
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace

import numpy as np

from ratelaw.runtime.estimate.cost import Cost
from ratelaw.runtime.native.structs import Integers
from ratelaw.runtime.objective.likelihood import Vector

BY_USER = 2  # in the flag that cancels tasks, if Ctrl-C came while one ran in the main thread


def _table(rows: list[list[float]]) -> Vector:
    """A function that fails may return a single NaN in place of its objectives."""
    width = max(map(len, rows), default=0)
    return np.array([row + [math.nan] * (width - len(row)) for row in rows])


@dataclass(frozen=True)
class Outcome:
    x: Vector  # the best point
    merit: float
    evaluations: int
    with_derivatives: int = 0  # of the evaluations
    details: Vector = field(default_factory=lambda: np.empty(0))
    complete: bool = True  # it was not cut short by the clock or the user
    seconds: float | None = None  # into the run, if it comes from the journal

    def after(self, earlier: "Outcome") -> "Outcome":
        """With the evaluations of the step that led to it."""
        return replace(
            self,
            evaluations=earlier.evaluations + self.evaluations,
            with_derivatives=earlier.with_derivatives + self.with_derivatives,
        )


@dataclass(frozen=True)
class Task:
    points: Vector  # in rows

    @property
    def cap(self) -> int:
        """The most evaluations that it will use."""
        return len(self.points)

    def run(self, cost: Cost, cancel: Integers) -> Outcome:
        """Evaluate the points. The details have a `Cost.row` for each."""
        return self._evaluate(cost.row, cancel)

    def _evaluate(self, row: Callable[[Vector], list[float]], cancel: Integers) -> Outcome:
        rows = []
        try:
            for x in self.points:
                if cancel[0]:
                    break
                rows.append(row(x))
        except KeyboardInterrupt:
            cancel[0] = BY_USER
        if not rows:
            return Outcome(self.points[0], math.inf, 0, complete=False)
        best = min(range(len(rows)), key=lambda k: rows[k][0])
        complete = len(rows) == len(self.points)
        return Outcome(self.points[best].copy(), rows[best][0], len(rows), 0, _table(rows), complete)

    def key(self) -> str:
        digest = hashlib.blake2b(type(self).__name__.encode(), digest_size=12)
        for value in (getattr(self, part.name) for part in fields(self)):
            digest.update(value.encode() if isinstance(value, str) else np.asarray(value, float).tobytes())
        return digest.hexdigest()


def joined(parts: list[Outcome]) -> Outcome:
    """The outcome of a task whose points were shared out."""
    return replace(
        min(parts, key=lambda part: part.merit),
        evaluations=sum(part.evaluations for part in parts),
        details=_table([row for part in parts for row in part.details.tolist()]),
        complete=all(part.complete for part in parts),
    )


def run_task(cost: Cost, job: tuple[Task, Integers, float]) -> Outcome:
    """On another machine the driver's flag is out of sight, so a job brings a wall-clock deadline."""
    task, cancel, deadline = job
    if deadline == math.inf:
        return task.run(cost, cancel)
    cancel = np.array([time.time() >= deadline], dtype=np.int64)
    timer = threading.Timer(min(deadline - time.time(), threading.TIMEOUT_MAX), cancel.fill, [1])
    timer.start()
    try:
        return task.run(cost, cancel)
    finally:
        timer.cancel()
