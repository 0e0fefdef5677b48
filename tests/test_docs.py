"""Runs the `sh` and `python` blocks of each page, in order and in a folder of its own."""

import importlib.util
import re
import shlex
import shutil
from pathlib import Path

import pytest

import ratelaw
from ratelaw.cli.main import main

DOCS = Path(__file__).parent.parent / "docs"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SAVED = re.compile(r"Save (?:this|the data) as `(.*?)`.*?```\w+\n(.*?)```", re.DOTALL)

# What the pages call model.kin, model.xml and problem.yaml.
MODEL = """
species S1 = 1, P
parameter k1 = 0.5 in [0.01, 10]
parameter k2 = 0.1 in [0.01, 10]
S1 <-> P @ k1, k2
experiment control { data "model.csv" }
"""


@pytest.fixture
def names(tmp_path, monkeypatch, examples):
    """Those that fragments take for granted."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copytree(examples, "examples")
    Path("model.kin").write_text(MODEL)
    Path("model.csv").write_text("time,P\n1,0.38\n2,0.57\n4,0.77\n8,0.82\n")
    problem = ratelaw.load("model.kin")
    Path("noisy.kin").write_text(MODEL + "noise ~ normal(0.02)")
    ratelaw.load("noisy.kin").export("problem.yaml")
    with pytest.warns(match="SBML holds the model alone"):
        problem.export("model.xml")
    return {"problem": problem, "times": [1, 2], "fit": ratelaw.fit(problem, "local")}


def run_command(line):
    """Lines that start other programs, or that need a cluster, are left out."""
    words = shlex.split(re.sub(r"--max-time \d+", "--max-time 0.5", line.partition(" > ")[0]), comments=True)
    if words[:1] == ["ratelaw"] and "--scheduler" not in words:
        if "--parameters" in words and not Path("run").exists():
            run_command("ratelaw fit model.kin --method local --out run")
        with pytest.raises(SystemExit) as ended:
            main(words[1:])
        assert not ended.value.code, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, names, capsys):
    text = page.read_text(encoding="utf-8")
    for name, content in SAVED.findall(text):
        Path(name).write_text(content)
    for language, block in BLOCK.findall(text):
        if language == "sh":
            for line in block.splitlines():
                run_command(line)
        elif language == "python":
            imported = re.findall(r"^(?:from|import) (\w+)", block, re.MULTILINE)
            peers = {"pypesto", "emcee"} & set(imported)
            if "dask_jobqueue" not in imported and all(map(importlib.util.find_spec, peers)):
                exec(compile(block, page.name, "exec"), names)
    out, err = capsys.readouterr()
    assert "report" not in err
    if page.stem == "tutorial":
        for shown in (block for language, block in BLOCK.findall(text) if language == "text"):
            assert shown in out


@pytest.mark.parametrize("name", ratelaw.__all__)
def test_each_public_name_is_documented(name):
    assert getattr(ratelaw, name).__doc__
    assert re.search(rf"`{name}[`(]", (DOCS / "api.md").read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(
        r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
