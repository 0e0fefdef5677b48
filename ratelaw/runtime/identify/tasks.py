"""Independent tasks on the workers, with a time limit and a count of those that are done."""

import math
import time
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

from ratelaw.errors import InputError
from ratelaw.runtime.scalars import real_number
from ratelaw.runtime.workers import Workers

T = TypeVar("T")
R = TypeVar("R")

#: Told how many tasks are done, and of how many.
Progress: TypeAlias = Callable[[int, int], None]


def deadline_after(seconds: float | None) -> float:
    """On the wall clock, which other machines share."""
    if seconds is not None and not real_number("the time limit", seconds) > 0:
        raise InputError(f"the time limit must be positive, not {seconds:g}")
    return math.inf if seconds is None else time.time() + seconds


def run_tasks(
    pool: Workers, task: Callable[[T], R], items: Sequence[T], progress: Progress | None
) -> list[R]:
    if progress is None:
        return pool.map(task, items)
    futures, results = [pool.submit(task, item) for item in items], []
    try:
        for future in futures:
            results.append(future.result())
            progress(len(results), len(items))
    finally:
        for future in futures:
            future.cancel()
    return results
