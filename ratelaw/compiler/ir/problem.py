"""A model with its unknowns, experiments and data.

Every name that a problem uses is a variable of its model: readers add the ones that only tables
or observables mention.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum

from ratelaw.compiler.ir.expressions import Expr, names_in
from ratelaw.compiler.ir.model import Model
from ratelaw.errors import Span


class Scale(Enum):
    LINEAR = "lin"
    LOG = "log"
    LOG10 = "log10"

    @property
    def log_of_base(self) -> float:
        """0 for the linear scale."""
        return {Scale.LINEAR: 0.0, Scale.LOG: 1.0, Scale.LOG10: math.log(10)}[self]

    def apply(self, value: float) -> float:
        """A value on this scale. Logarithms of numbers that are not positive are -inf."""
        if self is Scale.LINEAR:
            return value
        if value <= 0:
            return -math.inf
        return math.log(value) if self is Scale.LOG else math.log10(value)

    def undo(self, value: float) -> float:
        """The natural value of one on this scale."""
        if self is Scale.LINEAR:
            return value
        try:
            return math.exp(value) if self is Scale.LOG else 10.0**value
        except OverflowError:
            return math.inf


class Distribution(Enum):
    NORMAL = "normal"
    LAPLACE = "laplace"


@dataclass(frozen=True, slots=True)
class PriorFamily:
    arguments: tuple[str, ...]
    requirement: str  # `holds`, in words
    holds: Callable[..., bool]

    def accepts(self, values: tuple[float, ...]) -> bool:
        return len(values) == len(self.arguments) and all(map(math.isfinite, values)) and self.holds(*values)


#: Named and parameterised as in PEtab v2.
PRIOR_FAMILIES = {
    "uniform": PriorFamily(("lower", "upper"), "a lower end below the upper", lambda a, b: a < b),
    "log-uniform": PriorFamily(
        ("lower", "upper"), "a positive lower end below the upper", lambda a, b: 0 < a < b
    ),
    **dict.fromkeys(
        ("normal", "log-normal"),
        PriorFamily(("mean", "sd"), "a mean and a positive standard deviation", lambda _, sd: sd > 0),
    ),
    **dict.fromkeys(
        ("laplace", "log-laplace", "cauchy"),
        PriorFamily(("location", "scale"), "a location and a positive scale", lambda _, scale: scale > 0),
    ),
    "gamma": PriorFamily(("shape", "scale"), "a positive shape and scale", lambda a, b: a > 0 and b > 0),
    **dict.fromkeys(
        ("exponential", "rayleigh"), PriorFamily(("scale",), "one positive number", lambda a: a > 0)
    ),
    "chisquare": PriorFamily(("degrees",), "one positive number", lambda a: a > 0),
}


@dataclass(frozen=True, slots=True)
class Prior:
    """A density of one of `PRIOR_FAMILIES`."""

    family: str
    parameters: tuple[float, ...]
    on_search_scale: bool = False  # a density of the scaled value, as PEtab v1's parameterScale priors
    truncated: bool = False  # normalised over the bounds of the unknown, as in PEtab v2


@dataclass(frozen=True, slots=True)
class Unknown:
    """Stands in for the initial value of the variable of the same name. Numbers are in natural units."""

    name: str
    lower: float
    upper: float
    nominal: float | None = None
    scale: Scale = Scale.LINEAR
    prior: Prior | None = None
    span: Span | None = field(default=None, compare=False)

    def within_prior(self) -> "Unknown":
        """With bounds that leave out what a flat prior rules out."""
        prior = self.prior
        if prior is None or prior.family not in ("uniform", "log-uniform"):
            return self
        low, high = prior.parameters
        if prior.on_search_scale:
            low, high = map(self.scale.undo, prior.parameters)
            # A logarithm does not come back exactly, and just outside the prior the objective is infinite.
            while self.scale.apply(low) < prior.parameters[0]:
                low = math.nextafter(low, math.inf)
            while self.scale.apply(high) > prior.parameters[1]:
                high = math.nextafter(high, -math.inf)
        return replace(self, lower=max(self.lower, low), upper=min(self.upper, high))


@dataclass(frozen=True, slots=True)
class Period:
    """A stretch of an experiment that opens with simultaneous changes, as in PEtab v2.

    In the first period a change replaces a variable's initial expression, so that initial values which
    depend on it follow; its symbols mean start values as they are without any change. In later periods
    the symbols mean current values, nothing else follows, and resizing a compartment keeps
    concentrations. A start of -inf, only first, runs from time 0 to a steady state; the clock is then
    set to the start of the next period.
    """

    start: float = 0.0
    changes: tuple[tuple[str, Expr], ...] = ()


@dataclass(frozen=True, slots=True)
class Experiment:
    name: str
    periods: tuple[Period, ...] = (Period(),)
    until: float | None = None  # the end of the run that features look at
    span: Span | None = field(default=None, compare=False)

    @property
    def start(self) -> float:
        """The time at which it begins, after any pre-equilibration."""
        return next((period.start for period in self.periods if period.start > -math.inf), 0.0)


@dataclass(frozen=True, slots=True)
class Observable:
    """What data measure: `transformation(value)` scatters about `transformation(formula)` by `noise`.

    With no noise on any observable the objective is the plain sum of squares. `placeholders` are extra
    names in the two formulas, for which each measurement gives values. Its name is in a namespace of
    its own, so a noise formula that needs the observable repeats the formula.
    """

    name: str
    formula: Expr
    noise: Expr | None = None
    distribution: Distribution = Distribution.NORMAL
    transformation: Scale = Scale.LINEAR
    placeholders: tuple[str, ...] = ()
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Measurement:
    """A time of inf means the steady state. At the start of a period, its changes come first."""

    observable: str
    experiment: str
    time: float
    value: float
    overrides: tuple[float | str, ...] = ()  # for each placeholder, a number or the name of a constant
    group: str | None = None  # the objective that it counts towards when there are several
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Feature:
    """One number from a run: an expression over constants and calls of `FEATURES`."""

    name: str
    expression: Expr
    experiment: str | None = None  # None if it needs no run
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Unit:
    """A dataset unit: a measured feature with hard bounds."""

    feature: Feature
    value: float
    lower: float
    upper: float
    model_error: float = 0.0  # a stated bound on the error of an algebraic feature


@dataclass(frozen=True, slots=True)
class Constraint:
    """`expression >= 0`, over unknowns and known parameters."""

    expression: Expr
    span: Span | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Problem:
    model: Model
    unknowns: tuple[Unknown, ...] = ()
    experiments: tuple[Experiment, ...] = ()
    observables: tuple[Observable, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    units: tuple[Unit, ...] = ()
    predictions: tuple[Feature, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    sources: tuple[str, ...] = field(default=(), compare=False)  # every file read, the main one first

    def series(self) -> list[int]:
        """A number for each measurement, shared by those that one simulated curve describes.

        They have one observable and experiment, and differ at most in the placeholders of the noise.
        """
        in_formula = {
            o.name: [k for k, name in enumerate(o.placeholders) if name in names_in(o.formula)]
            for o in self.observables
        }
        keys = [
            (m.observable, m.experiment, *(m.overrides[k] for k in in_formula[m.observable]))
            for m in self.measurements
        ]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        return [numbers[key] for key in keys]

    def observable_formulas(self) -> dict[str, Expr]:
        """By name, those that have a value without a measurement to fill their placeholders."""
        return {o.name: o.formula for o in self.observables if names_in(o.formula).isdisjoint(o.placeholders)}
