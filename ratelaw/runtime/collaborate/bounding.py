"""The work on one box: surrogates, a checked outer bound, a search for points, and where to cut."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ratelaw.runtime.collaborate.dataset import Dataset
from ratelaw.runtime.collaborate.knowledge import Goal
from ratelaw.runtime.collaborate.local import better, search
from ratelaw.runtime.collaborate.polynomials import Box, Indices, Polynomial, Vector
from ratelaw.runtime.collaborate.proofs import Surrogate, exact_surrogates, proved_bound
from ratelaw.runtime.collaborate.relaxation import Relaxation, Suggestion, first_pairs, violated_pairs
from ratelaw.runtime.collaborate.sampling import OutOfTimeError, Point, Sample, Sampler
from ratelaw.runtime.collaborate.settings import Clock
from ratelaw.runtime.collaborate.surrogates import defined, map_solutions, sample_design

MOST_MAPPED = 64  # responses on one box; leaving out the least binding ones can only loosen the bound
ROUND_GAIN = 0.02  # of the gap; a round of products that gains less is the last
SOLVER_ACCURACY = 1e-6
USEFUL_PAIR = 1e-5  # of the largest multiplier; products with less are left out of the next round
FIRST_UNPROMPTED = 16  # the first box after the root to be searched though nothing in it is promising
DRAWS = 2  # from the moments of the first relaxation, as starting points
THINNEST = 256  # the longest edge of a box over its shortest, each as a share of the prior's
THINNEST_BLIND = 4  # the same where a response with no surrogate hides which edge matters


@dataclass(frozen=True, eq=False)
class Task:
    number: int  # of the boxes that came before it
    box: Box
    samples: list[Sample]
    pairs: Indices | None  # the products of faces that served the enclosing box
    best: Point | None
    settled: float  # a bound below this needs no tightening
    enough: float  # nor does a score above this
    clock: Clock


@dataclass(frozen=True, eq=False)
class Outcome:
    bound: float
    suggestion: Suggestion | None  # whose proof gives the bound
    best: Point | None
    samples: list[Sample]
    axis: int  # along which to cut
    evaluations: int
    undefined: dict[int, str]
    solver_failures: int


def bound_box(dataset: Dataset, goal: Goal, task: Task) -> Outcome:
    work = _Work(dataset, goal, task)
    with suppress(OutOfTimeError), np.errstate(over="ignore", invalid="ignore"):
        work.map()
        work.relax()
        work.seek()
    sampler = work.sampler
    return Outcome(
        work.bound,
        work.suggestion,
        work.best,
        sampler.samples,
        work.axis(),
        sampler.evaluations,
        sampler.undefined,
        work.failures,
    )


class _Work:
    def __init__(self, dataset: Dataset, goal: Goal, task: Task) -> None:
        self._dataset, self._goal, self._task, self._box = dataset, goal, task, task.box
        self._n = len(task.box.lower)
        self._random = np.random.default_rng([dataset.settings.seed, task.number])
        self._surrogates: dict[int, Surrogate] = {}
        self._roughness: dict[int, Vector] = {}
        self._unmapped = False
        self.sampler = Sampler(dataset, goal, task.clock, task.samples)
        self.bound, self.best, self.failures = math.inf, task.best, 0
        self.suggestion: Suggestion | None = None

    def map(self) -> None:
        """Make surrogates, for the responses with the least room first."""
        goal, sampler, box = self._goal, self.sampler, self._box
        self._surrogates = exact_surrogates(self._dataset.knowledge, box, goal.rows.tolist())
        if rows := sorted(set(goal.rows.tolist()) - self._surrogates.keys()):
            sample_design(sampler, box, self._random)
            margins = goal.margins(np.array([sample.values for sample in sampler.samples]))
            tightness = np.full(len(self._dataset.is_exact), math.inf)
            # A side with no span is a target or a constraint; these always take part.
            relative = margins.mean(axis=0) / goal.scales
            np.fmin.at(tightness, goal.rows, np.where(goal.spans > 0, relative, -math.inf))
            chosen = sorted(defined(sampler, rows), key=tightness.__getitem__)[:MOST_MAPPED]
            mapped, self._roughness = map_solutions(sampler, box, chosen, self._random)
            self._surrogates |= mapped
            self._unmapped = len(mapped) < min(len(rows), MOST_MAPPED)

    def _checked(self, suggestion: Suggestion | None) -> float:
        """The bound that it proves, which is kept if it is the best so far."""
        if suggestion is None:
            return math.inf
        # The check makes the surrogates of polynomials for itself.
        sampled = tuple(s for s in suggestion.proof.surrogates if not self._dataset.is_exact[s.row])
        suggestion = replace(suggestion, proof=replace(suggestion.proof, surrogates=sampled))
        bound = proved_bound(self._dataset.knowledge, self._goal, self._box, suggestion.proof, claiming=True)
        if bound < self.bound:
            self.bound, self.suggestion = bound, suggestion
        return bound

    def relax(self) -> None:
        """Solve the relaxation in rounds, each with the products of faces that the last one violated."""
        task, clock = self._task, self._task.clock
        relaxation = Relaxation(
            self._goal, self._surrogates, self._n, self._dataset.settings.relaxation_order
        )
        self._checked(relaxation.single_side())
        pairs, previous = _union(first_pairs(self._n), task.pairs), math.inf
        # The first box is solved even if one side settles it, for the multipliers of the parameters' bounds.
        unexplained = task.number == 0
        while (unexplained or self.bound > task.settled) and clock.left and not relaxation.is_trivial:
            unexplained = False
            if not (suggestion := self._solved(relaxation, pairs)):
                return
            if self.suggestion and not self.suggestion.proof.squares:
                # One side alone did as well, but only the relaxation says where the maximum lies.
                self.suggestion = replace(suggestion, proof=self.suggestion.proof)
            gap = previous - task.settled if task.best else abs(self.bound)
            added = violated_pairs(suggestion.moments)
            has_gained = previous - self.bound >= ROUND_GAIN * gap  # false while there is no finite bound
            if not (added.size and has_gained):
                return
            amounts = suggestion.proof.pair_multipliers
            useful = suggestion.proof.pairs[amounts > USEFUL_PAIR * amounts.max(initial=0.0)]
            pairs, previous = _union(first_pairs(self._n), useful, added), self.bound

    def _solved(self, relaxation: Relaxation, pairs: Indices) -> Suggestion | None:
        """A second solver gets its turn if the first fails, or claims much more than the check allows."""
        task, found = self._task, None
        for attempt in range(2):
            suggestion = relaxation.solve(pairs, attempt, task.clock.left)
            bound, found = min(self._checked(suggestion), self._goal.ceiling), suggestion or found
            if bound <= task.settled or not task.clock.left:
                return found
            if suggestion and (claimed := suggestion.claimed) > -math.inf:
                gap = abs(claimed - task.settled) if task.best else abs(claimed)
                if bound <= claimed + gap / 2 + SOLVER_ACCURACY * abs(claimed):
                    return found
        self.failures += 1
        return found

    def seek(self) -> None:
        """The best sample and the relaxation's mean are starting points, if they promise anything."""
        task, goal, sampler, box = self._task, self._goal, self.sampler, self._box
        starts = []
        if self.suggestion and self.bound > task.settled:
            moments = self.suggestion.moments
            mean, draws = moments[0, 1:], DRAWS if task.number == 0 else 0
            covariance = moments[1:, 1:] - np.outer(mean, mean)
            drawn = self._random.multivariate_normal(mean, covariance, draws, check_valid="ignore")
            starts = [sampler(box.decoded(u)) for u in (mean, *drawn)]
        if sampler.samples:
            leader = max(sampler.samples, key=sampler.score)
            self.best = better(sampler, self.best, leader)
            if leader not in starts:
                starts.append(leader)
        # Now and then search anyway: a narrow ridge can run between poor samples.
        is_power_of_two = task.number.bit_count() == 1
        anyway = task.number == 0 or (is_power_of_two and task.number >= FIRST_UNPROMPTED)
        for start in starts:
            score = self.best.score if self.best else -math.inf
            promising = (
                self.best is not task.best or goal.soft_score(goal.margins(start.values)) > task.settled
            )
            if score < min(task.enough, self.bound) and self.bound > task.settled and (anyway or promising):
                self.best = better(sampler, self.best, search(sampler, box, start, task.enough))

    def axis(self) -> int:
        """The edge along which the surrogates' errors and the relaxation's gap cost the bound most."""
        used = np.zeros(self._n + 1, dtype=bool)
        for surrogate in self._surrogates.values():
            used[surrogate.polynomial.monomials] = True
        blind = self._unmapped or not used[1:].any()
        edges = self._box.radius / self._dataset.knowledge.box.radius * (used[1:] | blind)
        costs = self._costs()
        axis = int(np.nan_to_num(costs).argmax())
        too_thin = edges[axis] * (THINNEST_BLIND if blind else THINNEST) <= edges.max()
        return int(edges.argmax()) if too_thin or not costs[axis] > 0 else axis

    def _costs(self) -> Vector:
        """By edge: the errors and gaps of the sides that the proof uses, each weighted by its price."""
        costs = np.zeros(self._n)
        if self.suggestion:
            prices, moments = self.suggestion.prices, self.suggestion.moments
            covariance = np.abs(moments - np.outer(moments[0], moments[0]))
            for side in np.flatnonzero(prices):
                row = int(self._goal.rows[side])
                gaps = _gaps(self._surrogates[row].polynomial, covariance)
                costs += prices[side] * (gaps + self._roughness.get(row, 0.0))
        return costs


def _gaps(polynomial: Polynomial, covariance: Vector) -> Vector:
    """By variable: how far the relaxation may misjudge the terms that hold it.

    A product of two variables is off by their covariance, and a higher term by as much as its size.
    """
    factors, degrees = polynomial.monomials, polynomial.degrees
    last_two = factors[:, -2:]
    by_term = np.where(degrees == 2, covariance[last_two[:, 0], last_two[:, -1]], degrees > 2)
    by_factor = np.repeat(by_term * np.abs(polynomial.coefficients), factors.shape[1])
    return np.bincount(factors.ravel(), by_factor, len(covariance))[1:].astype(float)


def _union(*lists: Indices | None) -> Indices:
    return np.unique(np.vstack([pairs for pairs in lists if pairs is not None]), axis=0)
