"""Every run folder ends with the same files, whoever made it."""

import html
import re
import shutil
import time
from pathlib import Path

import pytest

import ratelaw
from ratelaw.report import page

ENDED = {"result.json", "result.csv", "result.txt", "report.html"}


def files(folder):
    return {path.name for path in Path(folder).iterdir()}


@pytest.fixture
def reports(monkeypatch):
    """The folders whose reports were asked for."""
    asked = []
    monkeypatch.setattr(page, "write_report", lambda run, *_: asked.append(run.path.as_posix()))
    return asked


@pytest.mark.parametrize("analysis", [ratelaw.fit, ratelaw.ensemble])
def test_python_writes_the_report_that_the_command_rebuilds(run, examples, monkeypatch, analysis):
    found = analysis(ratelaw.load(examples / "pinene.kin"), seed=3, max_evaluations=200, out="run")
    assert files("run") >= ENDED
    written = Path("run/report.html").read_text()
    assert run("report run")[::2] == (0, "") and Path("run/report.html").read_text() == written
    saved = ratelaw.load_run("run")
    assert isinstance(saved.result, type(found)) and saved.result.to_dict().items() >= found.to_dict().items()
    text = Path("run/result.txt").read_text()
    assert text == f"{saved.result}\n" and ("standard error" in text) == (analysis is ratelaw.fit)

    first, call = html.unescape(re.search('<pre id="recipe">(.*?)</pre>', written, re.DOTALL)[1]).splitlines()
    monkeypatch.chdir("run")
    exec(first, names := {"ratelaw": ratelaw})
    assert eval(call, names).parameters.equals(found.parameters)


def test_a_run_is_read_from_its_folder_alone(run):
    out = run("fit drug.kin --set k_abs=0.8 --out run")[1]
    shutil.move("run", "moved")
    Path("drug.csv").unlink()
    saved = ratelaw.load_run("moved")
    assert (saved.kind, f"{saved.result!r}\n") == ("fit", out)
    assert list(saved.problem.objective().ids) == ["clearance"]
    assert saved.problem.evaluate(saved.result.parameters).value == pytest.approx(
        saved.result.value, abs=1e-4
    )
    assert saved.result.plot().axes[0].get_ylabel() == "plasma"

    Path("moved/inputs/drug.csv").unlink()
    saved = ratelaw.load_run("moved")
    assert f"{saved.result}\n" == out
    with pytest.raises(ratelaw.InputError, match=r"drug\.csv: error: the run folder is damaged"):
        _ = saved.problem
    with pytest.raises(ratelaw.InputError, match="not a run folder"):
        ratelaw.load_run(".")


def test_each_fit_of_a_benchmark_has_a_report(run):
    assert run("benchmark . --max-evaluations 30 --out bench")[0] == 0
    assert files("bench") >= ENDED and files("bench/drug/auto-0") >= ENDED
    Path("bench/drug/auto-0/report.html").unlink()
    assert run("benchmark . --max-evaluations 30 --out bench --resume")[0] == 0
    assert files("bench/drug/auto-0") >= ENDED


def test_a_command_draws_its_report_once(run, examples, reports):
    run("fit drug.kin --max-evaluations 30 --out a")
    run(f"ensemble {examples / 'pinene.kin'} --max-evaluations 100 --out b")
    assert reports == ["a", "b"]


def test_a_failed_report_loses_no_result_and_leaves_no_old_report(run, monkeypatch):
    problem = ratelaw.load("drug.kin")
    ratelaw.fit(problem, max_evaluations=5, out="run")
    monkeypatch.setattr(page, "write_report", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="saved in `run`, but it has no report: division by zero"):
        found = ratelaw.fit(problem, max_evaluations=50, out="run", resume=True)
    assert Path("run/result.txt").read_text().startswith(found.summary())
    assert ENDED - files("run") == {"report.html"} and "parameters.tsv" in files("run")


def test_the_report_is_not_on_the_clock_of_the_fit(run, monkeypatch):
    clock, skipped = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(skipped))
    monkeypatch.setattr(page, "write_report", lambda *_: skipped.append(3600))
    problem = ratelaw.load("drug.kin")
    first = ratelaw.fit(problem, max_time=3000, max_evaluations=20, out="run")
    again = ratelaw.fit(problem, max_evaluations=60, out="run", resume=True)
    assert len(skipped) == 2 and max(first.seconds, again.seconds) < 3000 and again.evaluations > 20
