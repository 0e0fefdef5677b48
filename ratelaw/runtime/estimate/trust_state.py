"""The data of the native trust-region solver."""

from enum import IntEnum

from ratelaw.runtime.native.structs import Doubles, Integers, Struct
from ratelaw.runtime.solver.records import Run


class Ending(IntEnum):
    RUNNING = 0
    CONVERGED = 1  # the model of the objective promises less than the tolerance
    STALLED = 2  # the steps shrank to nothing, or the last ones together gained too little
    BUDGET = 3
    TARGET = 4
    CANCELLED = 5
    FAILED = 6  # the objective is not finite at the start


class Trust(Struct):
    """One local search. Matrices are `size` by `size`, by rows."""

    # The request
    size: int
    lower: Doubles
    upper: Doubles  # equal to `lower` for an unknown that is held fixed
    linear: Integers  # the unknown is not on a logarithmic scale
    max_evaluations: int
    absolute: float  # a gain below `absolute + relative * |value|` is negligible
    relative: float
    target: float
    rival: float  # give up when the present pace would not get below this value
    cancel: Integers
    evaluate: int  # the solver's entry point; 0 to return to the caller for each evaluation
    run: Run

    # The point to evaluate, and what was found there
    trial: Doubles
    trial_value: float
    trial_gradient: Doubles
    trial_curvature: Doubles

    # The best point
    ending: int
    evaluations: int
    x: Doubles
    value: float
    gradient: Doubles
    curvature: Doubles
    values: Doubles  # a ring of the best value after each of the last evaluations

    # Working memory
    radius: float
    damping: float
    length: float  # of the step, in units of `scale`
    small_steps: int
    augmented: int  # the model includes `secant`
    secant: Doubles  # an estimate of the part of the Hessian that Gauss-Newton leaves out
    model: Doubles
    scale: Doubles
    step: Doubles
    least: Doubles  # the limits of the step
    most: Doubles
    free: Integers  # the unknowns that are not at a limit
    held: Integers
    factor: Doubles
    right: Doubles
    work: Doubles


WINDOW = 20  # evaluations over which progress is judged
