"""Branch and bound: Feeley et al. (2006), appendix A.2. It can be stopped at any time."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ratelaw.errors import Diagnostic, UnsupportedError
from ratelaw.runtime.collaborate.answers import Answer, Branch, Progress
from ratelaw.runtime.collaborate.bounding import Outcome, Task, bound_box
from ratelaw.runtime.collaborate.conic import MEMORY
from ratelaw.runtime.collaborate.dataset import Dataset
from ratelaw.runtime.collaborate.knowledge import Goal
from ratelaw.runtime.collaborate.local import better, search
from ratelaw.runtime.collaborate.polynomials import Box, Vector
from ratelaw.runtime.collaborate.relaxation import Suggestion, check_size
from ratelaw.runtime.collaborate.sampling import Point, Sample, Sampler, until_stopped
from ratelaw.runtime.collaborate.settings import Clock, Status
from ratelaw.runtime.workers import Workers

SMALLEST_EDGE = 1e-9  # as a share of the prior's
PATIENCE = 64  # boxes to explore before giving up over an undefined feature
KEPT_BYTES = 2**28  # of samples kept for reuse
NEAR_ZERO = 0.01  # of the tolerance: how far the gap is narrowed to learn the sign
SEARCH_SHARE = 0.3  # of the time, at most, for the local searches that come first
OVERTIME = 10.0  # seconds that a cluster has, once the time is up, to hand in its boxes
SAMPLE_OVERHEAD = 500  # bytes that a sample takes beside its numbers
SAMPLES_PER_UNKNOWN = 10  # in a box, roughly
_BELOW_ZERO = -math.ulp(0.0)


@dataclass(eq=False)
class _Node:
    box: Box
    parent: "_Node | None" = None
    own: float = math.inf  # by its own proof
    suggestion: Suggestion | None = None
    axis: int = 0  # along which it is to be cut
    samples: list[Sample] = field(default_factory=list)
    children: list["_Node"] = field(default_factory=list)
    bound: float = math.inf  # of a leaf: the least of its own and those of the boxes around it

    def lineage(self) -> Iterator["_Node"]:
        """This box, and those around it."""
        node: _Node | None = self
        while node:
            yield node
            node = node.parent


@dataclass(frozen=True)
class Stopping:
    absolute: float  # the gap that may remain
    relative: float = 0.0  # or, if that is more, this share of the way from `origin` to the best score
    origin: float = 0.0
    sign_matters: bool = False  # narrow the gap further while it holds 0
    sign_only: bool = False

    def settled(self, attained: float) -> float:
        """The bound at which a box needs no more work."""
        if self.sign_only:
            return _BELOW_ZERO
        if attained == -math.inf:
            return attained
        gap = max(self.absolute, self.relative * (attained - self.origin))
        if self.sign_matters and attained < 0 <= attained + gap:
            return max(_BELOW_ZERO, attained + gap * NEAR_ZERO)
        return attained + gap

    @property
    def enough(self) -> float:
        """The score at which a point ends the search."""
        return 0.0 if self.sign_only else math.inf


def explore(dataset: Dataset, answer: Answer, starts: Sequence[Vector], enough: float, clock: Clock) -> None:
    """Local searches over the whole box."""
    sampler = Sampler(dataset, answer.goal, clock)
    with until_stopped(clock):
        for x in starts:
            if answer.attained < enough:
                found = search(sampler, dataset.knowledge.box, sampler(x), enough)
                answer.best = better(sampler, answer.best, found)
    answer.evaluations += sampler.evaluations
    answer.undefined |= sampler.undefined


def check_memory(dataset: Dataset, goal: Goal) -> None:
    """Refuse a problem whose relaxation or samples would not fit."""
    settings, n, rows = dataset.settings, len(dataset.unknowns), len(dataset.is_exact)
    check_size(n, len(goal.rows), settings.degree, settings.relaxation_order)
    needed = SAMPLES_PER_UNKNOWN * n * _sample_bytes(dataset)
    if not dataset.is_exact[goal.rows].all() and needed > MEMORY:
        message = (
            f"the gradients of {rows} responses by {n} unknowns take {needed / 2**30:.1f} GiB for each box"
        )
        raise UnsupportedError(Diagnostic(message, hint="fix some unknowns, or use the trust-region method"))


def _sample_bytes(dataset: Dataset) -> int:
    return 8 * len(dataset.is_exact) * (len(dataset.unknowns) + 1) + SAMPLE_OVERHEAD


def _outcomes(
    workers: Workers, work: Callable[[Task], Outcome], tasks: list[Task], clock: Clock
) -> Sequence[Outcome | None]:
    """None for a task that a cluster has not done in time, as when it has lost all its workers."""
    if not workers.remote or clock.left == math.inf:
        return workers.map(work, tasks)
    futures = [workers.submit(work, task) for task in tasks]
    try:
        done = wait(futures, clock.left + OVERTIME).done
        return [future.result() if future in done else None for future in futures]
    finally:
        for future in futures:
            future.cancel()


class BranchAndBound:
    """Improves an answer, which may already have a point."""

    def __init__(self, dataset: Dataset, answer: Answer, stopping: Stopping, clock: Clock) -> None:
        self._dataset, self._answer, self._stopping, self._clock = dataset, answer, stopping, clock
        self._goal = answer.goal
        self._root = _Node(dataset.knowledge.box, bound=self._goal.ceiling)
        self._leaves = [self._root]
        #: The highest score that a sample might have, were its undefined responses as good as can be.
        self._unknowable = -math.inf

    def run(self, workers: Workers, name: str, progress: Progress | None) -> None:
        answer, work = self._answer, partial(bound_box, self._dataset, self._goal)
        try:
            while not (status := self._report(name, progress)):
                nodes = self._next_nodes(workers.count)
                tasks = [self._task(node, answer.boxes + k) for k, node in enumerate(nodes)]
                for node, outcome in zip(nodes, _outcomes(workers, work, tasks, self._clock), strict=True):
                    if outcome:
                        self._take(node, outcome)
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
            self._clock.interrupt()
        answer.status = status
        self._finish()

    def _report(self, name: str, progress: Progress | None) -> Status | None:
        """Bring the answer up to date, and say why the search ends, if it does."""
        self._answer.bound = max(leaf.bound for leaf in self._leaves)
        self._answer.record(self._clock.elapsed, name, progress)
        return self._status()

    @property
    def _settled(self) -> float:
        """The bound below which a box is left alone. In the end that includes what no cut can decide."""
        level = self._stopping.settled(self._answer.attained)
        return max(level, self._unknowable) if self._answer.boxes >= PATIENCE else level

    def _can_split(self, node: _Node) -> bool:
        box, axis = node.box, node.axis
        long_enough = box.radius[axis] > SMALLEST_EDGE * self._root.box.radius[axis]
        return bool(long_enough and box.lower[axis] < box.centre[axis] < box.upper[axis])

    def _status(self) -> Status | None:
        answer, stopping, most = self._answer, self._stopping, self._dataset.settings.max_boxes
        if answer.attained >= stopping.enough or answer.bound <= stopping.settled(answer.attained):
            return Status.DECIDED if stopping.sign_only else Status.CONVERGED
        if answer.bound <= self._settled:
            return Status.UNDEFINED
        if not self._clock.left:
            return self._clock.why_ended
        if most and answer.boxes and answer.boxes + 2 > most:
            return Status.OUT_OF_BOXES
        if answer.boxes and not self._can_split(max(self._leaves, key=lambda leaf: leaf.bound)):
            return Status.UNDEFINED if answer.undefined else Status.RESOLUTION
        return None

    def _next_nodes(self, workers: int) -> list[_Node]:
        """The halves of the boxes with the highest bounds; of equal ones, the oldest."""
        if not self._answer.boxes:
            return [self._root]
        room = (self._dataset.settings.max_boxes or math.inf) - self._answer.boxes
        settled = self._settled
        unsettled = sorted((leaf for leaf in self._leaves if leaf.bound > settled), key=lambda n: -n.bound)
        nodes = []
        for leaf in filter(self._can_split, unsettled[: int(min((workers + 1) // 2, room / 2))]):
            for box in leaf.box.halves(leaf.axis):
                inside = [sample for sample in leaf.samples if box.holds(sample.x)]
                nodes.append(_Node(box, leaf, samples=inside, bound=leaf.bound))
            leaf.children, leaf.samples = nodes[-2:], []
            self._leaves += leaf.children
            self._leaves.remove(leaf)
        self._limit_samples(unsettled)
        return nodes

    def _limit_samples(self, leaves: list[_Node]) -> None:
        """Those that come first keep theirs."""
        kept = 0
        for leaf in leaves:
            kept += _sample_bytes(self._dataset) * len(leaf.samples)
            if kept >= KEPT_BYTES:
                leaf.samples = []

    def _task(self, node: _Node, number: int) -> Task:
        inherited = node.parent and node.parent.suggestion
        pairs = inherited.proof.pairs if inherited else None
        best, enough = self._answer.best, self._stopping.enough
        return Task(number, node.box, node.samples, pairs, best, self._settled, enough, self._clock)

    def _take(self, node: _Node, outcome: Outcome) -> None:
        answer, goal = self._answer, self._goal
        answer.boxes += 1
        answer.evaluations += outcome.evaluations
        answer.solver_failures += outcome.solver_failures
        answer.undefined = outcome.undefined | answer.undefined
        node.own, node.suggestion, node.axis = outcome.bound, outcome.suggestion, outcome.axis
        node.bound = min(node.bound, node.own)
        if outcome.best and outcome.best.score > answer.attained:
            answer.best = outcome.best
        self._confront(node, [*outcome.samples, *filter(None, [answer.best])])
        node.samples = outcome.samples if node.bound > self._settled else []
        if outcome.undefined:
            margins = goal.margins(np.array([sample.values for sample in outcome.samples]))
            hopeful = np.nan_to_num(margins[np.isnan(margins).any(axis=1)], nan=math.inf)
            self._unknowable = max(self._unknowable, goal.score(hopeful).max(initial=-math.inf))

    def _confront(self, node: _Node, evidence: list[Sample | Point]) -> None:
        """Withdraw every proof whose surrogates the evidence contradicts."""
        if not evidence:
            return
        points, values = np.array([e.x for e in evidence]), np.array([e.values for e in evidence])
        # The best point comes last. It may lie anywhere, so it has a lineage of its own.
        suspects, holder = set(node.lineage()), self._root
        while holder.children:
            below, above = holder.children
            holder = below if below.box.holds(points[-1]) else above
            suspects.add(holder)
        refuted = self._answer.refuted
        for suspect in suspects:
            inside = suspect.box.holds(points)
            surrogates = suspect.suggestion.proof.surrogates if suspect.suggestion else ()
            if any(s.contradicted(suspect.box, points[inside], values[inside]) for s in surrogates):
                suspect.own, suspect.suggestion = math.inf, None
                self._answer.refuted += 1
        if self._answer.refuted > refuted:
            for leaf in self._leaves:
                leaf.bound = min(self._goal.ceiling, *(around.own for around in leaf.lineage()))

    def _finish(self) -> None:
        """The tree keeps only the proofs that the final bound needs."""
        answer, ceiling = self._answer, self._goal.ceiling
        leaves = [node for node in _depth_first(self._root) if not node.children]
        deciders = [min(leaf.lineage(), key=lambda around: around.own) for leaf in leaves]
        answer.leaves = [(leaf.box, min(d.own, ceiling)) for leaf, d in zip(leaves, deciders, strict=True)]
        answer.bound = max(bound for _, bound in answer.leaves)
        top = max(deciders, key=lambda node: node.own)
        answer.deciding = (top.box, top.suggestion) if top.suggestion and top.own < ceiling else None
        answer.tree, pending = [], [self._root]
        while pending:
            node = pending.pop()
            if answer.bound >= ceiling:
                answer.tree.append(Branch())
            elif node.suggestion and node.own <= answer.bound:
                answer.tree.append(Branch(proof=node.suggestion.proof))
            else:
                answer.tree.append(Branch(node.axis))
                pending += node.children[::-1]


def _depth_first(root: _Node) -> Iterator[_Node]:
    pending = [root]
    while pending:
        node = pending.pop()
        pending += node.children[::-1]
        yield node
