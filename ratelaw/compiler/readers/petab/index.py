"""The YAML file that lists the files of a problem."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import yaml

from ratelaw.compiler.readers.references import local_file
from ratelaw.errors import Diagnostic, InputError, RatelawError, Span, UnsupportedError, suggestion

MAX_CHARACTERS = 2**20

Reference = tuple[Path, Span]  # a file, and the place that names it

_KINDS = ("parameter", "observable", "measurement", "condition", "experiment", "mapping")
_V1_KEYS = ("format_version", "parameter_file", "problems", "extensions")
_V1_PROBLEM_KEYS = ("sbml_files", "observable_files", "measurement_files", "condition_files")
_V2_KEYS = ("format_version", "id", "model_files", "extensions", *(f"{kind}_files" for kind in _KINDS))


@dataclass(frozen=True, slots=True)
class Index:
    version: int
    model: Reference
    model_id: str | None
    tables: dict[str, list[Reference]]  # by kind


def read_index(text: str, path: Path) -> Index:
    if len(text) > MAX_CHARACTERS:
        raise InputError(Diagnostic("this is too large for a PEtab YAML file", Span(str(path))))
    try:
        # Nodes, not values: they have line numbers, keep `1.0` as text and expand no alias.
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        message = f"not valid YAML: {getattr(error, 'problem', None) or getattr(error, 'reason', error)}"
        raise InputError(Diagnostic(message, Span(str(path), mark.line + 1 if mark else 0))) from None
    except RecursionError:
        raise InputError(Diagnostic("the YAML is nested too deeply", Span(str(path)))) from None
    if not isinstance(root, yaml.MappingNode):
        message = "this is not a PEtab problem: it has no `format_version`"
        raise InputError(Diagnostic(message, Span(str(path))))
    return _Walker(path).index(root)


class _Walker:
    def __init__(self, path: Path) -> None:
        self._path = path

    def index(self, root: yaml.Node) -> Index:
        entries = self._mapping(root, required=["format_version"])
        version = self._text(entries["format_version"])
        if not re.fullmatch(r"[12](\.0){0,2}", version):
            message = f"PEtab format version `{version}` is not supported; 1 and 2.0.0 are"
            raise self._error(message, entries["format_version"], UnsupportedError)
        for name, extension in self._mapping(entries.get("extensions")).items():
            required = self._mapping(extension).get("required")
            if required is None or self._text(required).lower() != "false":
                message = f"the PEtab extension `{name}` is not supported"
                raise self._error(message, extension, UnsupportedError)
        return self._version_1(root) if version.startswith("1") else self._version_2(root)

    def _version_1(self, root: yaml.Node) -> Index:
        entries = self._mapping(root, _V1_KEYS, ["parameter_file", "problems"])
        problem = self._only(self._list(entries["problems"]), "problems", entries["problems"])
        files = self._mapping(problem, (*_V1_PROBLEM_KEYS, "visualization_files"), _V1_PROBLEM_KEYS)
        model = self._only(self._list(files["sbml_files"]), "models", files["sbml_files"])
        tables = self._tables({**files, "parameter_files": entries["parameter_file"]})
        return Index(1, self._reference(model), None, tables)

    def _version_2(self, root: yaml.Node) -> Index:
        if "problems" in self._mapping(root):
            message = "`problems` belongs to version 1, or to a draft of version 2 that is not supported"
            raise self._error(message, root, UnsupportedError)
        required = ["model_files", "parameter_files", "observable_files", "measurement_files"]
        entries = self._mapping(root, _V2_KEYS, required)
        models = self._mapping(entries["model_files"])
        only = self._only(list(models.values()), "models", entries["model_files"])
        model = self._mapping(only, required=["location", "language"])
        if (language := self._text(model["language"])).lower() != "sbml":
            message = f"models in the language `{language}` are not supported, only SBML"
            raise self._error(message, model["language"], UnsupportedError)
        return Index(2, self._reference(model["location"]), next(iter(models)), self._tables(entries))

    def _tables(self, entries: dict[str, yaml.Node]) -> dict[str, list[Reference]]:
        tables = {}
        for kind in _KINDS:
            nodes = self._list(entries.get(f"{kind}_files"))
            tables[kind] = [self._reference(node) for node in nodes]
            if len({path for path, _ in tables[kind]}) < len(nodes):
                raise self._error(f"a {kind} file is listed twice", nodes[0])
        return tables

    def _only(self, nodes: list[yaml.Node], what: str, parent: yaml.Node) -> yaml.Node:
        if not nodes:
            raise self._error(f"the list of {what} is empty", parent)
        if len(nodes) > 1:
            raise self._error(
                f"several {what} in one PEtab file are not supported", nodes[1], UnsupportedError
            )
        return nodes[0]

    def _mapping(
        self, node: yaml.Node | None, allowed: Collection[str] = (), required: Collection[str] = ()
    ) -> dict[str, yaml.Node]:
        if node is None or (_is_null(node) and not required):
            return {}
        if not isinstance(node, yaml.MappingNode):
            raise self._error("expected entries of the form `key: value` here", node)
        entries, faults = {}, []
        for key, value in node.value:
            name = self._text(key)
            if name in entries:
                faults.append(Diagnostic(f"`{name}` is given twice", self._span(key)))
            elif allowed and name not in allowed:
                faults.append(Diagnostic(f"unknown key `{name}`", self._span(key), suggestion(name, allowed)))
            entries[name] = value
        faults += [Diagnostic(f"`{n}` is missing", self._span(node)) for n in required if n not in entries]
        if faults:
            raise InputError(*faults)
        return entries

    def _list(self, node: yaml.Node | None) -> list[yaml.Node]:
        if node is None or _is_null(node):
            return []
        return node.value if isinstance(node, yaml.SequenceNode) else [node]

    def _text(self, node: yaml.Node) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise self._error("expected a single value here", node)
        return node.value

    def _reference(self, node: yaml.Node) -> Reference:
        return local_file(self._text(node), self._path, self._span(node)), self._span(node)

    def _span(self, node: yaml.Node) -> Span:
        return Span(str(self._path), node.start_mark.line + 1)

    def _error(self, message: str, node: yaml.Node, kind: type[RatelawError] = InputError) -> RatelawError:
        return kind(Diagnostic(message, self._span(node)))


def _is_null(node: yaml.Node) -> bool:
    return node.tag.endswith(":null")
