import math
from dataclasses import replace

import pytest
import yaml
from petab import v1, v2
from petab_format.samples import V1, V2
from sbml.building import validation_errors, value_of

from ratelaw import InputError, UnsupportedError
from ratelaw.compiler import ir
from ratelaw.compiler.ir import Period, Prior, Scale, number
from ratelaw.compiler.readers.petab import read_petab
from ratelaw.compiler.writers.formats import write

# The library warns of its own use of pandas.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

A, K = ir.symbol("A"), ir.symbol("k")


@pytest.fixture
def export(tmp_path):
    def round_trip(problem, version):
        path = tmp_path / "out" / "p.yaml"
        write(problem, path, {}, None, overwrite=True)
        assert str(yaml.safe_load(path.read_text())["format_version"])[0] == str(version)
        assert validation_errors(path.with_name("p_model.xml")) == []
        if version == 1:
            assert not v1.lint_problem(v1.Problem.from_yaml(path))
        else:
            assert not v2.lint.lint_problem(path).has_errors()
        return read_petab(path)

    return round_trip


def with_periods(problem, *periods):
    measurements = tuple(replace(m, experiment="e") for m in problem.measurements)
    return replace(problem, experiments=(ir.Experiment("e", periods),), measurements=measurements)


def with_first(problem, field, **changes):
    return replace(problem, **{field: (replace(getattr(problem, field)[0], **changes),)})


@pytest.mark.parametrize(("base", "version"), [(V1, 1), (V2, 2)])
def test_round_trip(read, export, base, version):
    problem = read(base)
    assert export(problem, version) == problem


def test_constants_that_follow_fit_version_1(read, export):
    changes = (("dose", number(5)), ("rate", 5 * K + ir.symbol("a0")))
    problem = with_periods(read(V1), Period(-math.inf, (("dose", number(1)),)), Period(0, changes))
    assert export(problem, 1).experiments[0].periods == problem.experiments[0].periods


def test_constants_that_must_not_follow_need_version_2(read, export):
    problem = with_periods(read(V1), Period(-math.inf), Period(0, (("dose", number(5)),)))
    assert export(problem, 2).experiments == problem.experiments


def test_a_change_outlasts_the_pre_equilibration(read, export):
    problem = with_periods(read(V1), Period(-math.inf, (("dose", number(1)),)), Period(0))
    assert export(problem, 1).experiments[0].periods[1].changes == (("dose", 1),)


def test_opening_changes_use_only_the_parameter_table(read, export):
    written = export(with_periods(read(V1), Period(0, (("B", 2 * A),))), 2)
    assert written.experiments[0].periods[0].changes == (("B", 2 * ir.symbol("a0")),)


def test_unknown_initial_value(read, export):
    written = export(with_first(read(V1), "unknowns", name="B"), 1)
    assert written.unknowns == (ir.Unknown("initial_B", 0.01, 100, 0.5, Scale.LOG10),)
    assert next(v.initial for v in written.model.variables if v.name == "B") == ir.symbol("initial_B")


@pytest.mark.parametrize(("base", "version"), [(V1, 1), (V2, 2)])
def test_placeholders_keep_their_values(read, export, base, version):
    problem = with_first(
        read(base), "observables", formula=ir.symbol("s") * A, noise=ir.symbol("σ"), placeholders=("σ", "s")
    )
    written = export(with_first(problem, "measurements", overrides=(0.1, "a0")), version)
    observable = written.observables[0]
    values = dict(
        zip(map(ir.symbol, observable.placeholders), written.measurements[0].overrides, strict=True)
    )
    assert (values[observable.formula / A], values[observable.noise]) == ("a0", 0.1)


def test_log10_noise_is_rescaled_for_version_2(read, export):
    observable = export(with_first(read(V2), "observables", transformation=Scale.LOG10), 2).observables[0]
    assert (observable.transformation, value_of(observable.noise)) == (Scale.LOG, 0.5 * math.log(10))


def test_functions_that_petab_lacks_move_into_the_model(read, export):
    problem = with_first(read(V1), "observables", name="A", formula=2 * ir.call("floor", A))
    written = export(with_first(problem, "measurements", observable="A"), 1)
    assert written.observables == (ir.Observable("A_2", 2 * ir.symbol("term"), number(0.5)),)
    assert ir.Rule("term", ir.call("floor", A)) in written.model.assignments


def test_sum_of_squares_has_unit_noise(read, export, tmp_path):
    assert export(with_first(read(V1), "observables", noise=None), 1).observables[0].noise == 1
    assert "no noise model" in (tmp_path / "out" / "p.yaml").read_text()


def test_only_measured_observables_decide_whether_there_is_a_likelihood(read, tmp_path):
    problem = with_first(read(V1), "unknowns", prior=Prior("normal", (0, 1)))
    observables = ir.Observable("y", A), ir.Observable("unmeasured", A, number(2))
    with pytest.raises(UnsupportedError, match="priors beside a plain sum of squares"):
        write(replace(problem, observables=observables), tmp_path / "p.yaml", {}, None, overwrite=True)


@pytest.mark.parametrize(
    ("prior", "version"),
    [(Prior("normal", (0, 1), on_search_scale=True), 1), (Prior("gamma", (3, 5), truncated=True), 2)],
)
def test_priors_choose_the_version(read, export, prior, version):
    assert export(with_first(read(V1), "unknowns", prior=prior), version).unknowns[0].prior == prior


def test_what_cannot_be_carried_is_named(read, tmp_path):
    with pytest.raises(UnsupportedError, match="cannot carry constraints"):
        write(
            replace(read(V1), constraints=(ir.Constraint(K - 1),)),
            tmp_path / "p.yaml",
            {},
            None,
            overwrite=True,
        )
    scaled = with_first(read(V2), "unknowns", prior=Prior("normal", (0, 1), on_search_scale=True))
    with pytest.raises(UnsupportedError, match="cannot carry the prior of `k`"):
        write(scaled, tmp_path / "p.yaml", {}, None, overwrite=True)
    assert not list(tmp_path.glob("p[._]*"))


def test_no_source_is_overwritten(read, tmp_path):
    problem = read(
        V1,
        problem=V1["problem.yaml"].replace("conditions.tsv", "p_conditions.tsv"),
        p_conditions=V1["conditions.tsv"],
    )
    with pytest.raises(InputError, match=r"p_conditions\.tsv` is one of the input files"):
        write(problem, tmp_path / "p.yaml", {}, None, overwrite=True)
    assert not (tmp_path / "p_model.xml").exists()
