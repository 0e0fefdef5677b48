"""A problem as a dataset: its knowledge, and the real model behind each response."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ratelaw.compiler import ir
from ratelaw.compiler.passes.check import raise_all
from ratelaw.compiler.passes.dataset import without_noise
from ratelaw.compiler.passes.polynomials import Expander
from ratelaw.compiler.passes.values import with_values
from ratelaw.errors import Diagnostic, InputError
from ratelaw.runtime.collaborate.knowledge import Knowledge, Response, Role
from ratelaw.runtime.collaborate.polynomials import Box, Indices, Polynomial, System, Vector
from ratelaw.runtime.collaborate.settings import SIGMAS, Settings
from ratelaw.runtime.collaborate.tables import Simulations, table_units
from ratelaw.runtime.features import Features, FeatureValues
from ratelaw.runtime.objective.pool import TIGHTEST_RTOL
from ratelaw.runtime.problem import Problem, require_problem

FINER = 100  # how much tighter the integration is that the usual one is compared with
ERROR_FACTOR = 10  # on the difference of the two, and on the tolerance, for the error of integration

_Model = Callable[[Vector, bool], FeatureValues]


@dataclass(frozen=True)
class _Part:
    rows: Indices
    usual: _Model
    fine: _Model


def as_ir(problem: Problem) -> ir.Problem:
    require_problem(problem)
    return problem.ir


def searched(problem: ir.Problem) -> ir.Problem:
    """The problem with only the unknowns that can vary and that are not noise."""
    problem = without_noise(problem)
    problem = with_values(problem, {u.name: u.lower for u in problem.unknowns if u.lower == u.upper})
    hint = "a statement about all its values needs a finite interval"
    raise_all(
        Diagnostic(f"`{u.name}` is unbounded", u.span, hint)
        for u in problem.unknowns
        if not math.isfinite(u.upper - u.lower)
    )
    if not problem.unknowns:
        raise InputError("there are no unknowns to search over; give a parameter an interval")
    return problem


class Dataset:
    """Rows are the units of `measure` lines, those of tables, the constraints, and then the targets.

    A target that is an unknown stands for its value on the search scale.
    """

    def __init__(self, problem: ir.Problem, settings: Settings, targets: Sequence[ir.Feature] = ()) -> None:
        self.settings = settings
        #: What a reader of the results has to know about the bounds.
        self.notes = _notes(problem, settings, targets)
        bare = searched(problem)
        self.unknowns = unknowns = bare.unknowns
        self._parts: list[_Part] = []
        responses = self._add_responses(bare, units_of(problem, settings), targets)

        lower, upper, nominal = np.array(
            [
                [u.scale.apply(math.nan if v is None else v) for v in (u.lower, u.upper, u.nominal)]
                for u in unknowns
            ]
        ).T
        box = Box(lower, upper)
        ids, scales = tuple(u.name for u in unknowns), tuple(u.scale for u in unknowns)
        self.knowledge = Knowledge(ids, scales, box, tuple(responses))
        nominal = np.clip(np.where(np.isnan(nominal), box.centre, nominal), lower, upper)
        #: For local searches.
        self.starts = [nominal] if np.allclose(box.coded(nominal), 0) else [nominal, box.centre]
        self.is_exact = np.array([response.exact is not None for response in responses], dtype=bool)
        self._exact = [response.exact for response in responses if response.exact is not None]
        self._system = System(self._exact) if self._exact else None

    def _add_responses(
        self, problem: ir.Problem, units: list[Response], targets: Sequence[ir.Feature]
    ) -> list[Response]:
        """Each is a polynomial, or gets a place in a part. A target has its own, to spare the other goals."""
        expand = Expander(problem)
        features = {row: unit.feature for row, unit in enumerate(problem.units)}
        self._add_part(range(len(features), len(units)), partial(Simulations, problem))
        responses = list(units)
        for k, constraint in enumerate(problem.constraints, 1):
            name = f"constraint {k}"
            features[len(responses)] = ir.Feature(name, constraint.expression, span=constraint.span)
            responses.append(Response(name, Role.CONSTRAINT, lower=0.0))
        for row, feature in list(features.items()):
            if terms := expand(feature):
                responses[row] = replace(responses[row], exact=Polynomial.of(terms))
                del features[row]
        self._add_part(list(features), partial(Features, problem, list(features.values())))

        for target in targets:
            place = self.place_of(target)
            scale = ir.Scale.LINEAR if place is None else self.unknowns[place].scale
            name = target.name if scale is ir.Scale.LINEAR else f"{scale.value}({target.name})"
            terms = expand(target) if place is None else {(place + 1,): 1.0}
            if not terms:
                self._add_part([len(responses)], partial(Features, problem, [target]))
            responses.append(Response(name, Role.TARGET, exact=Polynomial.of(terms) if terms else None))
        return responses

    def place_of(self, target: ir.Feature) -> int | None:
        """Which unknown the target is, if it is one."""
        names = [unknown.name for unknown in self.unknowns]
        is_name = target.experiment is None and target.expression.is_Symbol
        return names.index(target.expression.name) if is_name and target.expression.name in names else None

    def _add_part(self, rows: Sequence[int], build: Callable[[float, float], _Model]) -> None:
        if rows:
            rtol, atol = self.settings.rtol, self.settings.atol
            fine = build(max(rtol / FINER, TIGHTEST_RTOL), atol / FINER)
            self._parts.append(_Part(np.array(rows), build(rtol, atol), fine))

    def evaluate(self, x: Vector, rows: Indices, fine: bool = False) -> FeatureValues:
        """All responses, of which those outside `rows` may be NaN. A fine evaluation has no gradients."""
        count = len(self.is_exact)
        values, jacobian = np.full(count, math.nan), np.full((count, len(x)), math.nan)
        reasons, wanted = np.full(count, None), np.zeros(count, dtype=bool)
        wanted[rows] = True
        if self._system:
            values[self.is_exact], jacobian[self.is_exact] = self._system(x)
        for part in self._parts:
            if wanted[part.rows].any():
                found = part.fine(x, False) if fine else part.usual(x, True)
                values[part.rows], reasons[part.rows] = found.values, found.reasons
                if not fine:
                    jacobian[part.rows] = np.where(np.isfinite(found.jacobian), found.jacobian, 0.0)
        return FeatureValues(np.where(np.isfinite(values), values, math.nan), jacobian, tuple(reasons))

    def errors(self, x: Vector, usual: Vector, fine: Vector) -> Vector:
        """How far values at x may be from the truth: an estimate for integration, a bound for rounding."""
        errors = ERROR_FACTOR * (np.abs(usual - fine) + self.settings.rtol * np.abs(fine))
        # With room for a second evaluation, by `verify`, to round differently.
        errors[self.is_exact] = [4 * polynomial.rounding(np.abs(x)) for polynomial in self._exact]
        return errors


def units_of(problem: ir.Problem, settings: Settings) -> list[Response]:
    """Stated widths are for the table; only if there is none do they replace the bounds of other units."""
    if settings.sigmas and not problem.measurements:
        raise InputError("`sigmas` applies to the noise of a table, and there is none; use `width`")
    table = table_units(problem, settings) if problem.measurements else []
    return [*(_unit(unit, settings, restate=not table) for unit in problem.units), *table]


def _notes(problem: ir.Problem, settings: Settings, targets: Sequence[ir.Feature]) -> list[str]:
    notes = []
    if settings.has_widths:
        width = [f"{settings.width:g}"] if settings.width else []
        width += [f"{100 * settings.relative_width:g} % of it"] if settings.relative_width else []
        whose = "The table's bounds are" if problem.measurements else "The written bounds are replaced by"
        notes.append(f"{whose} each value +- {' plus '.join(width)}.")
    elif problem.measurements:
        sigmas = settings.sigmas or SIGMAS
        notes.append(
            f"The table's bounds are {sigmas:g} standard deviations of the noise at the nominal values."
        )
    if any(unit.model_error for unit in problem.units):
        widened = "widened" if settings.model_errors else "not widened"
        notes.append(f"Each unit's bounds are {widened} by the stated error of its model.")
    return notes + [
        f"The bounds on `{unit.feature.name}` are for its model, whose stated error is {unit.model_error:g}."
        for unit in problem.units
        if unit.model_error and unit.feature in targets
    ]


def _unit(unit: ir.Unit, settings: Settings, restate: bool) -> Response:
    name, lower, upper = unit.feature.name, unit.lower, unit.upper
    if not math.isfinite(unit.value):
        raise InputError(Diagnostic(f"`{name}` needs a finite measured value", unit.feature.span))
    if restate and settings.has_widths:
        width = settings.width_at(unit.value)
        lower, upper = unit.value - width, unit.value + width
    error = unit.model_error if settings.model_errors else 0.0
    return Response(name, Role.UNIT, unit.value, lower - error, upper + error)
