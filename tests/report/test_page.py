import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import ratelaw
from ratelaw.report import uncertainty
from ratelaw.report.equations import equations

NAME = r"=<script>alert(1)</script>$\nope$"


@pytest.fixture
def odd(run):
    """The report of a model whose names look like markup, mathematics and a formula."""
    Path("odd.kin").write_text(
        f'species A = 1\nparameter `{NAME}` = 1 in [0.1, 10]\nA -> @ `{NAME}`\ndata "odd.csv"'
    )
    Path("odd.csv").write_text("experiment,time,A\n_$x^$,1,0.36\n_$x^$,2,0.14\n<b>,1,0.37\n<b>,3,0.05\n")
    assert run("fit odd.kin --method local --out run --plot a.svg --view intervals")[::2] == (0, "")
    return Path("run/report.html")


def test_names_are_text(odd):
    page = odd.read_text()
    assert "<script" not in page and "&lt;script&gt;alert(1)&lt;/script&gt;$\\nope$" in page
    assert f"'{NAME}," in Path("run/result.csv").read_text()
    assert "alert(1)" in Path("a.svg").read_text() and "<script" not in Path("a.svg").read_text()


def test_in_a_browser(odd, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    # The report forbids scripts, so a second page measures it in a frame.
    Path("probe.html").write_text("""<body><iframe src="run/report.html" width=1000 onload="
        const page = this.contentDocument, top = e => e.getBoundingClientRect().top;
        const [above, below] = page.querySelector('mfrac').children;
        document.body.textContent = JSON.stringify({
            images: [...page.images].map(image => image.naturalWidth > 300),
            stacked: top(below) > top(above) + 5,
            first: page.querySelector('h1').nextElementSibling.innerText,
            headings: [...page.querySelectorAll('h2')].map(h => h.innerText),
            loads: this.contentWindow.performance.getEntriesByType('resource').length + page.scripts.length,
        })"></iframe>""")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    seen = json.loads(re.search(r"<body>(\{.*\})", shown.stdout)[1])
    assert seen.pop("first").startswith("Sum of squares: ")
    headings = ["Equations", "Plots", "Tables", "How to reproduce it"]
    assert seen == {"images": [True] * 6, "stacked": True, "headings": headings, "loads": 0}


@pytest.mark.parametrize(
    ("command", "views", "verdict"),
    [
        ("simulate drug.xml --times 0:5:1", "trajectories", "2 quantities were simulated at 6 times."),
        ("fit drug.kin", "fit residuals convergence waterfall correlation intervals", "2 of 2 unknowns are"),
        ("identify drug.kin --residuals", "checks", "residuals"),
        ("profile drug.kin", "profiles intervals", "2 of 2 are identifiable"),
        ("bootstrap drug.kin --samples 100 --times 1,2", "bands intervals samples", "from 100 refits"),
        ("design drug.kin", "gains", "Measure plasma at time"),
        ("ensemble examples/pinene.kin --max-evaluations 300", "pareto spread", "on the front"),
        ("consistency examples/cubic-decay.kin", "bounds boxes limits units", "inconsistent: "),
        ("predict examples/spring.kin --max-boxes 1", "prediction bounds boxes limits", "cannot leave [0.4"),
        (
            "discriminate examples/cell-division.kin examples/cell-division-feedback.kin",
            "ranges",
            "feedback` ranks",
        ),
    ],
)
def test_each_report_is_rebuilt_from_its_folder_alone(run, examples, command, views, verdict):
    shutil.copytree(examples, "examples")
    assert run(f"{command} --out run")[::2] == (0, "")
    page = Path("run/report.html").read_text()
    assert re.findall("<figcaption><b>(.*?)</b>", page) == views.split()
    assert verdict in page.partition('id="verdict"')[2].partition("</section>")[0]
    assert f"ratelaw {command} --out run" in page
    shutil.rmtree("examples")
    for file in ("drug.kin", "drug.xml", "run/report.html"):
        Path(file).unlink()
    Path("run").rename("moved")
    assert run("report moved") == (0, f"{Path('moved/report.html')}\n", "")
    assert Path("moved/report.html").read_text() == page


def test_a_failure_to_draw_loses_nothing_else(run, monkeypatch):
    monkeypatch.setattr(uncertainty, "correlation", lambda _: 1 / 0)
    status, out, err = run("identify drug.kin --out run")
    assert (status, out) == (0, Path("run/result.txt").read_text())
    assert err == "warning: in the report, the view `correlation` could not be drawn: division by zero\n"
    page = Path("run/report.html").read_text()
    assert page.count("<img") == 1 and "could not be drawn" in page


@pytest.mark.parametrize(
    ("file", "damage"),
    [
        ("result.json", lambda text: text[:50]),
        ("result.json", lambda text: "{}"),
        ("result.json", lambda text: json.dumps(json.loads(text) | {"level": None, "notes": [1]})),
        ("run.json", lambda text: text.replace('"kind": "identify"', '"kind": "other"')),
        ("run.json", lambda text: text.replace('"settings": {', '"settings": {"set": {"k_abs": "x"},')),
        ("inputs/drug.csv", lambda text: text + "20,0.3\n"),
    ],
)
def test_damage_is_named(run, file, damage):
    run("identify drug.kin --out run")
    path = Path("run", file)
    path.write_text(damage(path.read_text()))
    status, _, err = run("report run")
    assert status == 2 and err.startswith(f"{path}: error: the run folder is damaged")


def test_a_number_in_place_of_a_list_is_damage(run):
    run("fit drug.kin --max-evaluations 5 --out run")
    path = Path("run/result.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"minima": 7}))
    assert run("report run")[2].startswith(f"{path}: error: the run folder is damaged")


def spelled(node):
    parts = list(map(spelled, node))
    if node.tag in ("mfrac", "msup"):
        return "{{{}}}{}{{{}}}".format(parts[0], "/" if node.tag == "mfrac" else "^", parts[1])
    return (node.text or "").strip() + "".join(parts)


@pytest.mark.parametrize(
    ("formula", "shown"),
    [
        ("a - b", "a−b"),
        ("-a * (b + c)", "−a⋅(b+c)"),
        ("a / (b + c)^2", "{a}/{{(b+c)}^{2}}"),
        ("-2 * a / (3 * b)", "−{2⋅a}/{3⋅b}"),
        ("(a + b)^c", "{(a+b)}^{c}"),
        ("exp(-a) * (time > b)", "exp(−a)⋅(time>b)"),
    ],
)
def test_equations_keep_signs_and_brackets(tmp_path, formula, shown):
    (tmp_path / "m.kin").write_text(f"parameter a = 1, b = 1, c = 1\nvariable z\nz' = {formula}")
    (line,) = equations(ratelaw.load(tmp_path / "m.kin").ir)["Differential equations"]
    assert spelled(ElementTree.fromstring(f"<p>{line}</p>")) == f"{{dz}}/{{dt}}={shown}"
