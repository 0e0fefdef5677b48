"""What a problem holds, for a user who wants to see that it was read as meant."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from ratelaw.compiler import ir
from ratelaw.compiler.backend.compile import compile_problem
from ratelaw.compiler.passes.conserved import conserved_totals
from ratelaw.compiler.passes.structure import Structure
from ratelaw.runtime.results import Result, frame_text, listed, paragraphs

_SHOWN = 30  # rows of each table in the text


@dataclass(frozen=True)
class Summary(Result):
    name: str
    states: tuple[str, ...]
    reactions: int
    events: int
    unknowns: pd.DataFrame  # `lower`, `upper`, `nominal`, `scale` and `prior`
    experiments: pd.DataFrame  # `measurements`, `observables`, `first` and `last` time
    conserved: tuple[dict[str, int], ...]  # the weights of each total; a species counts by its amount
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return self.unknowns

    def __str__(self) -> str:
        counts = {
            "state": len(self.states),
            "reaction": self.reactions,
            "event": self.events,
            "unknown": len(self.unknowns),
            "experiment": len(self.experiments),
            "measurement": int(self.experiments["measurements"].sum()),
        }
        head = ", ".join(f"{n} {word}{'s' * (n != 1)}" for word, n in counts.items() if n or word != "event")
        parts = [paragraphs([f"{self.name}: no errors. {head}."])]
        parts += [paragraphs([f"States: {listed(self.states, _SHOWN)}."])] * bool(self.states)
        for table in (self.unknowns, self.experiments):
            parts += [frame_text(table.head(_SHOWN)) + _rest(len(table))] * (not table.empty)
        totals = paragraphs(f"  {_spell(total)}" for total in self.conserved[:_SHOWN])
        parts.append(f"Conserved totals:\n{totals}{_rest(len(self.conserved))}" if totals else "")
        return "\n\n".join(filter(None, [*parts, paragraphs(self.notes)]))


def _rest(count: int) -> str:
    return f"\n... and {count - _SHOWN} more; the JSON has them all" * (count > _SHOWN)


def _spell(total: dict[str, int]) -> str:
    ordered = sorted(total.items(), key=lambda term: term[1] < 0)
    terms = [f"{'-' if n < 0 else '+'} {f'{abs(n)} ' * (abs(n) > 1)}{name}" for name, n in ordered]
    return " ".join([*terms[:_SHOWN], *[f"... ({len(terms)} terms)"] * (len(terms) > _SHOWN)]).removeprefix(
        "+ "
    )


def summarise(problem: ir.Problem) -> Summary:
    # Some faults show only in the compiler, whose work the next command finds in the cache.
    compile_problem(replace(problem, experiments=problem.experiments or (ir.Experiment(""),)))
    model, totals = problem.model, conserved_totals(problem.model)
    unknowns = pd.DataFrame(
        [
            (u.lower, u.upper, math.nan if u.nominal is None else u.nominal, u.scale.value, _prior(u))
            for u in problem.unknowns
        ],
        pd.Index([unknown.name for unknown in problem.unknowns], name="unknown"),
        ["lower", "upper", "nominal", "scale", "prior"],
    )
    data: dict[str, list[ir.Measurement]] = {experiment.name: [] for experiment in problem.experiments}
    for measurement in problem.measurements:
        data[measurement.experiment].append(measurement)
    rows = []
    for made in data.values():
        times = [measurement.time for measurement in made] or [math.nan]
        rows.append((len(made), len({m.observable for m in made}), min(times), max(times)))
    columns = ["measurements", "observables", "first", "last"]
    return Summary(
        name=model.name,
        states=Structure(model).states,
        reactions=len(model.reactions),
        events=len(model.events),
        unknowns=unknowns,
        experiments=pd.DataFrame(rows, pd.Index(list(data), name="experiment"), columns),
        conserved=tuple(totals),
        notes=tuple(_notes(problem, totals)),
    )


def _prior(unknown: ir.Unknown) -> str:
    prior = unknown.prior
    return f"{prior.family}({', '.join(f'{p:g}' for p in prior.parameters)})" if prior else "-"


def _notes(problem: ir.Problem, totals: list[dict[str, int]]) -> Iterator[str]:
    changed = {name for event in problem.model.events for name, _ in event.assignments}
    changed |= {name for e in problem.experiments for period in e.periods[1:] for name, _ in period.changes}
    if reset := [
        name for name in dict.fromkeys(name for total in totals for name in total) if name in changed
    ]:
        yield f"Totals with {listed(reset)} hold only between the events or doses that set them."
    if 0 < len(problem.measurements) < len(problem.unknowns):
        yield "There are fewer measurements than unknowns."
    if outside := [
        u.name for u in problem.unknowns if u.nominal is not None and not u.lower <= u.nominal <= u.upper
    ]:
        yield f"The nominal value lies outside the bounds for {listed(outside)}."
    features = {
        "measured features": [unit.feature.name for unit in problem.units],
        "predictions": [feature.name for feature in problem.predictions],
    }
    yield from (f"Its {kind}: {listed(names)}." for kind, names in features.items() if names)
    if problem.constraints:
        yield f"Constraints on the unknowns: {len(problem.constraints)}."
