import json
from dataclasses import asdict

import pytest

from ratelaw.cli.main import main
from ratelaw.runtime.collaborate import branching
from ratelaw.runtime.collaborate.settings import Settings


@pytest.fixture
def command(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, capsys.readouterr().out

    return run


def test_consistency_then_verify(command, examples, tmp_path):
    model, run = examples / "cubic-decay.kin", tmp_path / "run"
    status, printed = command("consistency", model, "--out", run, "--json")
    assert (status, json.loads(printed)["verdict"]) == (0, "inconsistent")
    assert command("verify", run, model)[0] == 0
    assert command("verify", run, examples / "cell-division.kin")[0] == 1
    certificate = run / "certificate.json"
    certificate.write_text(certificate.read_text().replace('"upper":0.3', '"upper":0.4'))
    status, printed = command("verify", certificate)
    assert status == 1
    assert "NOT valid" in printed
    assert command("verify", run / "result.json")[0] == 2


def test_predict(command, examples, tmp_path):
    status, printed = command("predict", examples / "spring.kin", "--max-boxes", 1, "--json")
    assert json.loads(printed)["inner"] == pytest.approx([0.50247, 0.59059], abs=1e-5)
    status, printed = command(
        "predict", examples / "spring.kin", "--unknowns", "--max-boxes", 1, "--out", tmp_path
    )
    assert (status, [line.split()[0] for line in printed.splitlines()[:3]]) == (0, ["feature", "b", "k"])
    assert command("verify", tmp_path)[0] == 0


def test_discriminate(command, examples, tmp_path):
    models = examples / "cell-division.kin", examples / "cell-division-feedback.kin"
    status, printed = command("discriminate", *models, "--sign-only", "--out", tmp_path)
    assert (status, printed.splitlines()[1].split()[:2]) == (0, ["1", "cell-division-feedback"])
    assert command("verify", tmp_path / "1", models[0])[0] == 0


def test_options_reach_the_library(command, examples, tmp_path):
    model = examples / "cubic-decay.kin"
    given = [
        "--measure",
        "absolute",
        "--degree",
        "1",
        "--seed",
        "4",
        "--max-boxes",
        "1",
        "--no-model-errors",
        "--max-time",
        "inf",
    ]
    status, printed = command("consistency", model, *given, "--json", "--out", tmp_path)
    assert (status, json.loads(printed)["measure"]) == (0, "absolute")
    recorded = json.loads((tmp_path / "certificate.json").read_text())["content"]["settings"]
    assert recorded == asdict(Settings(degree=1, seed=4, max_boxes=1, model_errors=False))


def test_verify_refuses_values_with_no_problem_to_set_them_in(command, examples, tmp_path):
    model = examples / "cubic-decay.kin"
    assert command("consistency", model, "--max-boxes", 1, "--out", tmp_path)[0] == 0
    assert command("verify", tmp_path, "--set", "x1=1")[0] == 2


@pytest.mark.parametrize(("name", "files"), [("consistency", 1), ("predict", 1), ("discriminate", 2)])
def test_interrupt_prints_the_bounds_and_sets_the_exit_status(command, examples, monkeypatch, name, files):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(branching, "bound_box", interrupt)
    status, printed = command(name, *[examples / "cubic-decay.kin"] * files, "--workers", 1)
    assert status == 130
    assert "interrupted; the bounds hold" in printed
