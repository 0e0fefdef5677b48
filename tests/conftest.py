import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# As Dask does for its workers: the number of BLAS threads changes last digits, and tests compare them.
os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of public test suites and case studies."""
    folder = Path(os.environ.get("RATELAW_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the public data are not at {folder}; set RATELAW_DATA")
    return folder


@pytest.fixture(scope="session")
def examples():
    return ROOT / "examples"
