"""Evaluate a model's functions at the slots, with care for states at or just below zero."""

import math

from ratelaw.runtime.native.jit import native, run_kernel
from ratelaw.runtime.native.structs import Doubles
from ratelaw.runtime.solver.lags import fill_lags
from ratelaw.runtime.solver.linear import all_finite, copy
from ratelaw.runtime.solver.records import Map, Run

# A state this many absolute tolerances below zero is zero as far as the integration can tell.
UNDERSHOOT = 100.0


@native
def _retry_off_zero(run: Run, kernel: int, result: Doubles, count: int, least: float) -> bool:
    """Evaluate with the slots that are zero, or states just below, raised to `least`.

    A power of a state that undershoots zero is NaN, and so is the slope of `1 / (1 + K / x)` at 0,
    though both have a limit from the right.
    """
    z, saved = run.z, run.saved
    copy(z, saved, run.slots)
    for i in range(run.slots if least > 0.0 else run.size):
        if z[i] == 0.0 or (i < run.size and -UNDERSHOOT * run.floors[i] < z[i] < least):
            saved[i] = least
    run_kernel(kernel, saved, result)
    return all_finite(result, count)


@native
def evaluate(run: Run, f: Map, result: Doubles) -> None:
    if f.size:
        run_kernel(f.values, run.z, result)


@native
def evaluate_finite(run: Run, f: Map, result: Doubles) -> bool:
    evaluate(run, f, result)
    return all_finite(result, f.size) or _retry_off_zero(run, f.values, result, f.size, 0.0)


@native
def evaluate_rates(run: Run) -> bool:
    if run.lags.sources.size:
        fill_lags(run)
    evaluate(run, run.rates, run.f)
    if all_finite(run.f, run.size):
        return True
    if not _retry_off_zero(run, run.rates.values, run.f, run.size, 0.0):
        return False
    copy(run.saved, run.z, run.width)  # else the steps would carry the states further below zero
    return True


@native
def differentiate(run: Run, kernel: int, result: Doubles, count: int) -> bool:
    """Entries that stay infinite matter only if they meet a sensitivity, which then fails its test."""
    if count:
        run_kernel(kernel, run.z, result)
    return (
        all_finite(result, count)
        or _retry_off_zero(run, kernel, result, count, 1e-30)
        or _retry_off_zero(run, kernel, result, count, 1e-15)  # steep powers overflow at the first
    )


@native
def update_jacobian(run: Run) -> None:
    """For Newton's method, which can do without the entries that are not finite."""
    partials, count = run.matrix.partials, run.matrix.entries
    if not differentiate(run, run.jacobian, partials, count):
        for e in range(count):
            partials[e] = partials[e] if abs(partials[e]) < math.inf else 0.0
    run.jacobian_age = 0
