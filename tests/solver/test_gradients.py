"""Derivatives against closed forms and finite differences, forwards and by the adjoint."""

import math

import numpy as np
import pytest
from oracle import differences, random_network

from ratelaw.compiler.backend.program import ADJOINT_UNKNOWNS
from ratelaw.compiler.ir.expressions import FUNCTIONS
from ratelaw.runtime.features import Features
from ratelaw.runtime.objective import workspace

ROWS = "time,x\n0,0.4\n0.7,0.3\n1.9,1.1\n3.3,0.6\n6.1,0.2"
UNKNOWNS = "parameter a = 0.8, b = 1.3 in [0.01, 100]\nparameter c = 2.2 in [0, 5]\n"

MODELS = {
    "smooth": "variable x = a\nx' = -b * x + sin(c * time)",
    "unknown power of zero": "variable u, x\nu' = a * (time > 1)\nx' = u^b - c * x",
    "root at zero": "variable u, x\nu' = a - u\nx' = b * sqrt(u) - c * x",
    "inverse power of zero": "variable u, x = 1\nu' = -u\nx' = a / (1 + (b / u)^c) - a * b * c * x",
    "overflow in a saturated term": "variable x = 9\n"
    "x' = a / (1 + x^(400 * b)) + 1 / (1 + exp(900 * x)) - 0.1 * a * b * c",
    "step at an unknown time": "variable x\nx' = piecewise(a, time > c, 0) - b * x",
    "two steps": "variable x\nx' = piecewise(a, time > b and time <= c, 0) - x",
    "switch on a state": "variable x = 3\nx' = piecewise(-a * x, x > b, -0.1 * c)",
    "event on a state": "variable x = 1\nx' = -a * x\nwhen x < 0.3 * b: x = c",
    "dose at an unknown time": "variable x = 1\nx' = -a * x\nat c: x += b",
    "delayed event": "variable x = 1\nx' = -a * x\nwhen x < 0.5 after b: x += c * x + 0.1 * time",
    "held values": "variable x = 1\nx' = -a * x\nwhen x < 0.5 after b with trigger values: x += c * x * time",
    "cascade": "variable x = 1, y\nx' = -a * x + y\nat c: y = b\nwhen y > 1: x = 2 * x",
    "rounding": "variable x\nx' = a * floor(time / b) - c * x",
    "chain of initial values": """
        parameter p = 2 * a, q = p * b
        species S = q + c boundary
        species x
        S -> x @ 0.3
    """,
    "growing compartment": "compartment V = a\nspecies x = b in V\nV' = 0.1 * c\nx -> @ 0.2\nat 2: V = V * b",
    "algebraic": "variable y = b, x\ny' = -a * x\nalgebraic x^3 + c * x = y",
    "algebraic with an event": "variable y = b, x\ny' = -a * x\nalgebraic x^3 + c * x = y + 0.1 * time\n"
    "when x < 0.4: y = b",
    "steady start with a conserved total": """
        species x = c, y
        x <-> y @ a, b
        experiment default { equilibrate; at 0: y = 0 }
    """,
    "steady start that depends on the path": """
        species u = c, x, y
        u -> x @ a
        u -> y @ b
        experiment default { equilibrate }
    """,
    "at rest while sensitivities move": "variable x = 0.8\nx' = 5 * b * c * (a - x)",
    "noise from a species": "variable x = a\nx' = -0.1 * b * x\nnoise x ~ normal(0.1 + c * x)",
    "log-Laplace noise": "variable x = a\nx' = -0.1 * b * x\nnoise x ~ log10_laplace(c)",
    "priors": """
        variable x = a
        x' = -b * x
        noise ~ normal(c)
        prior a ~ log_normal(1, 2)
        prior b ~ normal(1, 2) scaled
        prior c ~ gamma(2, 3) truncated
    """,
}
# Enough further unknowns in the dynamics to make the adjoint the cheaper way.
IDLE = [f"idle{k}" for k in range(ADJOINT_UNKNOWNS)]
BALLAST = f"\nparameter {', '.join(f'{name} = 1' for name in IDLE)} in [0.01, 100]\n"
BALLAST += f"variable ballast\nballast' = -ballast * ({' + '.join(IDLE)})"


