"""Checking a certificate: arithmetic with bounded rounding, and no solver."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratelaw.compiler import ir
from ratelaw.compiler.passes.dataset import named_feature
from ratelaw.compiler.readers.text import read_text
from ratelaw.errors import Diagnostic, InputError, Span
from ratelaw.runtime.collaborate.answers import (
    RESTS_ON,
    as_interval,
    interval_text,
    rests_on,
    verdict,
    weakest,
)
from ratelaw.runtime.collaborate.claims import FILE, FORMAT, VERSION, Certificate, Certified, Claim, digest
from ratelaw.runtime.collaborate.dataset import Dataset, as_ir
from ratelaw.runtime.collaborate.knowledge import Aim, Goal, Knowledge
from ratelaw.runtime.collaborate.polynomials import Box, Polynomial
from ratelaw.runtime.collaborate.proofs import Proof, Square, proved_bound
from ratelaw.runtime.collaborate.sampling import Point, space_filling
from ratelaw.runtime.collaborate.settings import Settings
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import Result, paragraphs, plain, restored, text_table

SPOT_CHECKS = 8  # fresh points in each box, if the problem is given
_MOST_FACTORS = 16  # in a monomial
_BOX_ACCURACY = 1e-14  # logarithms differ in their last bits between machines


@dataclass(frozen=True)
class Verification(Result):
    valid: bool
    failures: tuple[str, ...]
    statements: pd.DataFrame  # what a valid certificate shows: quantity, lower, upper, verdict, rests_on
    boxes: int
    compared_with_model: bool
    notes: tuple[str, ...] = ()  # how the certificate's options make bounds from the problem's data

    def __bool__(self) -> bool:
        return self.valid

    def to_frame(self) -> pd.DataFrame:
        return self.statements

    def __str__(self) -> str:
        if not self.valid:
            return "\n".join(
                ["The certificate is NOT valid.", *(f"- {failure}" for failure in self.failures)]
            )
        rows = [
            (s.quantity, interval_text(s.lower, s.upper), s.verdict) for s in self.statements.itertuples()
        ]
        basis = weakest(self.statements["rests_on"])
        model = (
            "The data, the points and fresh samples in each box agree with the problem."
            if self.compared_with_model
            else "The data and the model's values were taken on trust; give the problem to compare them."
        )
        return "\n\n".join(
            [
                f"The certificate is valid; boxes checked: {self.boxes}.",
                text_table(["quantity", "lies in", "verdict"], rows),
                paragraphs([f"The outer bounds rest on {RESTS_ON[basis]}.", model, *self.notes]),
            ]
        )


class _InvalidError(Exception):
    pass


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise _InvalidError(complaint)


def verify(
    certificate: str | os.PathLike[str] | Certified | Mapping[str, Any], problem: Problem | None = None
) -> Verification:
    """Check a certificate: a file, a run folder, a result, or what its `certificate()` returns.

    With the problem, also check that the certificate is about it, and test it against the real model.
    """
    document = _document(certificate)
    model = None if problem is None else as_ir(problem)
    failures, statements, boxes, dataset = [], [], 0, None
    try:
        if digest(document.get("content")) != document.get("sha256"):
            failures.append("its content has changed since it was written")
        content: Certificate = restored(Certificate, document["content"])
        _check_knowledge(content.knowledge)
        _require(content.claims, "it claims nothing")
        if model:
            dataset = _dataset(model, content)
            _check_same(content.knowledge, dataset.knowledge)
        for claim in content.claims:
            statements.append(_checked(content.knowledge, claim, dataset))
            boxes += sum(branch.axis is None for branch in claim.tree)
    except _InvalidError as error:
        failures.append(str(error))
    except InputError as error:
        failures.append(error.diagnostics[0].message)
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        failures.append(f"an entry is missing or malformed: {error!r}")
    table = pd.DataFrame(
        [] if failures else statements, columns=["quantity", "lower", "upper", "verdict", "rests_on"]
    )
    notes = tuple(dataset.notes) if dataset else ()
    return Verification(not failures, tuple(failures), table, boxes, problem is not None, notes)


def _dataset(model: ir.Problem, content: Certificate) -> Dataset:
    """Integrated at least as tightly as by default, or a loose run would only be compared with itself."""
    stated = content.settings
    settings = replace(stated, rtol=min(stated.rtol, Settings.rtol), atol=min(stated.atol, Settings.atol))
    targets = [named_feature(model, t.name, t.time, t.experiment) for t in content.targets]
    return Dataset(model, settings, targets)


def _document(source: object) -> Mapping[str, Any]:
    span, document = None, source.certificate() if isinstance(source, Certified) else source
    if isinstance(source, str | os.PathLike):
        path = Path(source) / FILE if Path(source).is_dir() else Path(source)
        span = Span(str(path))
        try:
            document = json.loads(read_text(path))
        except (ValueError, RecursionError) as error:
            raise InputError(Diagnostic(f"this is not JSON: {error}", span)) from None
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise InputError(Diagnostic("this is not a certificate", span, f"a run folder has one in `{FILE}`"))
    if document.get("version") != VERSION:
        message = (
            f"the certificate has version {document.get('version')}, but this ratelaw reads only {VERSION}"
        )
        raise InputError(Diagnostic(message, span))
    return document


def _are_indices(array: Any, dimensions: int, least: int, most: int) -> bool:
    array = np.asarray(array)
    is_whole = array.dtype.kind == "i" and array.ndim == dimensions
    return bool(is_whole and ((least <= array) & (array <= most)).all())


def _is_index(value: Any, count: int) -> bool:
    return _are_indices(value, 0, 0, count - 1)


def _are_reals(*arrays: Any) -> bool:
    """An array of whole numbers could overflow, or cut off what is stored in it, unnoticed."""
    return all(array.dtype.kind == "f" for array in arrays)


def _check_polynomial(polynomial: Polynomial, n: int) -> None:
    monomials, coefficients = polynomial.monomials, polynomial.coefficients
    _require(
        _are_indices(monomials, 2, 0, n)
        and 0 < monomials.shape[1] <= _MOST_FACTORS
        and _are_reals(coefficients)
        and coefficients.shape == (len(monomials),),
        "a polynomial is malformed",
    )


def _check_knowledge(knowledge: Knowledge) -> None:
    n, box = len(knowledge.ids), knowledge.box
    fits = _are_reals(box.lower, box.upper) and box.lower.shape == box.upper.shape == (n,)
    _require(
        fits and (box.lower <= box.upper).all() and np.isfinite(box.radius).all(), "the box is malformed"
    )
    for response in knowledge.responses:
        ordered = response.lower <= response.value <= response.upper and math.isfinite(response.value)
        _require(ordered, f"the bounds of `{response.name}` do not hold its value")
        if response.exact:
            _check_polynomial(response.exact, n)


def _check_proof(proof: Proof, n: int, sides: int) -> None:
    _require(
        _are_reals(proof.multipliers, proof.pair_multipliers)
        and (not proof.sides.size or _are_indices(proof.sides, 1, 0, sides - 1))
        and (not proof.pairs.size or (_are_indices(proof.pairs, 2, -n, n) and proof.pairs.all()))
        and proof.multipliers.shape == proof.sides.shape
        and proof.pair_multipliers.shape == (len(proof.pairs),)
        and all(_is_square(square, n, sides) for square in proof.squares),
        "the multipliers are malformed",
    )
    for surrogate in proof.surrogates:
        _check_polynomial(surrogate.polynomial, n)


def _is_square(square: Square, n: int, sides: int) -> bool:
    return (
        _are_indices(square.monomials, 2, 0, n)
        and _are_reals(square.factor)
        and square.factor.ndim == 2
        and len(square.factor) == len(square.monomials)
        and (square.side is None or _is_index(square.side, sides))
        and (square.axis is None or _is_index(square.axis, n))
    )


def _leaves(knowledge: Knowledge, claim: Claim) -> Iterator[tuple[Box, Proof | None]]:
    """The boxes are rebuilt from the cuts, so they cannot leave a gap."""
    pending = [knowledge.box]
    for branch in claim.tree:
        _require(pending, "there are more boxes than the cuts make")
        box = pending.pop()
        if branch.axis is None:
            yield box, branch.proof
        else:
            _require(_is_index(branch.axis, len(box.lower)), "a cut is malformed")
            pending += box.halves(branch.axis)[::-1]
    _require(not pending, "the boxes do not cover the parameters' range")


def _checked(knowledge: Knowledge, claim: Claim, dataset: Dataset | None) -> tuple[Any, ...]:
    """What the claim shows, as a row of `Verification.statements`."""
    is_range = claim.aim in (Aim.LOWEST, Aim.HIGHEST)
    has_right_target = _is_index(claim.target, len(knowledge.responses)) if is_range else claim.target is None
    _require(has_right_target, "a claim is malformed")
    goal = Goal.of(knowledge, claim.aim, claim.target)
    # A spawned stream is none of those that the search drew its own samples from, whatever its seed.
    [random] = np.random.default_rng(0).spawn(1)
    aim = claim.aim.name.lower()
    quantity = f"{aim} measure" if claim.target is None else f"{aim} {knowledge.responses[claim.target].name}"
    for number, (box, proof) in enumerate(_leaves(knowledge, claim), 1):
        bound = goal.ceiling
        if proof:
            _check_proof(proof, len(box.lower), len(goal.rows))
            bound = min(bound, proved_bound(knowledge, goal, box, proof))
        _require(
            bound <= claim.bound, f"the multipliers of box {number} do not prove the bound on the {quantity}"
        )
        if dataset and proof and proof.surrogates:
            points = box.decoded(space_filling(len(box.lower), SPOT_CHECKS, random))
            values = np.array([dataset.evaluate(x, goal.rows).values for x in points])
            for surrogate in proof.surrogates:
                name = knowledge.responses[surrogate.row].name
                complaint = f"in box {number} the model of `{name}` is further from its surrogate than stated"
                _require(not surrogate.contradicted(box, points, values), complaint)
    attained = -math.inf
    if claim.point:
        _check_point(knowledge, goal, claim.point, dataset)
        attained = claim.point.score
    _require(attained <= claim.bound, f"the two bounds on the {quantity} contradict each other")
    outcome = "" if is_range else verdict(attained, claim.bound)
    return quantity, *as_interval(claim.aim, attained, claim.bound), outcome, rests_on(claim.tree)


def _check_point(knowledge: Knowledge, goal: Goal, point: Point, dataset: Dataset | None) -> None:
    box, rows = knowledge.box, np.unique(goal.rows)
    _require(
        _are_reals(point.x, point.values, point.errors)
        and point.values.shape == point.errors.shape == (len(knowledge.responses),),
        "the point is malformed",
    )
    _require(point.x.shape == box.lower.shape and box.holds(point.x), "the point is outside the box")
    _require((point.errors[rows] >= 0).all(), "an error at the point is negative")
    values = dataset.evaluate(point.x, rows, fine=True).values if dataset else point.values.copy()
    for row in rows:
        response = knowledge.responses[row]
        if response.exact:
            values[row] = response.exact(point.x[None])[0]
            rounding = response.exact.rounding(np.abs(point.x))
            _require(point.errors[row] >= 2 * rounding, f"the error of `{response.name}` is understated")
        agrees = abs(values[row] - point.values[row]) <= point.errors[row] / 2
        _require(agrees, f"`{response.name}` does not have the stated value at the point")
    _require(goal.assured(point.values, point.errors) >= point.score, "the point does not reach its bound")


def _check_same(stated: Knowledge, actual: Knowledge) -> None:
    same = (
        (stated.ids, stated.scales) == (actual.ids, actual.scales)
        and np.allclose(stated.box.lower, actual.box.lower, rtol=_BOX_ACCURACY, atol=0)
        and np.allclose(stated.box.upper, actual.box.upper, rtol=_BOX_ACCURACY, atol=0)
    )
    _require(same, "the problem has other unknowns or other bounds on them")
    _require(len(stated.responses) == len(actual.responses), "the problem has other units or constraints")
    for a, b in zip(stated.responses, actual.responses, strict=True):
        same = (a.name, a.role, a.model, plain(a.exact)) == (b.name, b.role, b.model, plain(b.exact))
        _require(same and a.has_bounds_of(b), f"`{a.name}` is not as in the problem")
