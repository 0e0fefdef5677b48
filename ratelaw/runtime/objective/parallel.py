"""Many points, or the experiments of one, on several threads."""

import numpy as np

from ratelaw.runtime.native.entry import Entry
from ratelaw.runtime.native.structs import integers
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.objective.pool import Pool
from ratelaw.runtime.objective.workspace import EVALUATE
from ratelaw.runtime.solver import records
from ratelaw.runtime.workers import Workers

SWEEP = Entry("ratelaw.runtime.solver.sweep", "sweep", "the loop over points")


def evaluate_all(pool: Pool, points: Vector, mode: int, workers: Workers) -> Vector:
    """A row for each point: the value and, unless the mode is VALUE, the gradient.

    Groups of experiments are added in the order in which one thread adds them, so the bits are the same.
    """
    groups = len(pool.plan.groups)
    parts = groups if len(points) < 4 * workers.count else 1
    results = np.empty((len(points), parts, 1 if mode == records.VALUE else 1 + points.shape[1]))
    jobs, counter = len(points) * parts, integers(1)

    def work() -> None:
        with pool.borrow() as workspace:
            workspace.prepare(mode)
            run, run.mode = workspace.run, mode
            sweep = records.Sweep(
                run=run,
                evaluate=EVALUATE.address,
                points=points,
                mode=mode,
                parts=parts,
                jobs=jobs,
                counter=counter,
                results=results,
            )
            try:
                sweep.job = -1
                while sweep.job < jobs:
                    SWEEP(sweep)
                    if sweep.job < jobs and not workspace.grow():
                        sweep.job, run.mode = -1, mode
            finally:
                run.first_group, run.last_group = 0, groups

    # With many jobs this thread only waits, so that it can still be interrupted.
    joins = jobs <= 4 * workers.count * groups
    others = [workers.submit(lambda _: work(), None) for _ in range(min(workers.count, jobs) - joins)]
    try:
        if joins:
            work()
        for other in others:
            other.result()
    finally:
        counter[0] = jobs
    totals = results.cumsum(axis=1)[:, -1]
    totals[~(totals[:, 0] < np.inf), 1:] = np.nan
    return totals
