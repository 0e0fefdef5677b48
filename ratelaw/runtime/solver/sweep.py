"""The entry point for many evaluations, which threads share out among themselves."""

from ratelaw.runtime.native.jit import claim, native, offset, run_entry
from ratelaw.runtime.solver.records import VALUE, Status, Sweep


@native
def sweep(s: Sweep) -> None:
    """Do jobs until none is left, or until the one in hand needs more memory."""
    run = s.run
    columns = 1 if run.mode == VALUE else 1 + run.unknowns
    while True:
        if s.job < 0:
            s.job = claim(s.counter)
        if s.job >= s.jobs:
            return
        point = offset(s.points, s.job // s.parts * run.unknowns)
        for k in range(run.unknowns):
            run.x[k] = point[k]
        if s.parts > 1:
            run.first_group = s.job % s.parts
            run.last_group = run.first_group + 1
        run_entry(s.evaluate, run)
        result = offset(s.results, s.job * columns)
        result[0] = run.value
        for k in range(1, columns):
            result[k] = run.gradient[k - 1]
        if run.status in (Status.RECORD_FULL.value, Status.TAPE_FULL.value):
            return
        s.job, run.mode = -1, s.mode