def assert_gradient(problem, count=None):
    fine, objective = problem.objective(rtol=1e-12, atol=1e-14), problem.objective()
    x = objective.nominal
    value, gradient = objective.value_and_gradient(x)
    expected = differences(lambda head: fine(np.append(head, x[len(head) :])), x[:count])
    assert value == pytest.approx(fine(x), rel=1e-5)
    assert np.linalg.norm(expected) > 0
    assert gradient[:count] == pytest.approx(expected, abs=1e-4 * np.linalg.norm(expected))


@pytest.mark.parametrize("ballast", ["", BALLAST], ids=["forward", "adjoint"])
@pytest.mark.parametrize("text", MODELS.values(), ids=MODELS)
def test_gradient_matches_differences(kin, text, ballast):
    problem = kin(UNKNOWNS + text + ballast, ROWS)
    assert_gradient(problem, 3)
    (group,) = problem._likelihood.plan.groups
    assert group.adjoint == (bool(ballast) and "algebraic" not in text)


@pytest.mark.parametrize("name", sorted(name for name, count in FUNCTIONS.items() if count == 1))
def test_slope_of_each_function(kin, name):
    argument = "1 + a * x" if name == "acosh" else "a * x"
    text = (
        f"parameter a = 0.8 in [0, 2]\nvariable x = 0.5\nx' = -0.1 * x\nobservable y = a + {name}({argument})"
    )
    assert_gradient(kin(text.replace("not(", "(not ") if name == "not" else text, "time,y\n1,0"))


def test_sensitivity_of_decay_in_closed_form(kin):
    objective = kin("parameter k = 0.5 in [0, 1]\nspecies x = 1\nx -> @ k", "time,x\n2,0").objective()
    assert objective.linearise([0.5]).jacobian[0, 0] == pytest.approx(-2 * math.exp(-1), rel=1e-6)


@pytest.mark.parametrize(("species", "reactions"), [(5, 8), (12, 30), (60, 200)])
def test_adjoint_forward_and_differences_agree_on_networks(kin, species, reactions):
    rows = "time,X0,X1\n0.3,1,0.5\n2,0.2,0.7\nsteady,0.5,0.5"
    objective = kin(random_network(species, species, reactions), rows).objective(rtol=1e-10, atol=1e-10)
    x = objective.nominal
    _, forward, curvature = objective.value_gradient_curvature(x)
    assert objective.value_and_gradient(x)[1] == pytest.approx(forward, abs=1e-5 * np.linalg.norm(forward))
    direction = np.random.default_rng(0).normal(size=len(x))
    slope = differences(lambda s: objective(x + s * direction), [0.0], 1e-4)
    assert slope == pytest.approx(forward @ direction, rel=1e-3)
    jacobian = objective.linearise(x).jacobian
    assert curvature == pytest.approx(2 * jacobian.T @ jacobian, abs=1e-9 * abs(curvature).max())


@pytest.mark.parametrize("ballast", ["", BALLAST], ids=["forward", "adjoint"])
def test_experiments_that_share_a_steady_state(kin, ballast):
    text = """parameter dose = 0\nspecies x, y = c\nx <-> y @ a * (1 + dose), b
        experiment low { equilibrate; at 0: dose = 1 }
        experiment high { equilibrate; at 0: dose = 5 * b; at 1: x = a }"""
    problem = kin(UNKNOWNS + text + ballast, "experiment,time,x\nlow,0.4,1\nhigh,0.2,2\nhigh,1.3,1")
    assert_gradient(problem, 3)
    assert len(problem._likelihood.plan.groups) == 1


