"""A PEtab problem, put together from its files."""

from pathlib import Path

from ratelaw.compiler import ir
from ratelaw.compiler.passes.check import faulty_unknowns, raise_all
from ratelaw.compiler.readers.petab.archive import Archive
from ratelaw.compiler.readers.petab.conditions import Conditions
from ratelaw.compiler.readers.petab.experiments import Experiments
from ratelaw.compiler.readers.petab.index import Index, read_index
from ratelaw.compiler.readers.petab.measurements import read_measurement
from ratelaw.compiler.readers.petab.observables import read_observables
from ratelaw.compiler.readers.petab.parameters import read_parameters
from ratelaw.compiler.readers.petab.rows import Faults, Row, read_rows
from ratelaw.compiler.readers.petab.scope import Scope
from ratelaw.compiler.readers.references import Fetch, recording
from ratelaw.compiler.readers.sbml.origin import read_renamed
from ratelaw.compiler.readers.text import decode

_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")  # the second is that of an empty archive


def read_petab(path: str | Path) -> ir.Problem:
    """Read a YAML file of version 1 or 2, or a COMBINE archive that holds one."""
    sources: list[str] = []
    index, fetch = open_problem(Path(path), recording(sources))
    faults = Faults()
    tables: dict[str, list[Row]] = {kind: [] for kind in index.tables}
    for kind, references in index.tables.items():
        for file, span in references:
            with faults.gathered():
                tables[kind] += read_rows(fetch(file, span), str(file), kind, index.version)
    with faults.gathered():
        model = _read_model(index, tables, fetch)
    faults.raise_any()
    return _assemble(index, tables, model, tuple(dict.fromkeys(sources)))


def open_problem(path: Path, fetch: Fetch) -> tuple[Index, Fetch]:
    """What a YAML file or an archive lists, and the way to read those files."""
    content = fetch(path, None)
    if content.startswith(_ZIP_SIGNATURES):
        archive = Archive(content, path)
        fetch, path = archive.fetch, archive.main_file()
        content = fetch(path, None)
    return read_index(decode(content, str(path)), path), fetch


def _read_model(index: Index, tables: dict[str, list[Row]], fetch: Fetch) -> ir.Model:
    aliases: dict[str, str] = {}
    for row in tables["mapping"]:
        alias, original = row.required("petabEntityId"), row.text("modelEntityId")
        if original and (original in aliases or alias in aliases.values()):
            raise row.error(f"`{original}` or `{alias}` is mapped twice", "petabEntityId")
        if original:
            aliases[original] = alias
    # A name that a table introduces must not capture a local parameter by chance.
    reserved = {
        *(row.text("parameterId") for row in tables["parameter"]),
        *(row.text("observableId") for row in tables["observable"]),
        *(name for row in tables["condition"] for name in (row.text("targetId"), *row.table.columns)),
    }
    model = read_renamed(*index.model, fetch, aliases, reserved)
    names = {variable.name for variable in model.variables} | {reaction.name for reaction in model.reactions}
    for row in tables["mapping"]:
        original = row.text("modelEntityId")
        if original and aliases[original] != original and aliases[original] not in names:
            raise row.error(f"the model has nothing with the id `{original}`", "modelEntityId")
    return model


def _assemble(
    index: Index, tables: dict[str, list[Row]], model: ir.Model, sources: tuple[str, ...]
) -> ir.Problem:
    faults, scope = Faults(), Scope(model)
    unknowns = read_parameters(tables["parameter"], index.version, scope, faults)
    design = (
        Conditions(tables["condition"], scope, [unknown.name for unknown in unknowns], faults)
        if index.version == 1
        else Experiments(tables["condition"], tables["experiment"], scope, faults)
    )
    with faults.gathered():
        raise_all(faulty_unknowns(unknowns))
    outputs = read_observables(tables["observable"], index.version, scope, faults)
    experiments: dict[str, ir.Experiment] = {}
    measurements = []
    for row in tables["measurement"]:
        with faults.gathered():
            if index.model_id is not None:
                row.choice("modelId", {index.model_id: None}, "model", default=index.model_id)
            experiment = design.experiment(row)
            experiments[experiment.name] = experiment
            if output := row.choice("observableId", outputs, "observable"):
                measurements.append(read_measurement(row, output, experiment, scope))
    # A row with a fault may be the one that uses a name.
    faults.raise_any()
    scope.check_all_used()
    observables = tuple(output.observable for output in outputs.values() if output)
    return ir.Problem(
        scope.model(),
        unknowns,
        tuple(experiments.values()),
        observables,
        tuple(measurements),
        sources=sources,
    )
