"""Each file in `bad/` and `doubtful/` stands beside the exact text that it produces."""

import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ratelaw
from ratelaw.cli.main import main
from ratelaw.compiler.readers.kin import read_kin
from ratelaw.errors import InputError, RatelawError

BAD = Path(__file__).parent / "bad"
DOUBTFUL = Path(__file__).parent / "doubtful"


@pytest.mark.parametrize("path", sorted(BAD.glob("*.kin")), ids=lambda path: path.stem)
def test_golden(path, monkeypatch):
    monkeypatch.chdir(BAD)
    with pytest.raises(InputError) as caught:
        read_kin(path.name)
    assert f"{caught.value}\n" == path.with_suffix(".expected").read_text(encoding="utf-8")


@pytest.mark.parametrize("path", sorted(DOUBTFUL.glob("*.kin")), ids=lambda path: path.stem)
def test_golden_warnings(path, monkeypatch):
    monkeypatch.chdir(DOUBTFUL)
    with pytest.warns(UserWarning) as caught:
        ratelaw.load(path.name)
    text = "".join(f"{warning.message}\n" for warning in caught)
    assert text == path.with_suffix(".expected").read_text(encoding="utf-8")
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("command", [["check"], ["fit", "--method", "local", "--max-evaluations", "5"]])
def test_a_warning_reaches_the_command_line(save, command, capsys):
    path = save('species S = 1\nparameter k in [0.1, 1]\nS -> @ k * S\ndata "d.csv"', d="time,S\n1,0.7\n")
    with pytest.raises(SystemExit):
        main([*command, str(path)])
    assert capsys.readouterr().err.count("warning: m.kin:3:8: this rate constant depends on `S`") == 1


@pytest.mark.filterwarnings("error")
def test_sound_models_draw_no_warning(read, examples):
    read("species A = 1, B, C\nparameter k = A\nA -> B @ k * B * C\nA <-> B @ B, A\n-> A @ 1 / (1 + A)")
    for path in examples.glob("*.kin"):
        read_kin(path)


def test_a_written_file_keeps_the_product_and_draws_no_warning(save):
    with pytest.warns(match="this rate constant"):
        problem = ratelaw.load(save("species S = 1\nS -> @ 2 * S"))
    problem.export("out.kin")
    with warnings.catch_warnings(action="error"):
        assert str(read_kin("out.kin").model.reactions[0].rate) == "2*S**2"


def test_a_broken_declaration_causes_no_further_errors(read):
    with pytest.raises(InputError) as caught:
        read("species A B\nparameter k = 1\nA -> B @ k * typo")
    assert [error.span.line for error in caught.value.diagnostics] == [1, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parameter k\nspecies A = k\nexperiment e { set k = 2 * k }\nA -> @ 1", "`k` has no value"),
        ("parameter c\nconstraint c > 1\nexperiment e { set c = 2 }", "`c` has no value in this constraint"),
        ("parameter k\nspecies A\nA -> @ k\nexperiment e {}", r"\^ add `in \[low, high\]` to fit it"),
        ("species A = ?\nA -> @ 1\nexperiment e {}", r"\^ give it an initial value"),
        ("parameter k in [inf, inf]", "both bounds of `k` are inf"),
    ],
)
def test_checks_of_the_whole_problem(save, text, message):
    with pytest.raises(InputError, match=message):
        ratelaw.load(save(text))


def test_a_repeated_key_in_a_dataset(tmp_path):
    path = tmp_path / "dataset.json"
    path.write_text('{"parameters": [{"name": "x", "lower": 0, "lower": 1, "upper": 2}], "units": []}')
    with pytest.raises(InputError, match="the object `x` has the key `lower` twice"):
        ratelaw.load(path)


DOUBLING = "\n".join(f"function f{n + 1}(x) = f{n}(x) + sin(f{n}(x))" for n in range(40))
CHAIN = "\n".join(f"function f{n + 1}(x) = f{n}(x)" for n in range(2000, -1, -1))
EXCESSES = {
    "calls": ("let y = " + "sin(" * 5000 + "x" + ")" * 5000, "nested more than 120 deep"),
    "signs": ("let y = " + "-" * 5000 + "x", "nested more than 120 deep"),
    "powers": ("let y = " + "x^" * 5000 + "x", "nested more than 120 deep"),
    "doubling": (f"function f0(x) = x\n{DOUBLING}", "more than 200000 parts"),
    "chain": (f"function f0(x) = x\n{CHAIN}", "nested more than 120 deep"),
    "whole numbers": ("let y = " + "(" * 9 + "2 * x" + ")^64" * 9, "outside the range"),
    "errors": ("? ?\n" * 5000, "stopped after 50 errors"),
    "size": ("#" * 2**23, "longer than the limit"),
}


@pytest.mark.parametrize(("text", "message"), EXCESSES.values(), ids=EXCESSES)
def test_limits_are_refused_quickly(read, text, message):
    with pytest.raises(InputError, match=message):
        read(f"variable x\n{text}")


def test_long_and_deep_within_the_limits(read):
    text = f"variable x\nlet a = {' + '.join(['x'] * 3000)}\nlet b = {'sin(1 + ' * 59}x{')' * 59}"
    assert str(read(text).model.assignments[0].expression) == "3000*x"


WORDS = "A k z f 0 2 inf time = , + - / ^ < ( ) [ ] : ' := += -> <-> @ ~ ? rate in to every } { ; peak column"
OPENERS = (
    "species,parameter,let,function f(,when,at,noise,prior,constraint,algebraic,measure m:,A,z,experiment e {"
)


@settings(max_examples=300)
@given(st.sampled_from(OPENERS.split(",")), st.lists(st.sampled_from(WORDS.split()), max_size=7))
def test_nonsense_never_crashes(tmp_path_factory, opener, words):
    path = tmp_path_factory.getbasetemp() / "nonsense.kin"
    path.write_text(f"species A\nvariable z\nparameter k in [0, 1]\n{opener} {' '.join(words)}")
    try:
        assert read_kin(path).model.variables[0].name == "A"
    except RatelawError as error:
        assert all(diagnostic.span.line == 4 for diagnostic in error.diagnostics)
