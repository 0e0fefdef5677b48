import json
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import ratelaw
from ratelaw.compiler.passes.values import with_values
from ratelaw.runtime.estimate.result import Fit, Status
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.runs import RunFolder

BOTH = "parameter a, k in [0.01, 10]"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")


def started(*arguments, prelude=""):
    code = f"{prelude}\nfrom ratelaw.cli.main import main\nmain()"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for_work(process, run):
    while not ((run / "journal.log").exists() and (run / "journal.log").stat().st_size > 2000):
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)


@pytest.mark.parametrize("method", ["auto", "scatter", "msdops", "de"])
def test_a_torn_journal_resumes_to_the_same_result(pinene, tmp_path, method):
    whole = ratelaw.fit(pinene, method, max_evaluations=1500, out=tmp_path)
    journal = (tmp_path / "journal.log").read_bytes()
    kept = journal[: len(journal) // 2]
    (tmp_path / "journal.log").write_bytes(kept)
    resumed = ratelaw.fit(pinene, method, out=tmp_path, resume=True)
    assert resumed.x.tolist() == whole.x.tolist() and resumed.evaluations == whole.evaluations
    assert (tmp_path / "journal.log").read_bytes().count(b"\n") == journal.count(b"\n")  # nothing is redone


@posix
def test_kill_and_resume(command, pinene, examples, tmp_path):
    process = started("fit", examples / "pinene.kin", "--max-evaluations", 15000, "--out", tmp_path)
    wait_for_work(process, tmp_path)
    process.kill()
    process.communicate()
    resumed = Fit.from_dict(json.loads(command("fit", tmp_path, "--resume", "--json")[1]))
    assert resumed.x.tolist() == ratelaw.fit(pinene, max_evaluations=15000).x.tolist()


@posix
def test_ctrl_c_and_a_second_process(command, examples, tmp_path):
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = started("fit", examples / "pinene.kin", "--max-time", 100, "--out", tmp_path, prelude=prelude)
    wait_for_work(process, tmp_path)
    refusal = command("fit", tmp_path, "--resume")
    process.send_signal(signal.SIGINT)
    out, err = process.communicate()
    assert refusal[0] == 2 and "still running" in refusal[2]
    assert process.returncode == 130 and "best so far" in out and "Traceback" not in err
    assert RunFolder.open(tmp_path).result(Fit).status is Status.INTERRUPTED


@posix
def test_a_full_disk(pinene, examples, tmp_path):
    whole = ratelaw.fit(pinene)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    process = started("fit", examples / "pinene.kin", "--out", tmp_path, prelude=limit)
    err = process.communicate()[1]
    assert process.returncode == 2 and "journal.log" in err and "Traceback" not in err
    assert ratelaw.fit(pinene, out=tmp_path, resume=True).x.tolist() == whole.x.tolist()


def test_a_moved_folder_resumes_with_a_larger_budget(command, decay, tmp_path):
    decay(BOTH)
    command("fit", tmp_path / "model.kin", "--set", "a=2", "--max-evaluations", 3, "--out", tmp_path / "run")
    (tmp_path / "data.csv").unlink()
    shutil.move(tmp_path / "run", tmp_path / "moved")
    out = command("fit", tmp_path / "moved", "--resume", "--max-evaluations", 200, "--json")[1]
    assert json.loads(out)["parameters"] == pytest.approx({"k": 0.5})


def test_refusals(decay, tmp_path):
    problem, run = decay(f"{BOTH}\nparameter b = 1\nA -> @ b - 1"), tmp_path / "run"
    ratelaw.fit(problem, max_evaluations=40, out=run)
    with pytest.raises(ratelaw.InputError, match="already holds a run"):
        ratelaw.fit(problem, out=run)
    with pytest.raises(ratelaw.InputError, match="not an empty folder"):
        ratelaw.fit(problem, out=tmp_path)
    with pytest.raises(ratelaw.InputError, match="seed = 0, not 1"):
        ratelaw.fit(problem, seed=1, out=run, resume=True)
    with pytest.raises(ratelaw.InputError, match="the problem has changed"):
        ratelaw.fit(Problem(with_values(problem.ir, {"b": 2})), out=run, resume=True)
    with pytest.raises(ratelaw.InputError, match=r"model\.kin` has changed"):
        ratelaw.fit(decay(BOTH), out=run, resume=True)


@pytest.mark.parametrize("name", ["run.json", "result.json", "inputs/data.csv"])
def test_damage_names_the_file(decay, tmp_path, name):
    ratelaw.fit(decay(BOTH), max_evaluations=20, out=tmp_path / "run")
    (tmp_path / "run" / name).write_text("{")
    with pytest.raises(ratelaw.InputError, match=f"{name[-8:]}.*damaged"):
        folder = RunFolder.open(tmp_path / "run")
        folder.result(Fit), folder.load_problem()


def test_the_parameter_table_can_replace_the_original(decay, tmp_path):
    decay(f"{BOTH}\nnoise ~ normal(0.1)").export(tmp_path / "p.yaml")
    found = ratelaw.fit(ratelaw.load(tmp_path / "p.yaml"), out=tmp_path / "run")
    shutil.copy(tmp_path / "run" / "parameters.tsv", tmp_path / "p_parameters.tsv")
    assert ratelaw.load(tmp_path / "p.yaml").evaluate().value == pytest.approx(found.value)


def test_benchmark(command, decay, tmp_path):
    decay(BOTH)
    (tmp_path / "best-known.tsv").write_text("problem\tvalue\nmodel\t0\n")
    arguments = ["benchmark", tmp_path, "--method", "auto", "--method", "dds", "--margin", 1e-9, "--seeds", 2]
    arguments += ["--max-evaluations", 200, "--out", tmp_path / "bench"]
    first = command(*arguments)[1]
    table = pd.read_csv(tmp_path / "bench" / "result.csv")
    assert table["successes"].tolist() == [2, 0] and (tmp_path / "bench" / "convergence.svg").exists()
    assert command(*arguments)[0] == 2 and command(*arguments, "--resume")[1] == first


def test_the_parameter_table_holds_no_formula_for_a_spreadsheet(decay, tmp_path):
    decay("parameter a, k in [-1, 10]\nnoise ~ normal(0.1)").export(tmp_path / "p.yaml")
    table = pd.read_csv(tmp_path / "p_parameters.tsv", sep="\t").assign(parameterName=["=1+1", "-2+3"])
    table.to_csv(tmp_path / "p_parameters.tsv", sep="\t", index=False)
    ratelaw.fit(ratelaw.load(tmp_path / "p.yaml"), max_evaluations=20, out=tmp_path / "run")
    written = pd.read_csv(tmp_path / "run" / "parameters.tsv", sep="\t")
    assert written["parameterName"].tolist() == ["'=1+1", "'-2+3"]
    assert written["lowerBound"].tolist() == [-1, -1]
