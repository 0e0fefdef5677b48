"""The units of work that methods hand to the driver. Each gives the same outcome wherever it runs."""

import hashlib
import math
import threading
import time
from dataclasses import dataclass, field, fields, replace

import numpy as np

from ratelaw.runtime.estimate.cost import Cost
from ratelaw.runtime.native.structs import Integers
from ratelaw.runtime.objective.likelihood import Vector


@dataclass(frozen=True)
class Outcome:
    x: Vector  # the best point
    merit: float
    evaluations: int
    with_derivatives: int = 0  # of the evaluations
    details: Vector = field(default_factory=lambda: np.empty(0))
    complete: bool = True  # it was not cut short by the clock or the user
    seconds: float | None = None  # into the run, if it comes from the journal


@dataclass(frozen=True)
class Task:
    points: Vector  # in rows

    @property
    def cap(self) -> int:
        """The most evaluations that it will use."""
        return len(self.points)

    def run(self, cost: Cost, cancel: Integers) -> Outcome:
        """Evaluate the points. The details have a `Cost.row` for each."""
        rows = []
        for x in self.points:
            if cancel[0]:
                break
            rows.append(cost.row(x))
        if not rows:
            return Outcome(self.points[0], math.inf, 0, complete=False)
        best = min(range(len(rows)), key=lambda k: rows[k][0])
        complete = len(rows) == len(self.points)
        return Outcome(self.points[best].copy(), rows[best][0], len(rows), 0, np.array(rows), complete)

    def key(self) -> str:
        digest = hashlib.blake2b(type(self).__name__.encode(), digest_size=12)
        for value in (getattr(self, part.name) for part in fields(self)):
            digest.update(value.encode() if isinstance(value, str) else np.asarray(value, float).tobytes())
        return digest.hexdigest()


def joined(parts: list[Outcome]) -> Outcome:
    """The outcome of a task whose points were shared out."""
    details = [part.details for part in parts if part.evaluations]
    return replace(
        min(parts, key=lambda part: part.merit),
        evaluations=sum(part.evaluations for part in parts),
        details=np.concatenate(details) if details else np.empty(0),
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
