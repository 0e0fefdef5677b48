"""A problem as a `.kin` file, with its data in tables beside it."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from ratelaw.compiler import ir
from ratelaw.compiler.passes.structure import Structure, reachable
from ratelaw.compiler.writers.kin_data import DataLayout
from ratelaw.compiler.writers.kin_expressions import Printer, name_text
from ratelaw.compiler.writers.kin_model import changes_text, keywords_of, model_sections
from ratelaw.errors import Diagnostic, UnsupportedError
from ratelaw.grammar.kin import parse


def kin_files(problem: ir.Problem, path: Path) -> dict[Path, str]:
    """The text of the file at `path`, and of its tables, which are called `<stem>-data.csv`."""
    model = problem.model
    if not model.variables:
        raise UnsupportedError("a .kin file cannot hold a model with no quantities")
    keywords = keywords_of(model)
    layout = DataLayout(problem, keywords)
    keywords |= {name: "observable" for name in layout.names if keywords.get(name) == "let"}
    show = Printer({*keywords, *layout.names, *(reaction.name for reaction in model.reactions)})
    names = _experiment_names(problem)
    files, data = {}, []
    stem = re.sub(r"[^\w.-]", "_", path.stem)
    for number, (group, table) in enumerate(layout.tables(names).items(), 1):
        name = f"{stem}-data{f'-{number}' * (number > 1)}.csv"
        files[path.with_name(name)] = table
        data.append(f'data "{name}"' + ("" if group is None else f" group {name_text(group)}"))
    structure = Structure(model)
    for experiment in problem.experiments:
        _check_expressible(experiment, structure)
    sections = [
        *model_sections(problem, keywords, show),
        layout.lines(show),
        [_prior(unknown.name, unknown.prior, show) for unknown in problem.unknowns if unknown.prior],
        [f"constraint {show(constraint.expression)} >= 0" for constraint in problem.constraints],
        list(_features(problem, None, show)),
        *(list(_experiment(problem, each, names[each.name], show)) for each in problem.experiments),
        data,
    ]
    files[path] = "\n\n".join("\n".join(section) for section in sections if section) + "\n"
    if errors := parse(files[path], str(path)).errors:  # a limit of the language, such as on nesting
        raise UnsupportedError(f"a .kin file cannot hold this model: {errors[0].message}")
    return files


def _experiment_names(problem: ir.Problem) -> dict[str, str]:
    """A table cell cannot be empty or have spaces at its ends."""
    names = {experiment.name: experiment.name for experiment in problem.experiments}
    for name in names:
        if not name or name != name.strip():
            new = name.strip() or "default"
            while new in names.values():
                new += "_"
            names[name] = new
    return names


def _prior(name: str, prior: ir.Prior, show: Printer) -> str:
    density = f"{prior.family.replace('-', '_')}({', '.join(map(show.number, prior.parameters))})"
    options = " scaled" * prior.on_search_scale + " truncated" * prior.truncated
    return f"prior {name_text(name)} ~ {density}{options}"


def _features(problem: ir.Problem, experiment: str | None, show: Printer) -> Iterator[str]:
    for unit in problem.units:
        feature = unit.feature
        if unit.model_error:
            raise UnsupportedError(
                Diagnostic(f"a .kin file cannot hold the model error of `{feature.name}`", feature.span)
            )
        if feature.experiment == experiment:
            value, lower, upper = map(show.number, (unit.value, unit.lower, unit.upper))
            head = f"measure {name_text(feature.name)}: {show(feature.expression)}"
            yield f"{head} = {value} in [{lower}, {upper}]"
    for feature in problem.predictions:
        if feature.experiment == experiment:
            yield f"predict {name_text(feature.name)}: {show(feature.expression)}"


def _experiment(problem: ir.Problem, experiment: ir.Experiment, name: str, show: Printer) -> Iterator[str]:
    first, *later = experiment.periods
    equilibrates = first.start == -math.inf
    header = ["experiment", name if re.fullmatch("[0-9]+", name) else name_text(name)]
    if experiment.start:
        header += ["from", show.number(experiment.start)]
    if experiment.until is not None:
        header += ["until", show.number(experiment.until)]
    lines = [f"set {changes_text([change], show)}" for change in first.changes]
    lines += ["equilibrate"] * equilibrates
    lines += [f"at {show.number(p.start)}: {changes_text(p.changes, show)}" for p in later if p.changes]
    lines += _features(problem, experiment.name, show)
    yield " ".join([*header, "{" if lines else "{}"])
    yield from (f"    {line}" for line in lines)
    yield from ["}"] * bool(lines)


def _check_expressible(experiment: ir.Experiment, structure: Structure) -> None:
    def refusal(what: str) -> UnsupportedError:
        message = f"a .kin file cannot hold the experiment `{experiment.name}`: {what}"
        return UnsupportedError(Diagnostic(message, experiment.span))

    first, *later = experiment.periods
    if any(a.start == b.start for a, b in pairwise(period for period in later if period.changes)):
        raise refusal("it makes changes one after another at the same time")
    # In `set` a name means its new value, where the IR means the value that it would have had.
    changed = {target for target, _ in first.changes}
    for target, value in first.changes:
        if stale := reachable(ir.names_in(value), structure.needs_at_start) & (changed - {target}):
            raise refusal(f"it sets `{target}` from the value that `{min(stale)}` has before it is set")
