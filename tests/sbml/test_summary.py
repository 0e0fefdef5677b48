"""What `ratelaw check` tells of the names in an SBML model."""

import json

import pytest
from sbml.building import cell, document, initial, listed, parameters, reaction, rule, species

import ratelaw
from benchmarks.small_models import problem_of
from ratelaw.cli.main import main

LOCAL = listed("LocalParameters", '<localParameter id="k" value="7"/>')
MODEL = document(
    cell()
    + listed(
        "Species", species("A", 'initialAmount="6"', extra='name="ERK  (active)"'), species("B", "", True)
    )
    + parameters(k=0.5, total=None, wave=None)
    + listed("InitialAssignments", initial("B", "4 * k"))
    + listed("Rules", rule("total", "A + B"), rule("wave", "sin(time)"))
    + listed("Reactions", reaction("r", "A", "k * A", local=LOCAL, extra='name="decay"'))
)


def check(text, tmp_path, capsys, *flags):
    (tmp_path / "model.xml").write_text(text)
    with pytest.raises(SystemExit) as ended:
        main(["check", str(tmp_path / "model.xml"), *flags])
    assert not ended.value.code
    return capsys.readouterr().out


def test_names_values_and_labels(tmp_path, capsys):
    expected = """
species  value  measure        compartment  set by           label
A            3  concentration  cell                          ERK (active)
B            2  amount         cell         initial formula

compartment  value
cell             2

parameter  value  label
k            0.5
r_k            7  k of decay

variable  value  set by
total         5  assignment rule
wave          -  assignment rule
"""
    assert expected in check(MODEL, tmp_path, capsys)


def test_a_listed_name_can_be_set(tmp_path, capsys):
    found = json.loads(check(MODEL, tmp_path, capsys, "--json", "--set", "r_k=9", "--set", "k=1"))[
        "quantities"
    ]
    values = dict(zip(found["index"], found["columns"]["value"], strict=True))
    assert values == {"cell": 2, "A": 3, "B": 4, "k": 1, "total": 7, "wave": None, "r_k": 9}
    summary = ratelaw.load(tmp_path / "model.xml").summary()
    assert str(type(summary).from_dict(summary.to_dict())) == str(summary)


def summary_of(text):
    return problem_of(text).summary()


def test_reactions_are_shown_with_their_whole_rates():
    summary = summary_of(
        "compartment c = 2\nspecies A, B in c\nparameter kf = 1, kr = 2\nvariable x\nlet u = x / 2.5\n"
        "bind: 2 A <-> B @ kf, kr\nx' = A - u"
    )
    expected = """
Equations, with each `rate` in amount per time:
  bind: 2 A <-> B rate c * kf * A^2 - B * c * kr
  x' = A - u
  let u = x / 2.5
"""
    assert expected in str(summary)


def test_many_equations_are_shown_on_request():
    summary = summary_of("species A\n" + "\n".join(f"r{k}: A -> @ {k}" for k in range(40)))
    assert "r2:" not in str(summary)
    assert "`check --all` shows the reactions" in str(summary)
    assert "r39: A -> rate 39 * A" in summary.text(complete=True)


@pytest.mark.parametrize(
    ("declarations", "differs"),
    [
        ("species A in c\nspecies B in n", True),
        ("species A in c\nspecies B in c amount", True),
        ("species A, B in c\nc' = 1", True),
        ("species A, B in c", False),
        ("species A in c amount\nspecies B in n amount", False),
    ],
)
def test_totals_are_called_amounts_where_that_matters(declarations, differs):
    summary = summary_of(f"compartment c = 2, n = 3\n{declarations}\nA -> B rate A")
    assert any("of amounts: `A` stands for `c * A`" in note for note in summary.notes) == differs


def test_a_long_table_is_complete_on_request(tmp_path, capsys):
    text = document(parameters(**{f"p{k}": k for k in range(100)}))
    short = check(text, tmp_path, capsys)
    assert "p99" not in short
    assert "and 70 more" in short
    assert "p99" in check(text, tmp_path, capsys, "--all")
