from textwrap import dedent

import pytest

import ratelaw


@pytest.fixture
def kin(tmp_path):
    """Loads the text of a `.kin` file. `rows` is a table, which becomes its data."""

    def load(text, rows=None):
        text = dedent(text)
        if rows is not None:
            (tmp_path / "data.csv").write_text(dedent(rows).strip(), encoding="utf-8")
            text += '\ndata "data.csv"\n'
        (tmp_path / "model.kin").write_text(text, encoding="utf-8")
        return ratelaw.load(tmp_path / "model.kin")

    return load
