import pytest
from petab_format.samples import files

from ratelaw.compiler.readers.petab import read_petab


@pytest.fixture
def read(tmp_path):
    def read_files(base, **changes):
        for name, text in files(base, **changes).items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return read_petab(tmp_path / "problem.yaml")

    return read_files
