"""The search scale of an unknown whose file states none."""

from ratelaw.compiler.ir import Scale


def default_scale(lower: float, upper: float) -> Scale:
    """Logarithmic for a positive interval of two decades or more, otherwise linear."""
    # The slack keeps an interval such as [0.07, 7] from falling short by a rounding error.
    return Scale.LOG10 if lower > 0 and upper / lower >= 100 * (1 - 1e-12) else Scale.LINEAR
