import re
from pathlib import Path

import pytest

from ratelaw.cli.commands.example import CATALOGUE


def test_every_file_belongs_to_an_example(examples):
    assert {file for each in CATALOGUE.values() for file in each.files} == {
        p.name for p in examples.iterdir()
    }


@pytest.mark.parametrize("name", CATALOGUE)
def test_the_printed_commands_run(run, name):
    status, out, _ = run(f"example {name}")
    assert status == 0 and out
    for line in out.splitlines():
        brief = re.sub(r"--max-(time|evaluations) \d+", "--max-evaluations 100", line)
        assert run(brief.removeprefix("ratelaw "))[0] == 0


def test_edits_are_not_overwritten(run):
    Path("drug.csv").write_text("mine")
    status, _, err = run("example sbml")
    assert status == 2 and "`drug.csv` exists" in err and Path("drug.csv").read_text() == "mine"
    assert run("example sbml fresh")[1].startswith("cd fresh\n")
    assert "did you mean `pinene`?" in run("example pinen")[2]


def test_a_folder_given_as_the_model_gets_a_hint(run):
    assert "did you mean `drug.kin`?" in run("fit .")[2]
    run("identify drug.kin --out run")
    assert "`--parameters run`" in run("profile run")[2]
