"""Checks of arguments that are single numbers. `ratelaw --help` imports this, so it needs no NumPy."""

import math
from numbers import Integral, Real

from ratelaw.errors import InputError


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """A float such as 1e4 counts too."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, Integral) and least <= int(value) <= most:
        return int(value)
    end = f"to {most}" if most < math.inf else "on"
    raise InputError(f"{name} must be a whole number from {least} {end}, not {value!r}")


def real_number(name: str, value: object) -> float:
    """It may be infinite, but not NaN."""
    if isinstance(value, Real) and not math.isnan(value):
        return float(value)
    raise InputError(f"{name} must be a number, not {value!r}")


def check_positive(name: str, value: object, optional: bool = False) -> None:
    if optional and value is None:
        return
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be a finite positive number, not {value!r}")
