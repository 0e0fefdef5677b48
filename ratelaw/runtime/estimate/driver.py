"""The driver: it owns the budgets, the workers, the history and the journal for every method.

A method is a function that asks a `Search` for evaluations and descents until that raises `Stop`. Outcomes
reach it in the order in which it asked, and each task's evaluations are set aside before it starts. So the
number of workers changes nothing but the time, and no budget can be overrun.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ratelaw.runtime.estimate.cost import INFEASIBLE, Cost
from ratelaw.runtime.estimate.descent import Descent, local_solver, usual_cap
from ratelaw.runtime.estimate.journal import Journal
from ratelaw.runtime.estimate.result import Status
from ratelaw.runtime.estimate.tasks import BY_USER, Outcome, Task, joined, run_task
from ratelaw.runtime.native.structs import integers
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.workers import Workers

TICK = 0.1  # seconds between calls of the observer
WORTH_A_THREAD = 3e-4  # seconds an evaluation must take before threads gain more than they cost
REMOTE_GRACE = 1.0  # seconds to wait for remote tasks once the run has ended


class Stop(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass
class _Pending:
    task: Task
    futures: list[Future[Outcome]]  # none if the task is to run in this thread when its turn comes
    outcome: Outcome | None = None


class Search:
    def __init__(
        self,
        cost: Cost,
        workers: Workers,
        width: int,
        target: float | None = None,
        journal: Journal | None = None,
        observer: Callable[["Search"], None] | None = None,
    ) -> None:
        self.cost, self.space, self.width = cost, cost.space, width
        self.target = -math.inf if target is None else target
        self.best: Outcome | None = None
        self.evaluations = self.with_derivatives = self._reserved = 0
        #: Evaluations, seconds and value at each improvement.
        self.history: list[tuple[int, float, float]] = []
        #: The value at which each local search ended, and whether its start owed nothing to the others.
        self.minima: list[tuple[float, bool]] = []
        #: The last outcome came from the journal.
        self.replaying = False
        self._workers, self._journal, self._observer = workers, journal, observer
        self._run_task = partial(run_task, cost)
        self._pending: deque[_Pending] = deque()
        self._origin = time.monotonic() - (journal.seconds if journal else 0.0)
        self._limit = self._deadline = math.inf
        self._cancel, self._next_tick, self._evaluation_seconds = integers(1), 0.0, 0.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._origin

    @property
    def merit(self) -> float:
        return self.best.merit if self.best else math.inf

    @property
    def remaining(self) -> float:
        """Evaluations that are neither used nor set aside."""
        return self._limit - self.evaluations - self._reserved

    @property
    def waiting(self) -> int:
        return len(self._pending)

    def run(self, method: Callable[[], Status], evaluations: float, seconds: float) -> Status:
        """Run a method until the totals of the whole run reach these limits."""
        # Tasks need a moment to stop and to evaluate the point that they have reached.
        self._limit, self._deadline = evaluations, max(0.98 * seconds - 0.03, 0.5 * seconds)
        self._cancel = integers(1)
        alarm = threading.Timer(
            min(self._deadline - self.seconds, threading.TIMEOUT_MAX), self._cancel.fill, [1]
        )
        alarm.daemon = True
        if self.seconds >= self._deadline:
            self._cancel.fill(1)
        try:
            alarm.start()
            status = method()
        except Stop as stop:
            status = stop.status
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        except BaseException:
            self._cancel.fill(1)
            for future in self._futures():
                future.cancel()
            raise
        finally:
            alarm.cancel()
        self._drain(keep=status in (Status.OUT_OF_TIME, Status.INTERRUPTED))
        return Status.TARGET_REACHED if self.merit <= self.target else status

    def evaluate(self, points: Vector) -> Vector:
        """The merit of each point."""
        return self.rows(points)[:, 0]

    def rows(self, points: Vector) -> Vector:
        """The `Cost.row` of each point, or of as many as the budget allows, after which the run stops."""
        allowed = int(min(len(points), self.remaining))
        if allowed < 1:
            raise Stop(Status.OUT_OF_EVALUATIONS)
        began = time.monotonic()
        self._submit(Task(points[:allowed]))
        outcome = self.take()
        self._evaluation_seconds = (time.monotonic() - began) / allowed
        if allowed < len(points):
            raise Stop(Status.OUT_OF_EVALUATIONS)
        return outcome.details

    def has_room(self, solver: str | None = None) -> bool:
        """Whether a further descent may start before an earlier one is taken."""
        cap = usual_cap(self.cost, local_solver(self.cost, solver))
        return not self._pending or (self.waiting < self.width and self.remaining >= cap)

    def begin(
        self, starts: Vector, solver: str | None = None, cap: float = math.inf, **settings: Any
    ) -> None:
        """Start a `Descent` from the best of the starts. `take` gives its outcome."""
        solver = local_solver(self.cost, solver)
        allowed = int(min(usual_cap(self.cost, solver), cap, self.remaining))
        if allowed < 2:
            if allowed and not self._pending:
                self.evaluate(np.atleast_2d(starts)[:1])
            raise Stop(Status.OUT_OF_EVALUATIONS)
        self._submit(Descent(np.atleast_2d(starts), solver, allowed, target=self.target, **settings))

    def descend(self, start: Vector, solver: str | None = None, **settings: Any) -> Outcome:
        self.begin(start, solver, **settings)
        return self.take()

    def take(self) -> Outcome:
        """The outcome of the oldest task."""
        first = self._pending[0]
        while first.outcome is None:
            if not first.futures:
                self._finish(first, first.task.run(self.cost, self._cancel))
            elif self._cancel[0] and self._workers.remote:
                raise Stop(Status.OUT_OF_TIME)
            else:
                with suppress(TimeoutError):
                    for future in first.futures:
                        future.exception(TICK)
                # With a journal, later tasks are recorded as they finish, not when their turn comes.
                self._collect(self._pending if self._journal else [first])
                self._tick()
        self._reserved -= self._pending.popleft().task.cap
        self._count(first.outcome)
        self.replaying = first.outcome.seconds is not None
        self._tick()
        if self.merit <= self.target:
            raise Stop(Status.TARGET_REACHED)
        if not first.outcome.complete:
            raise Stop(Status.INTERRUPTED if self._cancel[0] == BY_USER else Status.OUT_OF_TIME)
        return first.outcome

    def adopt(self, outcome: Outcome) -> None:
        """Keep its point if that is the best so far."""
        if self.best is None or outcome.merit < self.merit:
            self.best = outcome
            if outcome.merit < INFEASIBLE:
                seconds = self.seconds if outcome.seconds is None else outcome.seconds
                self.history.append((self.evaluations, seconds, outcome.merit))

    def _submit(self, task: Task) -> None:
        pending, workers = _Pending(task, []), self._workers
        pending.outcome = self._journal.find(task.key()) if self._journal else None
        if pending.outcome is None:
            deadline = time.time() + self._deadline - self.seconds if workers.remote else math.inf
            pending.futures = [
                workers.submit(self._run_task, (part, self._cancel, deadline)) for part in self._parts(task)
            ]
        self._pending.append(pending)
        self._reserved += task.cap

    def _parts(self, task: Task) -> list[Task]:
        """What the workers get of a task: nothing, if it is better run in this thread."""
        workers = self._workers
        if isinstance(task, Descent):
            # While native code runs in this thread, Ctrl-C would have to wait for it.
            return [task] if workers.count > 1 or workers.remote or self.cost.objective else []
        worth_threads = min(workers.count, task.cap) > 1 and self._evaluation_seconds > WORTH_A_THREAD
        if workers.remote or worth_threads:
            return [Task(points) for points in np.array_split(task.points, min(task.cap, 2 * workers.count))]
        return []

    def _futures(self) -> list[Future[Outcome]]:
        return [future for pending in self._pending if not pending.outcome for future in pending.futures]

    def _collect(self, candidates: Iterable[_Pending]) -> None:
        for pending in candidates:
            if pending.futures and not pending.outcome and all(future.done() for future in pending.futures):
                parts = [future.result() for future in pending.futures]
                self._finish(pending, parts[0] if len(parts) == 1 else joined(parts))

    def _finish(self, pending: _Pending, outcome: Outcome) -> None:
        pending.outcome = outcome
        if self._journal and outcome.evaluations:
            self._journal.add(pending.task.key(), outcome, self.seconds)

    def _count(self, outcome: Outcome) -> None:
        self.evaluations += outcome.evaluations
        self.with_derivatives += outcome.with_derivatives
        if outcome.evaluations:
            self.adopt(outcome)

    def _drain(self, keep: bool) -> None:
        """End the tasks that are under way. Unless the clock or the user ended the run, they do not count."""
        self._cancel.fill(1)
        futures = self._futures()
        if keep:
            wait(futures, REMOTE_GRACE if self._workers.remote else None)
            self._collect(self._pending)
            for pending in self._pending:
                if pending.outcome:
                    self._count(replace(pending.outcome, seconds=None))
        for future in futures:
            future.cancel()
        self._pending.clear()
        self._reserved = 0

    def _tick(self) -> None:
        if self._observer and time.monotonic() >= self._next_tick:
            self._observer(self)
            self._next_tick = time.monotonic() + TICK
