"""The options that all the analyses share, and why an analysis stops."""

import math
import time
from dataclasses import dataclass, fields
from enum import Enum
from typing import Any

from ratelaw.errors import Diagnostic, InputError, suggestion
from ratelaw.runtime.scalars import check_positive, whole_number

MEASURES = ("relative", "absolute", "vector")
METHODS = ("branch-and-bound", "trust-region")
DESIGNS = ("composite", "factorial", "space-filling")
NORMS = ("2", "max")
SIGMAS = 3.0  # the bounds of a table's measurements, unless others are asked for
MOST_DEGREE = 8  # of the surrogates; also the highest order of the relaxation
MAX_TIME = 30.0  # seconds; the bounds hold whenever the search stops, and hard problems never finish


class Status(Enum):
    CONVERGED = "the bounds are within the tolerance"
    DECIDED = "the sign is known"
    OUT_OF_TIME = "out of time; the bounds hold, and a larger `max_time` narrows them"
    OUT_OF_BOXES = "out of boxes; the bounds hold, and a larger `max_boxes` narrows them"
    INTERRUPTED = "interrupted; the bounds hold"
    UNDEFINED = "a feature is undefined where nothing else rules the parameters out; narrow their bounds"
    RESOLUTION = "smaller boxes do not narrow the bounds; loosen `tolerance` or tighten `rtol`"
    CONTRADICTED = "the model contradicts its surrogates, so their bound is withdrawn; try another `seed`"
    LOCAL_OPTIMUM = "the trust region found no better point; only branch and bound can rule one out"
    NO_FEASIBLE_POINT = "no parameter values explain the data, so there is nothing to predict"


class Clock:
    """Wall time, which means the same on all the machines of a cluster."""

    def __init__(self, seconds: float | None, whole: "Clock | None" = None) -> None:
        self._started, self._whole, self._interrupted = time.time(), whole, False
        self._deadline = math.inf if seconds is None else self._started + seconds

    @classmethod
    def of(cls, max_time: float | None) -> "Clock":
        if max_time != math.inf:
            check_positive("max_time", max_time, optional=True)
        return cls(max_time)

    @property
    def left(self) -> float:
        return 0.0 if self.interrupted else max(self._deadline - time.time(), 0.0)

    @property
    def elapsed(self) -> float:
        return time.time() - self._started

    @property
    def interrupted(self) -> bool:
        return self._whole.interrupted if self._whole else self._interrupted

    @property
    def why_ended(self) -> Status:
        return Status.INTERRUPTED if self.interrupted else Status.OUT_OF_TIME

    def interrupt(self) -> None:
        """Ends the whole that this clock is a part of, and so every other part."""
        self._interrupted = True
        if self._whole:
            self._whole.interrupt()

    def share(self, fraction: float) -> "Clock":
        """A clock that shows the same elapsed time, and runs out after this part of what is left."""
        part = Clock(self.left * fraction, self)
        part._started = self._started
        return part


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"`{name}` is one of {', '.join(map(repr, choices))}, not {value!r}")


@dataclass(frozen=True)
class Question:
    """Which measure is to be bounded, by what method, and how closely."""

    measure: str = MEASURES[0]
    tolerance: float | None = None
    method: str = METHODS[0]
    sign_only: bool = False

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, MEASURES)
        check_choice("method", self.method, METHODS)
        check_positive("tolerance", self.tolerance, optional=True)


@dataclass(frozen=True)
class Settings:
    """The options that a certificate records."""

    sigmas: float | None = None  # the bounds of a table's measurements, in standard deviations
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
        for name in ("sigmas", "width", "relative_width"):
            check_positive(name, getattr(self, name), optional=True)
        check_positive("rtol", self.rtol)
        check_positive("atol", self.atol)
        if self.model_errors not in (True, False):
            raise InputError(f"`model_errors` is True or False, not {self.model_errors!r}")
        if self.sigmas and self.has_widths:
            raise InputError("give the bounds either in `sigmas` or as widths, not both")
        check_choice("design", self.design, DESIGNS)
        check_choice("norm", self.norm, NORMS)
        self._make_whole("seed", 0)
        self._make_whole("degree", 1, MOST_DEGREE)
        if self.order is not None:
            self._make_whole("order", math.ceil(self.degree / 2), MOST_DEGREE)
        if self.max_boxes is not None:
            self._make_whole("max_boxes", 1)

    def _make_whole(self, name: str, least: int, most: float = math.inf) -> None:
        object.__setattr__(self, name, whole_number(name, getattr(self, name), least, most))

    @property
    def relaxation_order(self) -> int:
        return self.order or math.ceil(self.degree / 2)

    @property
    def has_widths(self) -> bool:
        return bool(self.width or self.relative_width)

    def width_at(self, value: float) -> float:
        return (self.width or 0.0) + (self.relative_width or 0.0) * abs(value)
