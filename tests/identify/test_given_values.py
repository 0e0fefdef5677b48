"""The ways to say at which values a problem is analysed."""

import pandas as pd
import pytest

import ratelaw
from benchmarks.small_models import DECAY, decay_data, problem_of
from ratelaw.runtime.points import read_point
from ratelaw.runtime.results import csv_text


def test_a_result_stands_for_its_parameters():
    problem = problem_of(DECAY, decay_data(0))
    fit = ratelaw.fit(problem, "local", workers=1)
    expected = problem.simulate([1], parameters=fit.parameters)
    assert not expected.equals(problem.simulate([1]))
    for result in (fit, ratelaw.identify(problem, fit), ratelaw.profile(problem, fit)):
        assert problem.evaluate(result).value == pytest.approx(fit.value, 1e-6)
        pd.testing.assert_frame_equal(problem.simulate([1], parameters=result), expected, rtol=1e-4)
    again = ratelaw.fit(problem, "local", start=fit, max_evaluations=1, workers=1)
    assert again.value == pytest.approx(fit.value, 1e-6)


def test_a_name_can_be_parameters():
    problem = problem_of("parameter parameters = 1\nvariable y = parameters\ny' = 0")
    assert problem.simulate([0], parameters=pd.Series({"parameters": 2}))["y"][0] == 2


def test_a_table_of_points_is_not_a_point():
    with pytest.raises(ratelaw.InputError, match="choose a row"):
        problem_of(DECAY, decay_data(0)).evaluate(pd.DataFrame({"k": [1, 2]}))


def test_missing_nominal_values_are_one_error():
    problem = problem_of(DECAY.replace(" = 0.5", "").replace(" = 3", ""), decay_data(0))
    with pytest.raises(ratelaw.InputError, match="`k` and `A0` have no nominal value") as raised:
        ratelaw.identify(problem)
    (diagnostic,) = raised.value.diagnostics
    assert "--parameters RUN" in diagnostic.hint
    with pytest.raises(ratelaw.InputError, match="`A0` has no nominal value"):
        problem.simulate([1], parameters={"k": 1})


def test_the_tables_of_a_fit_are_read_back_exactly(tmp_path, examples):
    problem = ratelaw.load(examples / "pinene.kin")
    fit = ratelaw.fit(problem, workers=1, out=tmp_path / "run")
    (tmp_path / "errors.csv").write_text(csv_text(ratelaw.identify(problem, fit).to_frame()))
    for name in ("run/parameters.tsv", "run/result.csv", "errors.csv"):
        assert read_point(tmp_path / name) == fit.parameters.to_dict()


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("True", "false")])
def test_only_the_estimated_rows_of_a_petab_table_count(tmp_path, yes, no):
    path = tmp_path / "parameters.tsv"
    path.write_text(f"parameterId\tnominalValue\testimate\nk\t0.5\t{yes}\nratio\t2\t{no}\n")
    assert read_point(path) == {"k": 0.5}


@pytest.mark.parametrize(
    ("row", "message"),
    [("k\t\t1", "needs a number"), ("k\t1\tmaybe", "must be 1 or 0"), ("k\t1\t0", "no estimated parameters")],
)
def test_a_bad_petab_table(tmp_path, row, message):
    path = tmp_path / "parameters.tsv"
    path.write_text(f"parameterId\tnominalValue\testimate\n{row}\n")
    with pytest.raises(ratelaw.InputError, match=message):
        read_point(path)
