"""Flattening of `comp`. External definitions are copied in first, so libSBML never opens a file."""

from pathlib import Path
from typing import Any
from urllib.parse import unquote

import libsbml

from ratelaw.compiler.readers.references import Fetch, local_file
from ratelaw.compiler.readers.sbml.document import describe, errors_of, load
from ratelaw.errors import Diagnostic, InputError, Span, suggestion

MAX_FILES = 200
MAX_SUBMODELS = 2000
MAX_LEVELS = 50


def flatten(document: Any, path: Path, fetch: Fetch) -> list[Path]:
    """Replace the submodels by their contents, in place. Returns the other files that were read."""
    if document.getLevel() < 3 or not document.isPackageEnabled("comp"):
        return []
    files: list[Path] = []
    _copy_externals(document, (path,), files, fetch)
    definitions = {model.getId(): model for model in document.getPlugin("comp").getListOfModelDefinitions()}
    _count_submodels(document.getModel(), definitions, str(path), (), 0)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")  # the packages have been screened
    document.getErrorLog().clearLog()
    status = document.convert(options)
    faults = [Diagnostic(describe(error), Span(str(path), error.getLine())) for error in errors_of(document)]
    if faults or status != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise InputError(Diagnostic("the submodels cannot be flattened", Span(str(path))), *faults)
    return files


def _submodels(model: Any) -> list[Any]:
    plugin = model.getPlugin("comp")
    return list(plugin.getListOfSubmodels()) if plugin else []


def _count_submodels(
    model: Any, definitions: dict[str, Any], file: str, within: tuple[str, ...], count: int
) -> int:
    for submodel in _submodels(model):
        name, span = submodel.getModelRef(), Span(file, submodel.getLine())
        if name in within or name == model.getId():
            raise InputError(Diagnostic(f"the model `{name}` contains itself as a submodel", span))
        if name not in definitions:
            message = f"submodel `{submodel.getId()}` refers to the unknown model `{name}`"
            raise InputError(Diagnostic(message, span, suggestion(name, definitions)))
        if count >= MAX_SUBMODELS or len(within) >= MAX_LEVELS:
            message = f"more than {MAX_SUBMODELS} submodels, or more than {MAX_LEVELS} levels of them"
            raise InputError(Diagnostic(message, span))
        count = _count_submodels(definitions[name], definitions, file, (*within, model.getId()), count + 1)
    return count


def _copy_externals(document: Any, chain: tuple[Path, ...], files: list[Path], fetch: Fetch) -> None:
    """Turn each external definition into an ordinary one. `chain` ends with the file of the document."""
    plugin = document.getPlugin("comp")
    while plugin.getNumExternalModelDefinitions():
        external = plugin.removeExternalModelDefinition(0)
        span = Span(str(chain[-1]), external.getLine())
        path = local_file(unquote(external.getSource()), chain[-1], span)
        other = load(fetch(path, span), path)
        files.append(path)
        if any(path.resolve() == earlier.resolve() for earlier in chain):
            raise InputError(Diagnostic(f"`{path.name}` and this file import from each other", span))
        if len(files) > MAX_FILES or len(chain) > MAX_LEVELS:
            message = f"more than {MAX_FILES} external definitions, or more than {MAX_LEVELS} levels of them"
            raise InputError(Diagnostic(message, span))
        if other.getLevel() < 3 or other.getModel() is None:
            raise InputError(Diagnostic(f"`{path.name}` holds no SBML Level 3 model", span))
        other.enablePackage(plugin.getURI(), "comp", True)
        _copy_externals(other, (*chain, path), files, fetch)
        _copy_definitions(other, document, external, f"file{len(files)}_{external.getId()}_", span)


def _copy_definitions(source: Any, target: Any, external: Any, prefix: str, span: Span) -> None:
    models = [source.getModel(), *source.getPlugin("comp").getListOfModelDefinitions()]
    names = {model.getId(): prefix + model.getId() for model in models}
    wanted = external.getModelRef() or models[0].getId()
    if wanted not in names:
        message = f"`{external.getSource()}` has no model `{wanted}`"
        raise InputError(Diagnostic(message, span, suggestion(wanted, names)))
    names[wanted] = external.getId()
    for model in models:
        copy = libsbml.ModelDefinition(model)
        copy.setId(names[model.getId()])
        for submodel in _submodels(copy):
            submodel.setModelRef(names.get(submodel.getModelRef(), prefix + submodel.getModelRef()))
        # Unlike `addModelDefinition`, this does not insist on the same set of package namespaces.
        target.getPlugin("comp").getListOfModelDefinitions().appendAndOwn(copy)
