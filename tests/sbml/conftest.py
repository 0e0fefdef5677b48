import pytest

from ratelaw.compiler.readers.sbml import read_sbml


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        path = tmp_path / "model.xml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return read_sbml(path)

    return read_text
