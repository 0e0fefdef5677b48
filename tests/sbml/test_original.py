"""Exporting SBML gives an imported file back with new values, and otherwise says what is lost."""

import pickle
import re
import warnings
import zipfile

import libsbml
import pytest
from petab_format.samples import V2, files
from sbml.building import cell, document, initial, listed, parameters, reaction, species, validation_errors

import ratelaw

DECOY = '<annotation><x:parameter xmlns:x="urn:x" id="k" value="1"/></annotation><!-- µM -->\n'
UNITS = '<unit kind="second" exponent="1" scale="0" multiplier="60"/>'
LOCAL = listed("LocalParameters", "<localParameter id='k' name='a > b' value = '7' />")
ASSIGNMENTS = listed("InitialAssignments", initial("B", "4 * k"))
MODEL = document(
    DECOY
    + listed("UnitDefinitions", f'<unitDefinition id="minute">{listed("Units", UNITS)}</unitDefinition>')
    + cell()
    + listed("Species", species("A", 'initialAmount="6"', extra='name="ERK"'), species("B", "", True))
    + parameters(k=0.5, other=0.12345678901234568)
    + ASSIGNMENTS
    + listed("Reactions", reaction("r", "A", "k * A / 3", local=LOCAL), reaction("s", "B", "k * B"))
)


@pytest.fixture
def export(tmp_path):
    """The text that is written for a .kin file which imports the model, and the warnings."""

    def run(lines="", values=None, model=MODEL, encoding="utf-8"):
        (tmp_path / "model.xml").write_text(model, encoding)
        (tmp_path / "m.kin").write_text(f'import "model.xml"\n{lines}')
        problem = pickle.loads(pickle.dumps(ratelaw.load(tmp_path / "m.kin")))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            problem.export(tmp_path / "out.xml", values, overwrite=True)
        assert validation_errors(tmp_path / "out.xml") == []
        return (tmp_path / "out.xml").read_text("utf-8"), "\n".join(str(each.message) for each in caught)

    return run


@pytest.mark.parametrize(
    ("values", "old", "new"),
    [
        ({}, "", ""),
        ({"k": 0.1 + 0.2}, 'value="0.5"', 'value="0.30000000000000004"'),
        ({"r_k": 1e-30}, "value = '7'", 'value="1e-30"'),
        ({"cell": 5}, 'size="2"', 'size="5"'),
        ({"A": 5}, 'initialAmount="6"', 'initialConcentration="5"'),
    ],
)
def test_only_the_value_changes(export, values, old, new):
    assert export(values=values) == (MODEL.replace(old, new), "")


def test_the_encoding_is_declared_as_it_is_written(export):
    assert export(model=MODEL.replace("UTF-8", "UTF-16"), encoding="utf-16")[0] == MODEL


def test_a_fitted_initial_value_replaces_an_initial_assignment(export):
    lines = "parameter B0 in [0, 9]\nspecies B = 10^B0 / 4\nobservable y = 2 * A"
    text, said = export(lines, {"B0": 2})
    with_value = species("B", "", True).replace(" />", ' initialAmount="25" />')
    assert text == MODEL.replace(ASSIGNMENTS, "").replace(species("B", "", True), with_value)
    assert "without `B0`, `y`" in said
    assert "nominal" not in said
    assert "1 of its unknowns at nominal values" in export("parameter k in [0, 1]")[1]


@pytest.mark.parametrize(
    "lines", ["A -> B rate k", "at 1: A = 2", "variable k\nk' = 1", "species A = sin(1)"]
)
def test_a_changed_mechanism_is_written_anew_with_a_warning(export, lines):
    text, said = export(lines)
    assert "written anew, without that file's units, annotations" in said
    assert 'id="A" name="ERK"' in text
    assert 'id="r" reversible="false"' in text


def test_a_redeclared_name_keeps_its_label(export):
    assert 'id="A" name="ERK"' in export("species A = 2\nat 1: A = 3")[0]


def test_a_local_parameter_of_a_petab_archive_is_found_by_its_alias(tmp_path):
    texts = files(V2) | {"mapping.tsv": "petabEntityId\tmodelEntityId\nloss\ts.d\n"}
    with zipfile.ZipFile(tmp_path / "p.omex", "w") as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
    with pytest.warns(match="SBML holds the model alone"):
        ratelaw.load(tmp_path / "p.omex").export(tmp_path / "out.xml", {"k": 3, "loss": 4})
    expected = V2["model.xml"].replace('"k" value="1"', '"k" value="3"').replace('"0.25"', '"4"')
    assert (tmp_path / "out.xml").read_text() == expected


@pytest.mark.parametrize(
    ("line", "reversible"),
    [
        ("A -> B @ k", False),
        ("A -> B rate A * exp(-k) / (k + A^-2)", False),
        ("A <-> B @ k, k", True),
        ("A -> B rate k * (A - B)", True),
        ("let v = A - B\nA -> B rate v", True),
        ("A -> B rate log(A)", True),
    ],
)
def test_reversible_is_false_only_if_the_rate_is_never_negative(line, reversible, tmp_path):
    (tmp_path / "m.kin").write_text(f"species A = 1, B\nparameter k = 1\n{line}")
    ratelaw.load(tmp_path / "m.kin").export(tmp_path / "m.xml")
    written = libsbml.readSBMLFromFile(str(tmp_path / "m.xml"))
    assert written.getModel().getReaction(0).getReversible() == reversible


@pytest.mark.parametrize(
    ("lines", "hint"),
    [
        ("parameter A0 in [1, 2]\nspecies A = A0", "--parameters"),
        ("parameter k in [1, 2]", "--parameters"),
        ("parameter A0\nspecies A = A0\nexperiment e { set A0 = 1 }", "only experiments set it"),
    ],
)
def test_a_model_that_could_not_be_simulated_is_refused(export, lines, hint, tmp_path):
    with pytest.raises(ratelaw.InputError, match=re.compile(f"has no value.*{hint}", re.S)):
        export(lines)
    assert not (tmp_path / "out.xml").exists()


def test_every_name_that_is_left_out_is_shown_or_counted_with_others(export):
    def said(count):
        return export("\n".join(f"observable y{n} = A" for n in range(count)))[1]

    assert "`y12`: that file has no such quantities" in said(13)
    assert "`y11` and 2 more" in said(14)


def test_petab_says_what_it_drops_of_an_imported_model(tmp_path):
    (tmp_path / "model.xml").write_text(MODEL, "utf-8")
    (tmp_path / "d.csv").write_text("time,A\n1,2")
    (tmp_path / "m.kin").write_text('import "model.xml"\nparameter k in [0.1, 1]\ndata "d.csv"')
    with pytest.warns(match="`model.xml` is written anew, without that file's units, annotations"):
        ratelaw.load(tmp_path / "m.kin").export(tmp_path / "p.yaml")
