import json
import math

import numpy as np
import pytest
from scipy import stats

import ratelaw
from benchmarks.small_models import DECAY, LINE, SIGMA, decay_data, line_data, line_solution, problem_of
from ratelaw.compiler import ir

PINENE = {"k1": 5.92585e-5, "k2": 2.96340e-5, "k3": 2.04729e-5, "k4": 2.74469e-4, "k5": 3.99797e-5}
TIMES = [0.5, 1, 2, 4]


def test_pinene_has_the_reference_errors(examples):
    found = ratelaw.identify(ratelaw.load(examples / "pinene.kin"), PINENE)
    assert found.standard_errors.tolist() == pytest.approx(
        [5.07e-7, 4.91e-7, 3.10e-6, 2.32e-5, 8.38e-6], 3e-3
    )
    assert found.correlation.loc["k4", "k5"] == pytest.approx(0.798, abs=1e-3)
    assert set(found.verdicts) == {"identifiable"}
    assert set(found.subset) == set(PINENE)
    half = stats.t.ppf(0.975, 35) * found.standard_errors
    assert found.intervals["upper"].tolist() == pytest.approx((found.parameters + half).tolist())


def test_a_line_has_the_covariance_of_regression():
    best, covariance = line_solution(data := line_data(0))
    found = ratelaw.identify(problem_of(LINE, data), {"a": best[0], "b": best[1]}, noise=SIGMA)
    assert found.standard_errors.tolist() == pytest.approx(np.sqrt(covariance.diagonal()), 1e-8)
    assert found.spectrum == pytest.approx(np.linalg.eigvalsh(np.linalg.inv(covariance) * 50**2)[::-1], 1e-8)


@pytest.mark.parametrize(
    ("noise", "of_mean", "of_noise"),
    [
        ("normal(s)", 0.1, 0.1 / math.sqrt(2)),
        ("laplace(s)", 0.1, 0.1),
        ("log_normal(s)", 0.3, 0.1 / math.sqrt(2)),
        ("log10_laplace(s)", 0.3 * math.log(10), 0.1),
    ],
)
def test_each_noise_model_has_its_own_information(noise, of_mean, of_noise):
    text = f"parameter m = 3, s = 0.1 in [0.001, 10]\nvariable y = m\ny' = 0\nnoise y ~ {noise}"
    found = ratelaw.identify(problem_of(text), times=TIMES)
    assert found.standard_errors.tolist() == pytest.approx([of_mean / 2, of_noise / 2], 1e-8)


@pytest.mark.parametrize(
    ("rate", "b", "combination"),
    [
        ("a * b", 0.25, "a * b"),
        ("a / b", 4, "a / b"),
        ("a * b^2", 0.5, "a * b^2"),
        ("(a + b) / 8", 2, "a + b"),  # a = b, where a sum and a product look alike
        ("a - 2 * b", 0.75, "a - 2 * b"),
        ("a * exp(b) / 4 / exp(2) + 0 * b", 1.9, None),
    ],
)
def test_what_cancels_is_infinite_and_the_rest_is_not(rate, b, combination):
    text = (
        f"parameter a = 2, b = {b}, A0 = 3, idle = 1 in [0.01, 100]\nspecies A = A0, B = idle\nA -> @ {rate}"
    )
    found = ratelaw.identify(problem_of(text), times=TIMES, observables=["A"], noise=SIGMA)
    assert found.verdicts.tolist() == ["undetermined", "undetermined", "identifiable", "no effect"]
    assert np.isinf(found.standard_errors[["a", "b", "idle"]]).all()
    (group,) = found.groups
    assert (group.members, group.exact) == (("a", "b"), True)
    assert group.combinations == ((combination,) if combination else ())
    assert (found.rank, len(found.subset), "A0" in found.ranking[:2]) == (2, 2, True)
    if combination:
        reduced = ratelaw.identify(problem_of(DECAY), times=TIMES, noise=SIGMA)
        assert found.standard_errors["A0"] == pytest.approx(reduced.standard_errors["A0"], 1e-6)
        assert f"only `{combination}` is determined" in " ".join(found.findings())
    assert (
        type(found).from_dict(json.loads(json.dumps(found.to_dict(), allow_nan=False))).to_dict()
        == found.to_dict()
    )


CONSTANT = "variable y = m\ny' = 0\nnoise y ~ normal(1)\n"


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("value", [1, 3, 5])
@pytest.mark.parametrize(
    ("prior", "information"),
    [
        ("normal(3, 0.5)", lambda m: 4),
        ("log_normal(1, 0.5)", lambda m: 4 / m**2),
        ("gamma(3, 2)", lambda m: 2 / m**2),
        ("laplace(2, 0.1)", lambda m: 0),
    ],
)
def test_a_prior_adds_its_curvature_on_any_search_scale(prior, information, value, scale):
    text = f"parameter m = {value} in [0.01, 100] {scale}\n{CONSTANT}prior m ~ {prior}"
    found = ratelaw.identify(problem_of(text), times=TIMES)
    assert found.standard_errors["m"] == pytest.approx((len(TIMES) + information(value)) ** -0.5)


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("prior", ["log_uniform(0.01, 100)", "exponential(0.3)"])
def test_a_prior_without_curvature_determines_nothing(prior, scale):
    text = f"parameter m = 3, idle = 0.7 in [0.01, 100] {scale}\n{CONSTANT}prior idle ~ {prior}"
    assert (
        ratelaw.identify(problem_of(text + "\nspecies B = idle"), times=TIMES).verdicts["idle"] == "no effect"
    )


