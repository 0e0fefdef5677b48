"""What a problem holds, for a user who wants to see that it was read as meant."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from ratelaw.compiler import ir
from ratelaw.compiler.backend.compile import compile_problem
from ratelaw.compiler.passes.arithmetic import start_numbers
from ratelaw.compiler.passes.conserved import conserved_totals
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.writers.kin_expressions import Printer
from ratelaw.compiler.writers.kin_model import keywords_of, mechanism_sections
from ratelaw.errors import UnsupportedError
from ratelaw.runtime.results import Result, frame_text, listed, paragraphs

_SHOWN = 30  # rows of each table in the short text
_LONGEST_LABEL = 50  # in the short text
_EQUATION = textwrap.TextWrapper(100, " " * 2, " " * 6, break_long_words=False, break_on_hyphens=False)


@dataclass(frozen=True)
class Summary(Result):
    name: str
    states: tuple[str, ...]
    reactions: int
    events: int
    quantities: pd.DataFrame  # by name: `kind`, `value`, `measure`, `compartment`, `set_by` and `label`
    unknowns: pd.DataFrame  # `lower`, `upper`, `nominal`, `scale` and `prior`
    experiments: pd.DataFrame  # `measurements`, `observables`, `first` and `last` time
    conserved: tuple[dict[str, int], ...]  # the weights of each total; a species counts by its amount
    notes: tuple[str, ...]
    equations: tuple[str, ...] = ()  # reactions with their whole rates, rules and events, as lines of `.kin`

    def to_frame(self) -> pd.DataFrame:
        return self.unknowns

    def __str__(self) -> str:
        return self.text()

    def text(self, complete: bool = False) -> str:
        """Long tables, sums and labels are cut short, unless `complete`."""
        most = None if complete else _SHOWN
        parts = [paragraphs([f"{self.name}: no errors. {self._counts()}."])]
        if self.states:
            parts.append(paragraphs([f"States: {listed(self.states, most or len(self.states))}."]))
        for table in (*self._quantities_by_kind(complete), self.unknowns, self.experiments):
            if len(table):
                parts.append(frame_text(table.iloc[:most]) + _rest(len(table), most))
        if self.equations:
            parts.append(self._equations_text(complete))
        if self.conserved:
            totals = paragraphs(f"  {_spell(total, most)}" for total in self.conserved[:most])
            parts.append(f"Conserved totals:\n{totals}{_rest(len(self.conserved), most)}")
        if self.notes:
            parts.append(paragraphs(self.notes))
        return "\n\n".join(parts)

    def _equations_text(self, complete: bool) -> str:
        text = "\n".join(map(_EQUATION.fill, self.equations))
        if not complete and text.count("\n") >= _SHOWN:
            return "`check --all` shows the reactions with their rates, the rules and the events."
        return f"Equations{', with each `rate` in amount per time' * bool(self.reactions)}:\n{text}"

    def _counts(self) -> str:
        counts = {
            "state": len(self.states),
            "reaction": self.reactions,
            "event": self.events,
            "unknown": len(self.unknowns),
            "experiment": len(self.experiments),
            "measurement": int(self.experiments["measurements"].sum()),
        }
        return ", ".join(f"{n} {word}{'s' * (n != 1)}" for word, n in counts.items() if n or word != "event")

    def _quantities_by_kind(self, complete: bool) -> Iterator[pd.DataFrame]:
        """Without columns that are empty. Unknown parameters have a table of their own."""
        quantities = self.quantities.rename(columns={"set_by": "set by"})
        if not complete:
            quantities["label"] = quantities["label"].map(_shortened)
        for kind in ("species", "compartment", "parameter", "variable"):
            table = quantities[quantities["kind"] == kind].drop(columns="kind").rename_axis(kind)
            if kind == "parameter":
                table = table.drop(index=self.unknowns.index, errors="ignore")
            yield table.loc[:, (table != "").any()]


def _shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 3]}..."


def _rest(count: int, most: int | None) -> str:
    return f"\n... and {count - most} more; `check --all` lists them" if most and count > most else ""


def _spell(total: dict[str, int], most: int | None) -> str:
    terms = []
    for name, weight in sorted(total.items(), key=lambda term: term[1] < 0):
        factor = f"{abs(weight)} " if abs(weight) > 1 else ""
        terms.append(f"{'-' if weight < 0 else '+'} {factor}{name}")
    if most and len(terms) > most:
        terms[most:] = [f"... ({len(terms)} terms)"]
    return " ".join(terms).removeprefix("+ ")


def summarise(problem: ir.Problem) -> Summary:
    # Some faults show only in the compiler, whose work the next command finds in the cache.
    compile_problem(replace(problem, experiments=problem.experiments or (ir.Experiment(""),)))
    model, structure, totals = problem.model, Structure(problem.model), conserved_totals(problem.model)
    return Summary(
        name=model.name,
        states=structure.states,
        reactions=len(model.reactions),
        events=len(model.events),
        quantities=_quantities(problem, structure),
        unknowns=_unknowns(problem),
        experiments=_experiments(problem),
        conserved=tuple(totals),
        notes=(*_note_on_amounts(structure, totals), *_notes(problem, totals)),
        equations=_equations(model),
    )


def _equations(model: ir.Model) -> tuple[str, ...]:
    keywords = keywords_of(model)
    show = Printer({*keywords, *(reaction.name for reaction in model.reactions)})
    try:
        definitions, *others = mechanism_sections(model, keywords, show)
    except UnsupportedError as error:
        return (f"# not shown: {error.diagnostics[0].message}",)
    return tuple(line for section in (*others, definitions) for line in section)


def _quantities(problem: ir.Problem, structure: Structure) -> pd.DataFrame:
    model, values = problem.model, start_numbers(problem)
    unknowns = {unknown.name for unknown in problem.unknowns}
    setters = {
        "unknown": unknowns,
        "initial formula": {
            variable.name
            for variable in model.variables
            if variable.name not in unknowns and _has_own_formula(variable)
        },
        "assignment rule": structure.assignments.keys(),
        "algebraic rule": structure.algebraic.keys(),
        "rate rule": structure.rates.keys(),
        "event": model.event_targets(),
        "experiment": {name for e in problem.experiments for p in e.periods for name, _ in p.changes},
        "boundary": {variable.name for variable in model.variables if variable.boundary},
    }
    rows = []
    for variable in model.variables:
        name, measure = variable.name, ""
        if variable.compartment:
            measure = "amount" if variable.is_amount else "concentration"
        kind = (
            "variable"
            if variable.role is ir.Role.PARAMETER and name in structure.controlled
            else variable.role.value
        )
        set_by = ", ".join(what for what, names in setters.items() if name in names)
        value = values.get(name, math.nan)
        rows.append((kind, value, measure, variable.compartment or "", set_by, variable.label))
    names = pd.Index([variable.name for variable in model.variables], name="name")
    return pd.DataFrame(rows, names, ["kind", "value", "measure", "compartment", "set_by", "label"])


def _has_own_formula(variable: ir.Variable) -> bool:
    """The conversion between an amount and a concentration does not count."""
    if variable.initial is None or variable.initial.is_Number:
        return False
    return ir.names_in(variable.initial) != {variable.compartment}


def _unknowns(problem: ir.Problem) -> pd.DataFrame:
    rows = [
        (u.lower, u.upper, math.nan if u.nominal is None else u.nominal, u.scale.value, _prior(u))
        for u in problem.unknowns
    ]
    names = pd.Index([unknown.name for unknown in problem.unknowns], name="unknown")
    return pd.DataFrame(rows, names, ["lower", "upper", "nominal", "scale", "prior"])


def _prior(unknown: ir.Unknown) -> str:
    prior = unknown.prior
    return f"{prior.family}({', '.join(f'{p:g}' for p in prior.parameters)})" if prior else "-"


def _experiments(problem: ir.Problem) -> pd.DataFrame:
    data: dict[str, list[ir.Measurement]] = {experiment.name: [] for experiment in problem.experiments}
    for measurement in problem.measurements:
        data[measurement.experiment].append(measurement)
    rows = []
    for made in data.values():
        times = [measurement.time for measurement in made] or [math.nan]
        rows.append((len(made), len({m.observable for m in made}), min(times), max(times)))
    names = pd.Index(list(data), name="experiment")
    return pd.DataFrame(rows, names, ["measurements", "observables", "first", "last"])


def _note_on_amounts(structure: Structure, totals: list[dict[str, int]]) -> Iterator[str]:
    """Where a total would not hold for what its names mean in formulas. One fixed size cancels."""

    def size(name: str) -> str | None:
        variable = structure.variables[name]
        return variable.compartment if name in structure.stoichiometry and not variable.is_amount else None

    for total in totals:
        sizes = set(map(size, total))
        if len(sizes) > 1 or not sizes.isdisjoint(structure.controlled):
            name = next(filter(size, total))
            yield (
                f"These totals are of amounts: `{name}` stands for `{size(name)} * {name}`, and so on. In "
                "formulas the names mean concentrations, and the same sum of those need not be constant."
            )
            return


def _notes(problem: ir.Problem, totals: list[dict[str, int]]) -> Iterator[str]:
    changed = problem.model.event_targets()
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
