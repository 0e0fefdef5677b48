"""Users' arguments, checked and brought into one form."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ratelaw.errors import Diagnostic, InputError


class HasParameters(Protocol):
    """A fit, or another result that is about one point."""

    @property
    def parameters(self) -> pd.Series: ...


Values: TypeAlias = Mapping[str, float] | pd.Series | HasParameters


def as_path(path: str | os.PathLike[str]) -> Path:
    try:
        return Path(path)
    except TypeError:
        raise InputError(f"expected the path of a file, not a value of type {type(path).__name__}") from None


def as_numbers(values: Values | None) -> dict[str, float]:
    """Values of parameters, by name. A result stands for its `parameters`."""
    named: Any = values if isinstance(values, Mapping | pd.Series) else getattr(values, "parameters", values)
    if isinstance(named, pd.DataFrame):
        hint = "choose a row, as in `ensemble.parameters.iloc[0]`"
        raise InputError(Diagnostic("parameters must be one point, not a table of points", hint=hint))
    try:
        given = {} if named is None else dict(named)
    except (TypeError, ValueError):
        message = f"parameters must be names with numbers, not a value of type {type(values).__name__}"
        raise InputError(Diagnostic(message, hint='pass a fit, or `{"k1": 0.5}`')) from None
    numbers = {}
    for name, value in given.items():
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if math.isnan(number):
            raise InputError(f"the value of `{name}` must be a number, not {value!r}")
        numbers[str(name)] = number
    return numbers


def as_times(times: ArrayLike) -> NDArray[np.float64]:
    try:
        grid = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"times must be numbers: {error}") from None
    if grid.ndim != 1:
        raise InputError(f"times must be a list of numbers, not an array of shape {grid.shape}")
    return grid


def as_names(names: Iterable[str] | None) -> list[str]:
    """One name or several, as they were given."""
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(map(str, names))
    return [] if names is None else [str(names)]


def distinct_names(names: Iterable[str] | None) -> list[str]:
    return list(dict.fromkeys(as_names(names)))
