"""The options that all the analyses share, and why an analysis stops."""

import math
import time
from dataclasses import dataclass, fields
from enum import Enum
from numbers import Integral, Real
from typing import Any

from ratelaw.errors import Diagnostic, InputError, suggestion

DESIGNS = ("composite", "factorial", "space-filling")
NORMS = ("2", "max")
MAX_TIME = 30.0  # seconds; the bounds hold whenever the search stops, and hard problems never finish


class Status(Enum):
    CONVERGED = "the bounds are within the tolerance"
    DECIDED = "the sign is known"
    OUT_OF_TIME = "out of time; the bounds hold, and a larger `max_time` narrows them"
    OUT_OF_BOXES = "out of boxes; the bounds hold, and a larger `max_boxes` narrows them"
    INTERRUPTED = "interrupted; the bounds hold"
    UNDEFINED = "a feature is undefined where nothing else rules the parameters out; narrow their bounds"
    RESOLUTION = "smaller boxes do not narrow the bounds; loosen `tolerance` or tighten `rtol`"
    LOCAL_OPTIMUM = "the trust region found no better point; only branch and bound can rule one out"
    NO_FEASIBLE_POINT = "no parameter values explain the data, so there is nothing to predict"


class Clock:
    """Wall time, which means the same on all the machines of a cluster."""

    def __init__(self, seconds: float | None, whole: "Clock | None" = None) -> None:
        self._started, self._whole = time.time(), whole
        self._deadline = math.inf if seconds is None else time.time() + seconds

    @property
    def left(self) -> float:
        return max(self._deadline - time.time(), 0.0)

    @property
    def elapsed(self) -> float:
        return self._whole.elapsed if self._whole else time.time() - self._started

    def stop(self) -> None:
        """Also the clocks that this one is a share of."""
        self._deadline = -math.inf
        if self._whole:
            self._whole.stop()

    def share(self, fraction: float) -> "Clock":
        """A clock that runs out after this part of what is left."""
        return Clock(self.left * fraction, self)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"`{name}` is one of {', '.join(map(repr, choices))}, not {value!r}")


def check_positive(name: str, value: object) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"`{name}` has to be a positive number, not {value!r}")


def _check_whole(name: str, value: object, least: int, most: float = math.inf) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        span = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
        raise InputError(f"`{name}` has to be a whole number {span}, not {value!r}")


@dataclass(frozen=True)
class Settings:
    sigmas: float | None = None  # the bounds of a table's measurements, in standard deviations; 3 by default
    width: float | None = None  # instead: value +- (width + relative_width * |value|)
    relative_width: float | None = None
    model_errors: bool = True  # widen each unit by the stated error of its model
    degree: int = 2  # of the surrogates
    order: int | None = None  # of the relaxation; by default the lowest that holds the surrogates
    design: str = DESIGNS[0]
    norm: str = NORMS[0]
    max_boxes: int | None = None
    seed: int = 0
    rtol: float = 1e-8
    atol: float = 1e-12

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        for name in sorted(options.keys() - known):
            raise InputError(Diagnostic(f"there is no option `{name}`", hint=suggestion(name, known)))
        return cls(**options)

    def __post_init__(self) -> None:
        for name in ("sigmas", "width", "relative_width", "rtol", "atol"):
            check_positive(name, getattr(self, name))
        if self.sigmas and (self.width or self.relative_width):
            raise InputError("give the bounds either in `sigmas` or as widths, not both")
        check_choice("design", self.design, DESIGNS)
        check_choice("norm", self.norm, NORMS)
        _check_whole("seed", self.seed, 0)
        _check_whole("degree", self.degree, 1, 8)
        if self.order is not None:
            _check_whole("order", self.order, (self.degree + 1) // 2, 8)
        if self.max_boxes is not None:
            _check_whole("max_boxes", self.max_boxes, 1)

    @property
    def relaxation_order(self) -> int:
        return self.order or (self.degree + 1) // 2
