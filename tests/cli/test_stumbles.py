"""Mistakes that a new user makes first."""

import math

import pytest

import ratelaw

DECAY = 'parameter k in [0.01, 10]\nspecies x = 1\nx -> @ k\ndata "data.csv"'


@pytest.fixture
def decay(tmp_path):
    def load(table):
        (tmp_path / "data.csv").write_text(table)
        (tmp_path / "decay.kin").write_text(DECAY)
        return ratelaw.load(tmp_path / "decay.kin")

    return load


def test_a_unit_in_the_header_of_the_times(decay):
    at = decay("Time (min),x\n2,0.5").evaluate({"k": 1})
    assert at.value == pytest.approx((math.exp(-2) - 0.5) ** 2)


def test_a_fit_to_data_without_noise_is_an_optimum(decay):
    problem = decay("time,x\n" + "\n".join(f"{t},{math.exp(-t / 2)}" for t in range(1, 9)))
    found = ratelaw.identify(problem, ratelaw.fit(problem).parameters)
    assert list(found.intervals.loc["k"]) == pytest.approx([0.5, 0.5], rel=1e-6)
    assert "matched exactly" in str(found)


def test_export_replaces_a_file_only_on_request_and_an_input_never(decay, tmp_path):
    problem, target = decay("time,x\n1,0.5"), tmp_path / "decay.xml"
    target.write_text("notes")
    with pytest.raises(ratelaw.InputError, match="exists already"):
        problem.export(target)
    assert target.read_text() == "notes"
    with pytest.warns(UserWarning, match="model alone"):
        problem.export(target, {"k": 1}, overwrite=True)
    with pytest.raises(ratelaw.InputError, match="one of the input files"):
        ratelaw.load(target).export(target, overwrite=True)
