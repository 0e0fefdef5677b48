"""The folders in format-1 are as version 0.1.0 stored them. Every version must open them as they are."""

import json
import shutil
from pathlib import Path

import pytest

import ratelaw

STORED = Path(__file__).parent / "format-1"


@pytest.mark.parametrize("kind", sorted(path.name for path in STORED.iterdir()))
def test_a_stored_run_opens_whole(run, kind):
    shutil.copytree(STORED / kind, "old")
    stored = json.loads(Path("old/result.json").read_text())
    saved = ratelaw.load_run("old")
    assert saved.kind == kind and saved.result.to_dict().items() >= stored.items()
    assert run("report old")[::2] == (0, "") and "<img" in Path("old/report.html").read_text()


@pytest.mark.parametrize("kind", ["consistency", "predict"])
def test_a_stored_certificate_is_valid(kind):
    assert ratelaw.verify(STORED / kind, ratelaw.load_run(STORED / kind).problem).valid


@pytest.mark.parametrize("kind", ["fit", "ensemble"])
def test_a_later_version_resumes_a_stored_search(tmp_path, monkeypatch, kind):
    folder = shutil.copytree(STORED / kind, tmp_path / "old")
    saved = ratelaw.load_run(folder)
    before = saved.result
    monkeypatch.setattr(ratelaw, "__version__", "99.0")
    with pytest.warns(UserWarning, match=r"begun with ratelaw 0\.1\.0"):
        after = getattr(ratelaw, kind)(saved.problem, max_evaluations=200, out=folder, resume=True)
    assert after.evaluations > before.evaluations
    assert kind == "ensemble" or after.value <= before.value
