from pathlib import Path
from textwrap import dedent

import pytest

from ratelaw.compiler.readers.kin import read_kin


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Writes `m.kin` into the working folder, and a CSV file for each keyword argument."""
    monkeypatch.chdir(tmp_path)

    def save(text, **tables):
        for name, table in tables.items():
            Path(f"{name}.csv").write_text(dedent(table), encoding="utf-8")
        Path("m.kin").write_text(dedent(text), encoding="utf-8")
        return Path("m.kin")

    return save


@pytest.fixture
def read(save):
    return lambda text, **tables: read_kin(save(text, **tables))