def test_delay_falls_back_to_differences_and_says_so(kin):
    objective = kin(
        "parameter k = 1 in [0, 2]\nvariable x = 1\nx' = -k * delay(x, 1)", "time,x\n2,0"
    ).objective()
    with pytest.warns(UserWarning, match="finite differences"):
        value, gradient = objective.value_and_gradient([1.0])
    # x(2) = 1 - 2k + k^2 / 2
    assert (value, gradient[0]) == pytest.approx((0.25, 1.0), rel=1e-4)


LAGGED = "variable x = 1\nx' = -k * delay(x, 1)\n"  # x(2) = 1 - 2k + k^2 / 2


@pytest.mark.filterwarnings("ignore:this model uses `delay`")
def test_with_delay_the_curvature_includes_the_priors(kin):
    text = f"parameter k = 1 in [0, 2]\n{LAGGED}noise ~ normal(0.5)\nprior k ~ normal(0.8, 0.1)"
    problem = kin(text, "time,x\n2,0")
    for priors, slope, bend in ((False, 2, 4), (True, 2 + 20, 4 + 100)):
        _, gradient, curvature = problem.objective(priors=priors).value_gradient_curvature([1.0])
        assert (gradient[0], curvature[0, 0]) == pytest.approx((slope, bend), rel=1e-4)


@pytest.mark.filterwarnings("ignore:this model uses `delay`")
def test_with_delay_the_edge_of_a_prior_has_a_gradient(kin):
    text = f"parameter k = 1 in [0, 2]\n{LAGGED}noise ~ normal(0.5)\nprior k ~ uniform(0.5, 1)"
    assert kin(text, "time,x\n2,0").objective().value_and_gradient([1.0])[1] == pytest.approx([2], rel=1e-4)


@pytest.mark.parametrize("bounds", ["0, 2", "0, 1", "1, 2", "1, 1"])
def test_with_delay_objectives_and_features_have_derivatives_on_bounds(kin, bounds):
    text = (
        f"parameter k = 1 in [{bounds}] linear\n{LAGGED}experiment default until 2 {{ predict p: final(x) }}"
    )
    problem = kin(text, "time,x\n2,0")
    for derivatives in (problem.objective().linearise, Features(problem.ir, problem.ir.predictions)):
        with pytest.warns(UserWarning, match="finite differences"):
            assert derivatives([1.0]).jacobian[0] == pytest.approx([-1], rel=1e-5)


@pytest.mark.filterwarnings("ignore:this model uses `delay`")
@pytest.mark.parametrize(("k", "lag"), [(1e-7, 1e7), (1e-6, 1e6), (1e-4, 1e4), (1e-12, 1), (0, 1)])
def test_with_delay_a_small_linear_unknown_gets_a_step_that_suits_it(kin, k, lag):
    text = f"parameter k in [0, 1]\nvariable x = 1\nx' = -k * delay(x, {lag})\nobservable y = tanh(x)"
    jacobian = kin(text, f"time,y\n{2 * lag},0").objective().linearise([k]).jacobian
    x = 1 - 2 * k * lag + (k * lag) ** 2 / 2
    assert jacobian[0, 0] == pytest.approx(lag * (k * lag - 2) / math.cosh(x) ** 2, rel=1e-3)


def test_a_run_too_long_to_record_is_differentiated_forwards(kin, monkeypatch):
    problem = kin(UNKNOWNS + MODELS["smooth"] + BALLAST, ROWS)
    x = problem.objective().nominal
    forward = problem.objective().value_gradient_curvature(x)[1]
    monkeypatch.setattr(workspace, "MOST_RECORDED", 0)
    np.testing.assert_array_equal(problem.objective().value_and_gradient(x)[1], forward)
    np.testing.assert_array_equal(problem.objective().values_and_gradients([x, x])[1], [forward] * 2)
