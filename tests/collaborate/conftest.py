import pytest

import ratelaw


@pytest.fixture
def kin(tmp_path):
    def load(text, name="model"):
        (tmp_path / f"{name}.kin").write_text(text)
        return ratelaw.load(tmp_path / f"{name}.kin")

    return load
