import copy
import json
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import ratelaw
from ratelaw.runtime.collaborate.claims import digest
from ratelaw.runtime.collaborate.dataset import Dataset


@pytest.fixture(scope="module")
def problem(examples):
    return ratelaw.load(examples / "cubic-decay.kin")


@pytest.fixture(scope="module")
def result(problem):
    return ratelaw.consistency(problem, tolerance=0.05, workers=1, max_time=None)


def claim(content):
    return content["claims"][0]


def proofs(content):
    return [branch["proof"] for branch in claim(content)["tree"] if branch["proof"]]


def scale_all(content, key, factor):
    for proof in proofs(content):
        proof[key] = [factor * value for value in proof[key]]


def scale_errors(content, factor):
    for proof in proofs(content):
        for surrogate in proof["surrogates"]:
            surrogate["error"] *= factor


ALTERATIONS = {
    "tighter bound": lambda c: claim(c).update(bound=claim(c)["bound"] - 1e-6),
    "bound not a number": lambda c: claim(c).update(bound=None),
    "better point": lambda c: claim(c)["point"].update(score=claim(c)["point"]["score"] + 1e-6),
    "point outside": lambda c: claim(c)["point"].update(x=[0.8, 1.2]),
    "missing box": lambda c: claim(c)["tree"].pop(),
    "extra box": lambda c: claim(c)["tree"].append(claim(c)["tree"][-1]),
    "missing proof": lambda c: claim(c)["tree"][-1].update(proof=None),
    "negative multipliers": lambda c: scale_all(c, "multipliers", -1.0),
    "other multipliers": lambda c: scale_all(c, "pair_multipliers", 3.0),
    "face that is none": lambda c: proofs(c)[0].update(pairs=[[0, 1]], pair_multipliers=[1e-9]),
    "negative errors": lambda c: scale_errors(c, -1.0),
    "larger errors": lambda c: scale_errors(c, 2.0),
    "missing surrogate": lambda c: proofs(c)[0]["surrogates"].clear(),
    "wider data": lambda c: c["knowledge"]["responses"][1].update(upper=0.35),
    "no claims": lambda c: c["claims"].clear(),
    "no knowledge": lambda c: c.pop("knowledge"),
}


def forged(result, alter):
    """With a fresh digest, so that only the mathematics can object."""
    document = copy.deepcopy(result.certificate())
    alter(document["content"])
    return document | {"sha256": digest(document["content"])}


@pytest.mark.parametrize("name", ALTERATIONS)
def test_altered_certificate_fails(result, name):
    assert not ratelaw.verify(forged(result, ALTERATIONS[name])).valid


@pytest.mark.parametrize(
    "alter",
    [lambda c: scale_errors(c, 0.01), lambda c: c["knowledge"]["box"].update(upper=[2.5, 1.1])],
    ids=["smaller errors", "wider box"],
)
def test_other_premises_are_caught_by_the_digest_or_the_problem(result, problem, alter):
    document = forged(result, alter)
    assert not ratelaw.verify(document, problem).valid
    assert not ratelaw.verify(document | {"sha256": result.certificate()["sha256"]}).valid


def test_whole_numbers_cannot_hide_the_value_at_the_point(kin):
    def alter(content):
        claim(content).update(bound=1.0, tree=[{"axis": None, "proof": None}])
        claim(content)["point"].update(values=[0], score=0.9)

    result = ratelaw.consistency(kin("parameter x in [0.8, 0.9]\nmeasure m: x = 0 +- 0.1"), workers=1)
    assert not ratelaw.verify(forged(result, alter)).valid


def test_bounds_that_are_not_the_problems_own_are_named(kin):
    problem = kin("parameter x in [0, 1]\nmeasure m: x = 0.5 +- 0.1\nmeasure n: x = 0.55 +- 0.1")
    result = ratelaw.consistency(problem, width=0.001, workers=1)
    for shown in (result, ratelaw.verify(result, problem)):
        assert "replaced by each value +- 0.001" in str(shown)


def test_samples_are_fresh_and_accurate(problem, monkeypatch):
    real, seen, tolerances = Dataset.evaluate, set(), set()

    def evaluate(dataset, x, rows, fine=False):
        seen.add(tuple(x))
        tolerances.add(dataset.settings.rtol)
        return real(dataset, x, rows, fine)

    monkeypatch.setattr(Dataset, "evaluate", evaluate)
    result = ratelaw.consistency(problem, max_boxes=1, rtol=1e-4, workers=1, max_time=None)
    before = len(seen)
    tolerances.clear()
    assert ratelaw.verify(result, problem).valid
    assert (len(seen) - before, tolerances) == (8, {1e-8})


def test_verify_imports_no_solver(result, tmp_path):
    result.save_certificate(tmp_path / "certificate.json")
    script = (
        "import sys; sys.modules.update(cvxpy=None, clarabel=None, scs=None); import ratelaw;"
        "print(ratelaw.verify(sys.argv[1]).statements['upper'][0])"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True
    )
    assert float(printed.stdout) == result.upper


def test_files_that_are_not_certificates(result, tmp_path):
    for text, words in [
        ("{", "not JSON"),
        ("[]", "not a certificate"),
        (json.dumps(result.certificate() | {"version": 2}), "version 2"),
    ]:
        (tmp_path / "file.json").write_text(text)
        with pytest.raises(ratelaw.InputError, match=words):
            ratelaw.verify(tmp_path / "file.json")


@pytest.mark.parametrize("seed", range(10))
def test_bounds_hold_in_exact_arithmetic_despite_cancellation(kin, seed):
    random = np.random.default_rng(seed)
    low = float(10 ** random.uniform(3, 7))
    high, shift = low + 1.0, low - random.uniform()
    problem = kin(f"parameter x in [{low}, {high}]\npredict p: (x - {shift})^2")
    found = ratelaw.predict(problem, "p", workers=1, max_boxes=3)
    least, most = ((Fraction(x) - Fraction(shift)) ** 2 for x in (low, high))
    assert found.outer[0] <= least
    assert most <= found.outer[1]