def test_a_prior_is_not_added_to_a_sum_of_squares():
    with pytest.raises(ratelaw.UnsupportedError, match="prior of `k`"):
        ratelaw.identify(problem_of(DECAY + "prior k ~ normal(1, 1)", decay_data(0)))


def test_no_intervals_away_from_an_optimum():
    found = ratelaw.identify(problem_of(DECAY, decay_data(0)), {"k": 0.6, "A0": 3})
    assert found.intervals.isna().all(axis=None)
    assert "not an optimum" in found.notes[0]


@pytest.mark.parametrize(("bounds", "limit"), [("-100, 1.5", ""), ("-100, 100", "constraint b <= 1.5")])
def test_an_optimum_on_a_bound_or_constraint(bounds, limit):
    data = line_data(0)
    text = f"parameter a in [-100, 100]\nparameter b in [{bounds}]\nvariable y = a\ny' = b\n{limit}"
    point = {"a": np.mean(data["y"] - 1.5 * data["time"]), "b": 1.5}
    found = ratelaw.identify(problem_of(text, data), point)
    assert found.verdicts.tolist() == ["identifiable", "on a bound"]
    assert found.intervals.notna().all(axis=None)
    with pytest.raises(ratelaw.InputError, match=r"outside its bounds|violate this constraint"):
        ratelaw.identify(problem_of(text, data), point | {"b": 2})


def test_fewer_data_than_unknowns():
    problem = problem_of(DECAY, decay_data(0, count=1))
    found = ratelaw.identify(problem)
    assert np.isinf(found.standard_errors).all()
    assert "fewer measurements (1) than unknowns (2)" in found.notes[0]
    for analysis in (ratelaw.profile, ratelaw.bootstrap, ratelaw.design):
        with pytest.raises(ratelaw.InputError, match="leave none to estimate the noise"):
            analysis(problem)


@pytest.mark.parametrize("name", ["identify", "profile", "bootstrap", "design"])
def test_parameters_of_another_model(name):
    with pytest.raises(ratelaw.InputError, match="`Vmax` is not an unknown"):
        getattr(ratelaw, name)(problem_of(DECAY, decay_data(0)), {"k": 1, "Vmax": 2})


@pytest.mark.parametrize("name", ["identify", "profile", "bootstrap", "design"])
def test_arguments_of_the_wrong_type(name):
    analysis, problem = getattr(ratelaw, name), problem_of(DECAY, decay_data(0))
    with pytest.raises(ratelaw.InputError, match="expected a problem"):
        analysis("model.kin")
    with pytest.raises(ratelaw.InputError, match="pass a fit"):
        analysis(problem, [0.5, 3])
    for argument in ("noise", "rtol"):
        with pytest.raises(ratelaw.InputError, match=f"{argument} must be a number"):
            analysis(problem, **{argument: "small"})


def test_a_missing_value_is_pointed_out():
    assert (
        "No value was given for A0" in ratelaw.identify(problem_of(DECAY, decay_data(0)), {"k": 0.5}).notes[0]
    )


def test_an_interval_beyond_a_bound_is_referred_to_its_profile():
    data = line_data(0)
    best, covariance = line_solution(data)
    for errors, expected in ((1.9, True), (2.0, False)):
        upper = best[1] + errors * math.sqrt(covariance[1, 1])
        text = f"parameter a in [-100, 100]\nparameter b in [0, {upper}]\nvariable y = a\ny' = b"
        notes = ratelaw.identify(problem_of(text, data), {"a": best[0], "b": best[1]}, noise=SIGMA).notes
        assert any("beyond the bounds for b." in note and "`profile`" in note for note in notes) == expected


def test_a_verdict_that_rests_on_leaving_a_bound_is_pointed_out():
    # With b fixed the error of a is 0.1 / √3; with b free it is 1.48.
    text = "parameter a = 1, b = 0 in [0, 100]\nvariable y = a\ny' = b\nnoise y ~ normal(0.1)"
    found = ratelaw.identify(problem_of(text, {"time": np.array([20.0, 21, 22]), "y": np.ones(3)}))
    assert found.verdicts.tolist() == ["poorly determined", "on a bound"]
    assert "With b held on the bound, a would be identifiable." in found.notes
    assert "best determined" not in str(found)


@pytest.mark.parametrize("scale", [ir.Scale.LOG, ir.Scale.LOG10])
def test_the_ends_of_a_scaled_flat_prior_lie_within_it(scale):
    for end in np.linspace(0.01, 5, 200).tolist():
        prior = ir.Prior("uniform", (-end, end), on_search_scale=True)
        narrowed = ir.Unknown("k", 1e-9, 1e9, scale=scale, prior=prior).within_prior()
        low, high = scale.apply(narrowed.lower), scale.apply(narrowed.upper)
        assert -end <= low < -end + 1e-14
        assert end - 1e-14 < high <= end
