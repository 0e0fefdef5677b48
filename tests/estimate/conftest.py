import numpy as np
import pytest

import ratelaw


@pytest.fixture(scope="session")
def pinene(examples):
    return ratelaw.load(examples / "pinene.kin")


@pytest.fixture
def problem(tmp_path):
    """Makes a problem from the text of a model and of its table."""

    def make(model, table):
        (tmp_path / "data.csv").write_text(table)
        (tmp_path / "model.kin").write_text(f'{model}\ndata "data.csv"\n')
        return ratelaw.load(tmp_path / "model.kin")

    return make


@pytest.fixture
def decay(problem):
    """Makes a problem whose data are exactly 2 exp(-t / 2), from the declarations of `a` and `k`."""
    rows = "".join(f"{t},{2 * np.exp(-t / 2)}\n" for t in range(5))
    return lambda head: problem(f"{head}\nspecies A = a\nA -> @ k", f"time,A\n{rows}")


@pytest.fixture
def command(capsys):
    from ratelaw.cli.main import main

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return ending.value.code, *capsys.readouterr()

    return run
