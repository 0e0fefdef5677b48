import pytest

import ratelaw


@pytest.mark.parametrize(
    ("target", "beside"), [("p.yaml", "p_model.xml"), ("p.yaml", "p_parameters.tsv"), ("p.kin", "p-data.csv")]
)
def test_a_file_beside_the_target_is_replaced_only_on_request(target, beside, examples, tmp_path):
    problem = ratelaw.load(examples / "pinene.kin")
    (tmp_path / beside).write_text("mine")
    with pytest.raises(ratelaw.InputError, match=f"{beside}` exists already"):
        problem.export(tmp_path / target)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {beside: "mine"}
    problem.export(tmp_path / target, overwrite=True)
    assert len(ratelaw.load(tmp_path / target).ir.measurements) == len(problem.ir.measurements)


def test_sbml_does_not_drop_an_experiment_without_a_word(tmp_path):
    (tmp_path / "m.kin").write_text("species A = 1\nA -> @ 1\nexperiment e { at 1: A = 2 }")
    with pytest.warns(UserWarning, match="SBML holds the model alone"):
        ratelaw.load(tmp_path / "m.kin").export(tmp_path / "m.xml")
