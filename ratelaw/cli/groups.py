"""Groups of options that several commands share, spread out into the flat signature that Typer reads."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any


def spread(command: Callable[..., None], *first: Callable[..., None]) -> Callable[..., None]:
    """A parameter of `command` that is a dataclass appears as its fields.

    The functions `first` add their own parameters as options, and are called before the command.
    """
    own = _parameters(command)
    groups = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        def call(function: Any) -> Any:
            return function(**{p.name: given.pop(p.name) for p in _parameters(function)})

        for function in first:
            call(function)
        gathered = {name: call(group) for name, group in groups.items()}
        command(**given, **gathered)

    flat = [member for p in own for member in (_parameters(p.annotation) if p.name in groups else [p])]
    flat += [p for function in first for p in _parameters(function)]
    gathering.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathering.__annotations__ = {p.name: p.annotation for p in flat}
    return gathering


def _parameters(function: Any) -> list[inspect.Parameter]:
    """As keywords, so that those with and without defaults can stand in any order."""
    return [p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(function).parameters.values()]
