"""Points with their Pareto ranks: the number of members that dominate each (Fonseca and Fleming)."""

from typing import Any

import numpy as np

from ratelaw.runtime.objective.likelihood import Vector


class Archive:
    """Ranks are kept up to date as members come, and those beyond `max_rank` leave.

    Whatever a leaving member dominates has a higher rank still and leaves too, so no rank needs repair.
    """

    def __init__(self, objectives: int, max_rank: int) -> None:
        self._max_rank, self._columns = max_rank, np.empty((objectives, 0))
        self._serials = self.ranks = np.empty(0, dtype=np.int64)
        self._points: dict[int, Vector] = {}
        self._added = 0

    def __len__(self) -> int:
        return len(self.ranks)

    @property
    def objectives(self) -> Vector:
        return self._columns.T

    def point(self, index: int) -> Vector:
        return self._points[self._serials[index]]

    def _compare(self, values: Vector) -> tuple[Any, Any]:
        """Which members are nowhere worse, and which nowhere better."""
        column = values[:, None]
        return (self._columns <= column).all(axis=0), (self._columns >= column).all(axis=0)

    def rank(self, values: Vector) -> int:
        no_worse, no_better = self._compare(values)
        return int(np.count_nonzero(no_worse & ~no_better))

    def add(self, point: Vector, values: Vector) -> None:
        no_worse, no_better = self._compare(values)
        rank = np.count_nonzero(no_worse & ~no_better)
        equal = np.flatnonzero(no_worse & no_better).tolist()
        if rank > self._max_rank or any(np.array_equal(self.point(k), point) for k in equal):
            return
        self._added += 1
        self._points[self._added] = point
        self.ranks = np.append(self.ranks + (no_better & ~no_worse), rank)
        self._serials = np.append(self._serials, self._added)
        self._columns = np.concatenate([self._columns, values[:, None]], axis=1)
        if (leaving := self.ranks > self._max_rank).any():
            for serial in self._serials[leaving]:
                del self._points[serial]
            self.ranks, self._serials = self.ranks[~leaving], self._serials[~leaving]
            self._columns = np.compress(~leaving, self._columns, axis=1)
