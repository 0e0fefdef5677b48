"""Candidate models of the same data, ranked by consistency: Feeley et al. (2006), section 3."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from ratelaw.errors import Diagnostic, InputError
from ratelaw.runtime.collaborate.answers import RESTS_ON, Progress, interval_text, weakest
from ratelaw.runtime.collaborate.consistency import Consistency, measured
from ratelaw.runtime.collaborate.dataset import as_ir, units_of
from ratelaw.runtime.collaborate.settings import MAX_TIME, Clock, Question, Settings, Status
from ratelaw.runtime.identify.diagnostics import diagnose
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import Result, paragraphs, text_table
from ratelaw.runtime.workers import WorkerChoice

_STATISTICS = {"chi2": "chi2", "aic": "AIC", "bic": "BIC"}  # fields, with their headings


@dataclass(frozen=True)
class Candidate:
    name: str
    position: int  # among the problems as they were given, from 0
    consistency: Consistency
    chi2: float = math.nan  # these three at its fit, if it has one
    aic: float = math.nan
    bic: float = math.nan

    def __repr__(self) -> str:
        result = self.consistency
        measure = f"{result.measure} measure in {interval_text(result.lower, result.upper)}"
        return f"<Candidate {self.name!r}: {result.verdict}, {measure}>"


@dataclass(frozen=True)
class Ranking(Result):
    """The best first, by what each model is known to reach. Indexing it gives the candidates."""

    candidates: tuple[Candidate, ...]
    overlaps: tuple[tuple[str, str], ...]  # the pairs whose order the bounds do not settle

    def __getitem__(self, rank: int) -> Candidate:
        return self.candidates[rank]

    def __len__(self) -> int:
        return len(self.candidates)

    def to_frame(self) -> pd.DataFrame:
        rows = [
            (c.name, c.consistency.lower, c.consistency.upper, c.consistency.verdict, c.chi2, c.aic, c.bic)
            for c in self.candidates
        ]
        ranks = pd.RangeIndex(1, len(rows) + 1, name="rank")
        return pd.DataFrame(rows, ranks, ["model", "lower", "upper", "verdict", *_STATISTICS])

    def __str__(self) -> str:
        has_fits = any(not math.isnan(candidate.chi2) for candidate in self.candidates)
        shown = _STATISTICS if has_fits else {}
        header = ["rank", "model", f"{self[0].consistency.measure} measure", "verdict", *shown.values()]
        rows, remarks = [], []
        for rank, candidate in enumerate(self.candidates, 1):
            result, statistics = candidate.consistency, [getattr(candidate, name) for name in shown]
            interval = interval_text(result.lower, result.upper)
            rows.append([rank, candidate.name, interval, result.verdict, *statistics])
            if result.status not in (Status.CONVERGED, Status.DECIDED):
                remarks.append(f"`{candidate.name}` stopped: {result.status.value}.")
            remarks += [f"`{candidate.name}`: {note}" for note in result.notes]
        lines = [
            f"The intervals of `{a}` and `{b}` overlap, so their order is not settled."
            for a, b in self.overlaps
        ]
        basis = weakest(candidate.consistency.bound_rests_on for candidate in self.candidates)
        lines = [*(lines or ["No intervals overlap."]), f"The outer bounds rest on {RESTS_ON[basis]}."]
        return f"{text_table(header, rows)}\n\n{paragraphs(lines + remarks)}"


def discriminate(
    problems: Sequence[Problem] | Mapping[str, Problem],
    measure: str = Question.measure,
    tolerance: float | None = None,
    *,
    fits: Sequence[Any] | None = None,
    method: str = Question.method,
    sign_only: bool = False,
    max_time: float | None = MAX_TIME,
    workers: WorkerChoice = None,
    progress: Progress | None = None,
    **options: Any,
) -> Ranking:
    """Rank models, named by their files or by the keys of a mapping. They share `max_time`.

    `fits` has a fit, its parameter values or None for each, and adds chi-square, AIC and BIC, which do not
    affect the order. The options are those of `consistency`.
    """
    question, settings = Question(measure, tolerance, method, sign_only), Settings.of(options)
    clock = Clock.of(max_time)
    if not isinstance(problems, Sequence | Mapping) or len(problems) < 2:
        raise InputError("discrimination needs a list of at least two problems")
    named = dict(problems if isinstance(problems, Mapping) else zip(_names(problems), problems, strict=True))
    fits = [None] * len(named) if fits is None else fits
    if isinstance(fits, str) or not isinstance(fits, Sequence):
        raise InputError(f"`fits` is a list with a fit or None for each model, not {type(fits).__name__}")
    if len(fits) != len(named):
        raise InputError(f"there are {len(named)} models but {len(fits)} fits")
    _check_same_data(named, settings)
    checks = [
        None if fit is None else diagnose(problem, getattr(fit, "parameters", fit))
        for problem, fit in zip(named.values(), fits, strict=True)
    ]

    candidates, least_seconds = [], (max_time or math.inf) / len(named) / 2
    for k, ((name, problem), check) in enumerate(zip(named.items(), checks, strict=True)):
        # A model that overruns its share must not leave the others with nothing.
        own = Clock(max(clock.left / (len(named) - k), least_seconds), whole=clock)
        told = progress and partial(_renamed, progress, name)
        result = measured(problem, question, settings, own, workers, told)
        candidates.append(Candidate(name, k, result, *(getattr(check, s, math.nan) for s in _STATISTICS)))

    def merit(candidate: Candidate) -> tuple[float, float]:
        """What it is known to reach, and what it might; more is better."""
        lower, upper = candidate.consistency.lower, candidate.consistency.upper
        return (-upper, -lower) if measure == "vector" else (lower, upper)

    candidates.sort(key=merit, reverse=True)
    overlaps = [(a.name, b.name) for a, b in combinations(candidates, 2) if merit(b)[1] >= merit(a)[0]]
    return Ranking(tuple(candidates), tuple(overlaps))


def _renamed(progress: Progress, name: str, _: str, lower: float, upper: float) -> None:
    progress(name, lower, upper)


def _names(problems: Sequence[Problem]) -> list[str]:
    models = [as_ir(problem) for problem in problems]
    names = [Path(model.sources[0]).stem if model.sources else model.model.name for model in models]
    counts = Counter(names)
    return [f"{name} ({k})" if counts[name] > 1 else name for k, name in enumerate(names, 1)]


def _check_same_data(problems: Mapping[str, Problem], settings: Settings) -> None:
    """Names and order may differ, and so may the stated errors of the models."""
    bare = replace(settings, model_errors=False)
    (first, reference), *others = (
        (name, sorted(units_of(as_ir(problem), bare), key=lambda unit: (unit.value, unit.lower, unit.upper)))
        for name, problem in problems.items()
    )
    for name, units in others:
        odd = next((a for a, b in zip(units, reference, strict=False) if not a.has_bounds_of(b)), None)
        if odd or len(units) != len(reference):
            hint = f"they have {len(reference)} and {len(units)} units"
            if odd and len(units) == len(reference):
                hint = f"`{odd.name}` has another value or other bounds; `width` sets the same bounds for all"
            raise InputError(Diagnostic(f"`{first}` and `{name}` do not have the same data", hint=hint))
