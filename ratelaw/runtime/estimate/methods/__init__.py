"""The methods, each a frozen dataclass of its options that `Method` describes."""

import dataclasses
import typing
from collections.abc import Mapping
from importlib import import_module
from numbers import Integral, Real
from typing import Any

from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.runtime.estimate.methods.base import Method

#: The module and class of each. A module is imported only when its method is used.
METHODS = {
    "auto": ("auto", "Auto"),
    "scatter": ("scatter", "ScatterSearch"),
    "dops": ("dops", "Dops"),
    "msdops": ("dops", "MultiswitchDops"),
    "dds": ("dds", "Dds"),
    "multistart": ("multistart", "Multistart"),
    "local": ("multistart", "Local"),
    "de": ("baselines", "DifferentialEvolution"),
    "annealing": ("baselines", "Annealing"),
    "cmaes": ("baselines", "Cmaes"),
}

_KINDS = {bool: "true or false", int: "a positive whole number", float: "a number from 0 on", str: "a name"}


def _suits(value: Any, kind: type) -> bool:
    if kind in (bool, str) or isinstance(value, bool):
        return isinstance(value, kind) and kind is not int
    if kind is int:
        return isinstance(value, Integral) and int(value) >= 1
    return isinstance(value, Real) and 0 <= float(value) < float("inf")


def make_method(name: str, options: Mapping[str, Any]) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        message = f"there is no method `{name}`; the methods are {', '.join(METHODS)}"
        raise InputError(Diagnostic(message, hint=suggestion(str(name), METHODS)))
    module, title = METHODS[name]
    method = getattr(import_module(f"{__name__}.{module}"), title)
    known, hints = [field.name for field in dataclasses.fields(method)], typing.get_type_hints(method)
    for option, value in options.items():
        if option not in known:
            message = f"`{name}` has no option `{option}`; its options are {', '.join(known) or 'none'}"
            raise InputError(Diagnostic(message, hint=suggestion(option, known)))
        kind, *optional = typing.get_args(hints[option]) or [hints[option]]
        if not (_suits(value, kind) or (optional and value is None)):
            raise InputError(f"the option `{option}` must be {_KINDS[kind]}, not {value!r}")
    return method(**options)
