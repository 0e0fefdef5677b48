"""A quick part of `benchmarks/conformance.py`."""

import math
import random

import pytest

import ratelaw
from benchmarks import conformance
from benchmarks.conformance import SUITES, Verdict

SAMPLES = {"sbml": 30, "petab": 12, "biomodels": 4, "roundtrip": 4}


@pytest.mark.parametrize(("suite", "index"), [(s, i) for s, size in SAMPLES.items() for i in range(size)])
def test_a_seeded_sample(data, suite, index):
    cases = SUITES[suite](data)
    name = random.Random(0).sample(sorted(cases), SAMPLES[suite])[index]
    outcome = conformance.run(cases[name])
    is_fast = outcome.verdict is Verdict.REFUSED and "fast reaction" in outcome.detail
    assert outcome.verdict is Verdict.PASSED or is_fast, f"{name}: {outcome.detail}"


@pytest.mark.parametrize(
    "name",
    [
        "Boehm_JProteomeRes2014",
        "Crauste_CellSystems2017",
        "Elowitz_Nature2000",
        "Bachmann_MSB2011",
        "Zheng_PNAS2012",
        "Fiedler_BMCSystBiol2016",
    ],
)
def test_published_problem(data, name):
    conformance.check_problem(data / "petab-benchmarks" / name)


@pytest.mark.parametrize("case", ["00374", "01401"], ids=["ever closer events", "a delayed rate"])
def test_hard_sbml_case(data, case):
    conformance.check_sbml(data / "sbml-test-suite" / case)


@pytest.mark.parametrize("case", ["v1.0.0/0007", "v1.0.0/0018", "v2.0.0/0024", "v2.0.0/0030"])
@pytest.mark.filterwarnings("ignore:for PEtab, the model of")
def test_an_exported_case_keeps_its_solution(data, tmp_path, case):
    folder = data / "petab-test-suite" / case
    ratelaw.load(folder / f"_{folder.name}.yaml").export(tmp_path / "p.yaml")
    conformance.check_petab(folder, tmp_path / "p.yaml")


@pytest.mark.parametrize(
    ("found", "expected"), [(1.2, 1), (math.nan, 1), (1, math.nan), (1, math.inf), ([1, 1], 1)]
)
def test_a_wrong_number_is_noticed(found, expected):
    tolerance = 0.1 * abs(expected)
    assert (
        conformance.run(lambda: conformance.compare("x", found, expected, tolerance)).verdict is Verdict.WRONG
    )


def test_a_crash_sets_the_exit_status(tmp_path, capsys):
    (tmp_path / "sbml-test-suite" / "00001").mkdir(parents=True)
    assert conformance.main(["sbml", "--data", str(tmp_path)]) == 1
    assert "0 passed, 0 refused, 0 disputed, 0 wrong, 1 crashed" in capsys.readouterr().out
