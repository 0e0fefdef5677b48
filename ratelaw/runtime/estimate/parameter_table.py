"""Fitted values as a PEtab parameter table."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ratelaw.compiler.readers.tables import parse_table
from ratelaw.compiler.readers.text import read_bytes
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.results import inert

PARAMETER_TABLE = "parameters.tsv"

_PETAB = (".yaml", ".yml", ".omex", ".zip")


def _own_rows(path: Path) -> list[dict[str, str]]:
    from ratelaw.compiler.readers.petab.problem import open_problem  # it loads libSBML

    index, fetch = open_problem(path, read_bytes)
    rows = []
    for file, span in index.tables["parameter"]:
        table = parse_table(fetch(file, span), str(file), expected=("parameterId", "estimate"))
        rows += [{column: table.cell(row, column) for column in table.columns} for row in range(len(table))]
    return rows


def parameter_table(problem: Problem, values: pd.Series, fixed: Mapping[str, float]) -> str:
    """For a PEtab problem its own table with new nominal values, so that it can take that one's place."""
    sources = [Path(source) for source in problem.ir.sources]
    if sources and sources[0].suffix.lower() in _PETAB:
        rows = _own_rows(sources[0])
    else:
        rows = [
            {
                "parameterId": unknown.name,
                "parameterScale": unknown.scale.value,
                "lowerBound": repr(float(unknown.lower)),
                "upperBound": repr(float(unknown.upper)),
                "nominalValue": "",
                "estimate": "1",
            }
            for unknown in problem.ir.unknowns
        ]
    for row in rows:
        if (name := row["parameterId"]) in fixed:
            row["estimate"] = "0" if "parameterScale" in row else "false"
        if name in fixed or name in values:
            row["nominalValue"] = repr(float(fixed[name] if name in fixed else values[name]))
    table = pd.DataFrame(rows).map(_cell, na_action="ignore").rename(columns=inert)
    return table.to_csv(sep="\t", index=False, lineterminator="\n")


def _cell(text: str) -> str:
    """Negative numbers, and PEtab's lists of them, have to stay as they are."""
    try:
        for part in text.split(";"):
            float(part.replace(",", "."))
    except ValueError:
        return str(inert(text))
    return text
