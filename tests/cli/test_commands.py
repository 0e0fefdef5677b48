import io
import json
import logging
import os
import pkgutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest

import ratelaw
from benchmarks.small_models import DECAY, decay_data
from ratelaw.cli import commands
from ratelaw.cli.main import main
from ratelaw.runtime.problem import Problem
from ratelaw.runtime.runs import RunFolder


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(decay_data(0)).to_csv("data.csv", index=False)
    (tmp_path / "decay.kin").write_text(DECAY + 'data "data.csv"')

    def invoke(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code or 0, *capsys.readouterr()

    return invoke


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    code = (
        "import sys\nfrom ratelaw.cli.main import main\ntry: main(['--help'])\nfinally: print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "sympy", "pandas", "llvmlite", "scipy", "numba"} & set(loaded.split())


@pytest.mark.parametrize("name", [module.name for module in pkgutil.iter_modules(commands.__path__)])
def test_every_command_has_examples(run, name):
    status, out, _ = run(f"{name} --help")
    assert status == 0
    assert f"ratelaw {name} " in out.partition("Examples:")[2]


def test_version(run):
    assert run("--version") == (0, f"ratelaw {ratelaw.__version__}\n", "")


def test_check_summarises(run, examples):
    status, out, _ = run(f"check {examples / 'pinene.kin'}")
    assert status == 0
    assert "5 states, 4 reactions, 5 unknowns, 1 experiment, 40 measurements" in out
    assert "pinene + dipentene + alloocimene + pyronene + dimer" in out
    assert strict(run("check decay.kin --json --set k=1")[1])["unknowns"]["index"] == ["A0"]


def test_check_reports_all_errors_at_once(run, tmp_path):
    (tmp_path / "bad.kin").write_text('species A\nparameter k in [1, 2]\nA -> `[red]B` @ kk\ndata "none.csv"')
    status, out, error = run("check bad.kin")
    assert (status, out) == (2, "")
    assert all(part in error for part in ("`[red]B`", "`kk`", "none.csv"))


def test_simulate_prints_csv(run):
    status, out, error = run("simulate decay.kin --times 0:0.3:0.1,2 --set k=1 --sensitivity k")
    table = pd.read_csv(io.StringIO(out))
    assert (status, error, table["time"].tolist()) == (0, "", [0, 0.1, 0.2, 0.3, 2])
    assert table["d(A)/d(k)"].tolist() == pytest.approx(
        (-3 * table["time"] * np.exp(-table["time"])).tolist(), 1e-6
    )


def test_a_name_is_never_a_live_formula(run, tmp_path):
    (tmp_path / "odd.kin").write_text("variable `=1+1` = -1\n`=1+1`' = 0")
    assert run("simulate odd.kin --times 0")[1] == "time,'=1+1\n0.0,-1.0\n"


def test_one_run_folder_feeds_the_next(run):
    status, out, error = run("profile decay.kin --set A0=3.05 --out first --json")
    assert (status, error) == (0, "")
    folder = RunFolder.open("first", "profile")
    assert folder.result() == strict(out)
    assert [unknown.name for unknown in folder.load_problem().ir.unknowns] == ["k"]
    second = strict(run("identify decay.kin --set A0=3.05 --parameters first --json")[1])
    assert second["parameters"] == strict(out)["parameters"]
    assert second["intervals"]["columns"]["lower"][0] < second["parameters"]["k"]


@pytest.mark.parametrize(
    "line",
    [
        "bootstrap decay.kin --samples 80 --times 1,2",
        "design decay.kin --count 2",
        "identify decay.kin --residuals",
    ],
)
def test_results_are_saved_as_they_are_printed(run, line, tmp_path):
    status, out, error = run(f"{line} --out run")
    assert (status, error, out) == (0, "", (tmp_path / "run" / "result.txt").read_text())


@pytest.mark.parametrize("name", ["copy.kin", "copy.xml", "petab/copy.yaml"])
@pytest.mark.filterwarnings("default")
def test_export_keeps_the_trajectories_at_the_given_values(run, name, tmp_path):
    (tmp_path / "values.csv").write_text("Parameter;Value\nk;0,25\n")
    assert run(f"export decay.kin {name} --parameters values.csv")[:2] == (0, "")
    assert ratelaw.load_model(name).simulate([4], ["A"])["A"][0] == pytest.approx(3 / np.e, 1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check missing.kin", "missing.kin"),
        ("check decay.kin --set k", "NAME=NUMBER"),
        ("check decay.kin --set K=1", "did you mean `k`"),
        ("simulate decay.kin --times 0:1", "FIRST:LAST:STEP"),
        ("simulate decay.kin --times 0:1e9:1", "more than 1,000,000"),
        ("simulate decay.kin --times 1 --rtol -1", "rtol"),
        ("identify decay.kin --out data.csv/run", "cannot write"),
        ("identify decay.kin --parameters data.csv", "no column `parameter`"),
        ("identify decay.kin --parameters .", "result.json"),
        ("profile decay.kin --level 95 --out run", "between 0 and 1"),
        ("profile decay.kin --workers 2 --scheduler unused --out run", "not both"),
        ("bootstrap decay.kin --workers 2 --scheduler unused --out run", "not both"),
        ("export decay.kin decay.kin", "input"),
        ("export decay.kin data.csv/m.py", "cannot write"),
        ("export decay.kin model.doc", "must end in"),
    ],
)
def test_bad_input_gives_a_message_and_leaves_no_folder(run, line, message):
    status, out, error = run(line)
    assert (status, out) == (2, "")
    assert message in error
    assert not os.path.exists("run")


def test_the_log_is_visible(run, monkeypatch):
    def announce(*_, **__):
        logging.getLogger("ratelaw").warning("Compiling [bold]%s", "\x1b[31m")
        raise ratelaw.InputError("stop")

    monkeypatch.setattr("ratelaw.cli.options.load_with_values", announce)
    assert run("simulate decay.kin --times 1")[2] == "Compiling [bold]?[31m\nerror: stop\n"


def simulate_into(stdout):
    line = "simulate decay.kin --times 0:9:1 --out run --plot course.png"
    ended = subprocess.run(
        [sys.executable, "-m", "ratelaw", *line.split()], stdout=stdout, stderr=subprocess.PIPE, text=True
    )
    assert len(ratelaw.load_run("run").result.table) == 10 and os.path.exists("course.png")
    return ended.returncode, ended.stderr


def test_a_closed_pipe_is_quiet_and_all_files_are_written(run):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        assert simulate_into(pipe) == (141, "")


def test_output_that_cannot_be_written_gives_a_message(run):
    with open("data.csv") as read_only:
        status, error = simulate_into(read_only)
    assert status == 2 and error.startswith("error: cannot write to standard output")


def test_ctrl_c_leaves_no_folder_in_the_way(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("ratelaw.runtime.identify.profiles.profile", interrupt)
    assert run("profile decay.kin --out run")[0] == 130
    assert not os.path.exists("run")


@pytest.mark.filterwarnings("default")
def test_values_from_another_run_are_recorded_and_its_settings_missed(run):
    fitted = strict(run("fit decay.kin --method local --set A0=2.5 --out first --json")[1])["parameters"]
    assert run("simulate decay.kin --times 1 --parameters first --set A0=2.5 --out second")[::2] == (0, "")
    assert ratelaw.load_run("second").settings["values"] == {"first": fitted}
    error = run("simulate decay.kin --times 1 --parameters first")[2]
    assert error == "warning: the run in `first` was made with `--set A0=2.5`, which is not given here\n"
    assert run("simulate decay.kin --times 1 --parameters first/parameters.tsv")[2] == error


CELL = """compartment cell = 4
parameter k = 0.5 in [0.01, 10]
species A = 3 in cell
species B = 0 in cell amount
A -> B rate k * A * cell
observable twice = 2 * A
"""


def test_the_default_table_is_what_the_data_mean_and_works_as_data(run, tmp_path):
    (tmp_path / "cell.kin").write_text(CELL + 'data "cell.csv"')
    (tmp_path / "cell.csv").write_text("time,A,B\n1,1.8,4.7\n2,1.1,7.6\n3,0.7,9.3")
    out = run("simulate cell.kin --times 0:3:1")[1]
    table, decayed = pd.read_csv(io.StringIO(out)), 3 * np.exp(-0.5 * np.arange(4))
    assert list(table) == ["time", "[A]", "B", "twice"]
    assert table.to_numpy().T[1:] == pytest.approx(np.array([decayed, 4 * (3 - decayed), 2 * decayed]), 1e-6)

    problem = ratelaw.load("cell.kin")
    assert problem.simulate([0], ["A"])["A"][0] == 12
    for bands in (
        ratelaw.bootstrap(problem, samples=80, times=[0]).bands,
        ratelaw.ensemble(problem, objectives="observables", max_evaluations=200).simulate([0]),
    ):
        assert bands[["name", "upper"]].to_numpy().tolist() == [["[A]", 3], ["B", 0], ["twice", 6]]

    (tmp_path / "cell.csv").write_text(out)
    again = ratelaw.load("cell.kin")
    assert again.evaluate().value < 1e-12 and list(again.simulate([0])) == list(table)


def test_an_observable_with_the_name_of_a_species_has_its_own_column(run, tmp_path):
    (tmp_path / "cell.kin").write_text(CELL)
    stated = ratelaw.load("cell.kin").ir
    problem = Problem(replace(stated, observables=(replace(stated.observables[0], name="A"),)))
    assert problem.simulate([0]).iloc[0].to_dict() == {"time": 0, "[A]": 3, "B": 0, "observable A": 6}


@pytest.mark.parametrize(
    "line",
    ["simulate {} --times 1,2", "identify {}", "profile {}", "design {}", "bootstrap {} --samples 80"],
)
def test_a_fit_stands_for_its_problem_its_settings_and_its_values(run, line):
    run("fit decay.kin --method local --set A0=2.5 --out first")
    expected = run(line.format("decay.kin") + " --parameters first --set A0=2.5")
    os.remove("decay.kin")
    assert expected[0] == 0 and run(line.format("first") + " --out second") == expected
    assert ratelaw.load_run("second").problem.simulate([0])["A"][0] == 2.5


def test_options_win_over_the_fit_that_is_given_as_file(run, tmp_path):
    k = strict(run("fit decay.kin --method local --set A0=2.5 --out first --json")[1])["parameters"]["k"]
    (tmp_path / "other.json").write_text('{"k": 2}')
    for more, expected in {
        "": 2.5 * np.exp(-k),
        "--set A0=1": np.exp(-k),
        "--set k=1": 2.5 / np.e,
        "--parameters other.json": 2.5 * np.exp(-2),
    }.items():
        out = run(f"simulate first --times 1 {more}")[1]
        assert pd.read_csv(io.StringIO(out))["A"][0] == pytest.approx(expected, 1e-6)
        assert run(f"export first petab/copy.yaml --overwrite {more}")[0] == 0
        assert ratelaw.load("petab/copy.yaml").simulate([1], ["A"])["A"][0] == pytest.approx(expected, 1e-6)
    run("identify first --out second")
    assert "holds a run of `identify`, not of `fit`" in run("profile second")[2]


def test_a_run_in_the_way_points_to_resume_where_that_helps(run):
    run("fit decay.kin --method local --out first")
    assert "`--resume`" in run("fit decay.kin --out first")[2]
    assert "`ratelaw fit first --resume`" in run("fit first")[2]
    for line in ("profile decay.kin --out first", "ensemble first"):
        status, _, error = run(line)
        assert status == 2 and "resume" not in error


@pytest.mark.parametrize(
    "line",
    [
        "fit decay.kin --max-time 2 --workers 1 --out run",
        "ensemble pinene.kin --max-evaluations 300 --workers 1 --out run",
    ],
)
def test_ctrl_c_names_the_command_that_goes_on(run, monkeypatch, line):
    calls = count()

    @contextmanager
    def interrupting(_):
        def update(*_, **__):
            if next(calls) == 1:
                raise KeyboardInterrupt

        yield update

    run("example pinene")
    monkeypatch.setattr("ratelaw.cli.output.progress", interrupting)
    assert run(line)[::2] == (130, f"To go on with this run: ratelaw {line} --resume\n")
    assert run(f"{line} --resume")[::2] == (0, "")


def test_what_is_not_a_result_prints_in_a_line(run):
    problem = ratelaw.load("decay.kin")
    at, objective = problem.evaluate(), problem.objective()
    assert repr(at) == f"<Evaluation: {at.kind} {at.value:.9g} over {len(at.simulations)} measurements>"
    assert repr(objective) == f"<Objective of 'decay': {at.kind}, 2 unknowns>"
    best = ratelaw.discriminate([problem, problem], width=1, sign_only=True)[0]
    assert repr(best).startswith(f"<Candidate {best.name!r}: consistent, relative measure in [")


def test_names_may_be_joined_by_commas(run, tmp_path):
    (tmp_path / "m.kin").write_text("parameter a = 1, b = 1\nspecies A = a, `B,C` = b\nA -> @ b")
    start = "simulate m.kin --times 0,1 "
    apart = run(start + "--select A --select a --sensitivity a --sensitivity b --set a=2 --set b=3")
    assert apart[0] == 0
    assert run(start + "--select A,a --sensitivity a,b --set a=2,b=3") == apart
    assert run(start + "--select B,C")[0] == 0
    assert "NAME=NUMBER" in run(start + "--set a=0,5")[2]


@pytest.mark.parametrize(
    ("line", "hint"), [("profile run k1 k2", "`--name k1,k2`"), ("plot run", "`--plot FILE`")]
)
def test_a_guessed_command_line_gets_the_right_one(run, line, hint):
    status, _, said = run(line)
    assert status == 2
    assert hint in said


def test_the_model_alone_takes_a_value_for_what_experiments_set(run, tmp_path):
    (tmp_path / "m.kin").write_text("parameter A0\nspecies A = A0\nA -> @ 1\nexperiment e { set A0 = 1 }")
    assert "--set A0=VALUE" in run("export m.kin m.xml")[2]
    assert run("export m.kin m.xml --set A0=0.25")[0] == 0
    assert ratelaw.load("m.xml").simulate([0])["A"].tolist() == [0.25]
    assert run("export m.kin m.tex --set A0=0.25")[0] == 0
    assert "0.25" in (tmp_path / "m.tex").read_text()
    assert "cannot be set" in run("export m.kin copy.kin --set A0=0.25")[2]
