"""Unknowns that compensate each other, and the simple combinations of them that the data do determine."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space, qr
from scipy.sparse.csgraph import connected_components

from ratelaw.errors import SimulationError
from ratelaw.runtime.identify.anchor import Anchor
from ratelaw.runtime.objective.likelihood import Vector
from ratelaw.runtime.results import listed

#: Determined unknowns are grouped if the data pin some combination of them this many times better than
#: they pin any one. For a pair that is a correlation of about 0.99.
_TIGHTER = 7.0
_MOST_SPELLED = 8  # members of a group for which a combination is still simple
_LARGEST_TERM = 3  # of the fractions in a simple combination


@dataclass(frozen=True)
class Group:
    """Unknowns whose effects on the data cancel: exactly, or so nearly that their errors are inflated."""

    members: tuple[str, ...]
    exact: bool
    combinations: tuple[str, ...]  # those that are determined, if they are simple

    def __str__(self) -> str:
        names, count = listed(self.members, 30), len(self.combinations)
        only = f"only {listed(f'`{c}`' for c in self.combinations)} {'is' if count == 1 else 'are'}"
        if self.exact:
            return f"{names} cannot be told apart" + f": {only} determined" * bool(count) + "."
        ending = f": near these values {only} well determined" * bool(count)
        return f"{names} can hardly be told apart, as they compensate each other{ending}."


def find_groups(anchor: Anchor, errors: Vector) -> tuple[Group, ...]:
    information = anchor.information
    undetermined = np.isinf(information.variances(np.eye(len(errors)))) & ~information.no_effect
    return (*_exact_groups(anchor, undetermined), *_near_groups(anchor, np.isfinite(errors) & (errors > 0)))


def _components(indices: NDArray[np.intp], linked: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    count, labels = connected_components(linked, directed=False)
    return [members for label in range(count) if len(members := indices[labels == label]) > 1]


def _exact_groups(anchor: Anchor, undetermined: NDArray[np.bool_]) -> Iterator[Group]:
    information, indices = anchor.information, np.flatnonzero(undetermined)
    null = information.null_space
    # The projector on the null space is block diagonal, whichever basis the SVD chose.
    projector = null[indices] @ null[indices].T
    lengths = np.sqrt(projector.diagonal())
    for members in _components(indices, np.abs(projector) > 1e-4 * np.outer(lengths, lengths)):
        basis, weights, _ = np.linalg.svd(null[members], full_matrices=False)
        free = basis[:, weights > 0.5] / information.scale[members, None]
        spelled: tuple[str, ...] = ()
        for product in (True, False):
            rows = _simple_rows(anchor, members, free, product, 1e-3)
            if not spelled and rows is not None and _invariant(anchor, members, rows, product):
                spelled = _spell(anchor, members, rows, product)
        yield Group(tuple(anchor.names[k] for k in members), True, spelled)


def _near_groups(anchor: Anchor, determined: NDArray[np.bool_]) -> Iterator[Group]:
    information, indices = anchor.information, np.flatnonzero(determined)
    white = information.whitened(np.eye(len(determined))[indices])
    deviations = np.linalg.norm(white, axis=1)
    unit = white / deviations[:, None]
    correlation = unit @ unit.T
    linked = 1 - correlation**2 < _TIGHTER**-2
    # An unknown that only several others together can mimic has no one strong correlation.
    inflation = deviations * np.linalg.norm(information.root[:, indices], axis=0)
    vague = anchor.noise * deviations * 2 > anchor.size[indices]
    suspects = vague & (inflation > _TIGHTER)
    linked |= np.outer(suspects, suspects) & (np.abs(correlation) > 0.7)
    for members in _components(indices, linked):
        spread = white[np.searchsorted(indices, members)]
        spelled: tuple[str, ...] = ()
        for product in (True, False):
            units = anchor.natural[members] if product else np.ones(len(members))
            if spelled or not units.all():
                continue
            basis, widths, _ = np.linalg.svd(spread / units[:, None], full_matrices=False)
            limit = np.linalg.norm(spread / units[:, None], axis=1).min() / (_TIGHTER / 2)
            rows = _simple_rows(anchor, members, basis[:, widths > limit] * units[:, None], product, 0.1)
            # Unknowns in different units fit some weighted sum by chance, so only plain sums count.
            if rows is None or not (product or np.isin(rows, (-1, 0, 1)).all()):
                continue
            if (np.linalg.norm(rows / units @ spread, axis=1) < limit).all():
                spelled = _spell(anchor, members, rows, product)
        yield Group(tuple(anchor.names[k] for k in members), False, spelled)


def _simple_rows(
    anchor: Anchor, members: NDArray[np.intp], free: Vector, product: bool, tolerance: float
) -> Vector | None:
    """Small rational exponents, or coefficients, of what stays the same along the columns of `free`."""
    values = anchor.natural[members]
    if not 0 < free.shape[1] < len(members) <= _MOST_SPELLED or (product and not values.all()):
        return None
    rows = null_space((free / values[:, None] if product else free).T).T
    pivots = np.sort(qr(rows.round(6), mode="r", pivoting=True)[1][: len(rows)])
    rows = np.linalg.solve(rows[:, pivots], rows)
    for denominator in range(1, _LARGEST_TERM + 1):
        whole = np.round(rows * denominator)
        if np.abs(whole - rows * denominator).max() < tolerance and np.abs(whole).max() <= _LARGEST_TERM:
            return whole / denominator if (np.count_nonzero(whole, axis=1) > 1).all() else None
    return None


def _invariant(anchor: Anchor, members: NDArray[np.intp], rows: Vector, product: bool) -> bool:
    """Whether a finite move that keeps the combinations keeps the fit: where a = b, a + b looks like a b."""
    basis = null_space(rows)
    move = basis @ np.sqrt(np.arange(1, basis.shape[1] + 1))
    natural, before = anchor.natural.copy(), anchor.linearisation
    if product:
        natural[members] *= np.exp(0.3 * move / np.abs(move).max())
    else:
        natural[members] += 0.3 * move / np.abs(move / anchor.size[members]).max()
    objective = anchor.problem.objective(*anchor.tolerances, priors=False)
    try:
        after = objective.linearise(objective.to_search(natural))
    except SimulationError:
        return False
    change = np.hypot(after.residuals - before.residuals, after.noise / before.noise - 1)
    alone = np.linalg.norm(anchor.information.root * (natural - anchor.natural), axis=0).max()
    return bool(np.linalg.norm(change) < 1e-4 * alone)


def _spell(anchor: Anchor, members: NDArray[np.intp], rows: Vector, product: bool) -> tuple[str, ...]:
    return tuple(_combination([anchor.names[k] for k in members], row, product) for row in rows)


def _combination(names: list[str], row: Vector, product: bool) -> str:
    fractions = [Fraction(value).limit_denominator(_LARGEST_TERM) for value in row]
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    common *= 1 if next(f for f in fractions if f) > 0 else -1
    terms = sorted(zip(names, (int(f * common) for f in fractions), strict=True), key=lambda t: t[1] < 0)
    form, joins = ("{0}^{1}", (" * ", " / ")) if product else ("{1} * {0}", (" + ", " - "))
    parts = [joins[n < 0] + (name if abs(n) == 1 else form.format(name, abs(n))) for name, n in terms if n]
    return "".join(parts).removeprefix(joins[0])
