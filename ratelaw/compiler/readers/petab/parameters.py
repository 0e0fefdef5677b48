"""The parameter table: unknowns, their priors, and fixed values."""

import math
from dataclasses import replace

from ratelaw.compiler.ir import Prior, Scale, Unknown
from ratelaw.compiler.ir.problem import PRIOR_FAMILIES
from ratelaw.compiler.readers.petab.rows import Faults, Row
from ratelaw.compiler.readers.petab.scope import Scope
from ratelaw.compiler.readers.scales import default_scale
from ratelaw.compiler.readers.tables import TRUTH_VALUES

SCALES = {scale.value: scale for scale in Scale}

_V1_PRIORS = {
    **{name: (name, False) for name in ("uniform", "normal", "laplace")},
    **{f"log{name.title()}": (f"log-{name}", False) for name in ("normal", "laplace")},
    **{f"parameterScale{name.title()}": (name, True) for name in ("uniform", "normal", "laplace")},
}


def read_parameters(rows: list[Row], version: int, scope: Scope, faults: Faults) -> tuple[Unknown, ...]:
    entries: dict[str, Unknown | float] = {}
    for row in rows:
        with faults.gathered():
            name = row.required("parameterId")
            scope.settable(name, row.span("parameterId"))
            scope.listed.add(name)
            entry = _entry(row, name, version)
            # Several files may repeat a parameter, as long as they agree.
            if entries.setdefault(name, entry) != entry:
                raise row.error(f"the parameter `{name}` is given twice, differently", "parameterId")
            scope.set_initial(name, entry.nominal if isinstance(entry, Unknown) else entry)
    unknowns = [entry for entry in entries.values() if isinstance(entry, Unknown)]
    if version == 2 and any(unknown.prior for unknown in unknowns):
        return tuple(map(_with_implicit_prior, unknowns))
    return tuple(unknowns)


def _with_implicit_prior(unknown: Unknown) -> Unknown:
    """Over an infinite interval there is no uniform density: the flat prior there adds nothing."""
    if unknown.prior or not 0 < unknown.upper - unknown.lower < math.inf:
        return unknown
    return replace(unknown, prior=Prior("uniform", (unknown.lower, unknown.upper), truncated=True))


def _entry(row: Row, name: str, version: int) -> Unknown | float:
    estimate = TRUTH_VALUES.get(row.required("estimate").lower())
    if estimate is None:
        raise row.error("`estimate` must be 1 or 0, `true` or `false`", "estimate")
    if not estimate:
        return row.number("nominalValue")
    lower, upper = row.number("lowerBound"), row.number("upperBound")
    if lower > upper:
        raise row.error(f"the lower bound of `{name}` is above its upper bound", "lowerBound")
    nominal = row.number("nominalValue") if row.text("nominalValue") else None
    span = row.span("parameterId")
    if version == 2:
        return Unknown(name, lower, upper, nominal, default_scale(lower, upper), _prior_v2(row), span)
    scale = row.choice("parameterScale", SCALES, "scale")
    for column, value in (("lowerBound", lower), ("nominalValue", nominal)):
        if scale is not Scale.LINEAR and value is not None and value < 0:
            hint = "bounds and nominal values are in natural units"
            raise row.error(f"`{name}` is on a logarithmic scale, so this cannot be negative", column, hint)
    return Unknown(name, lower, upper, nominal, scale, _prior_v1(row, lower, upper, scale), span)


def _prior_v1(row: Row, lower: float, upper: float, scale: Scale) -> Prior | None:
    kind, column = "objectivePriorType", "objectivePriorParameters"
    if not (row.text(kind) or row.text(column)):
        return None
    family, scaled = row.choice(kind, _V1_PRIORS, "prior", default="parameterScaleUniform")
    if family != "uniform" or row.text(column):
        return Prior(family, _prior_parameters(row, column, family), on_search_scale=scaled)
    if scaled:
        lower, upper = scale.apply(lower), scale.apply(upper)
    return Prior(family, (lower, upper), on_search_scale=scaled) if 0 < upper - lower < math.inf else None


def _prior_v2(row: Row) -> Prior | None:
    if not (row.text("priorDistribution") or row.text("priorParameters")):
        return None
    family = row.choice("priorDistribution", {name: name for name in PRIOR_FAMILIES}, "prior")
    return Prior(family, _prior_parameters(row, "priorParameters", family), truncated=True)


def _prior_parameters(row: Row, column: str, family: str) -> tuple[float, ...]:
    values = tuple(row.number(column, part) for part in row.parts(column))
    wanted = PRIOR_FAMILIES[family]
    if not wanted.accepts(values):
        hint = f"write the finite numbers `{';'.join(wanted.arguments)}`"
        raise row.error(f"a {family} prior needs {wanted.requirement}", column, hint)
    return values
