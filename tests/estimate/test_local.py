import numpy as np
import pytest
from scipy.optimize import lsq_linear

import ratelaw
from ratelaw.runtime.estimate.local import minimize_locally
from ratelaw.runtime.estimate.trust_state import Ending

OPTIMUM = [5.9258e-05, 2.9634e-05, 2.0473e-05, 2.7447e-04, 3.9980e-05]


def test_converges_on_constants_far_below_their_bounds(pinene):
    found = minimize_locally(pinene.objective(), np.full(5, 1e-4))
    assert found.ending is Ending.CONVERGED and found.evaluations < 30
    assert found.x == pytest.approx(OPTIMUM, rel=1e-3)


def test_a_fixed_unknown_stays_and_the_others_are_stationary(decay):
    found = minimize_locally(decay("parameter a, k in [0.1, 5]").objective(), [1.0, 1.0], fixed=[1])
    times = np.arange(5)
    assert found.x == pytest.approx([2 * np.exp(-1.5 * times).sum() / np.exp(-2.0 * times).sum(), 1.0])
    assert found.x[1] == 1.0


@pytest.mark.parametrize("seed", range(5))
def test_bounded_linear_least_squares_agrees_with_scipy(pinene, seed):
    rng = np.random.default_rng(seed)
    matrix, data = rng.standard_normal((8, 5)), 2 * rng.standard_normal(8)

    def derivatives(x):
        residuals = matrix @ x - data
        return residuals @ residuals, 2 * residuals @ matrix, 2 * matrix.T @ matrix

    found = minimize_locally(pinene.objective(), rng.random(5), derivatives=derivatives)
    assert found.x == pytest.approx(lsq_linear(matrix, data, (0, 1), method="bvls").x, abs=1e-6)


def test_the_loops_in_python_and_in_native_code_agree(pinene):
    objective, start = pinene.objective(), np.full(5, 1e-3)
    in_python = minimize_locally(objective, start, derivatives=objective.value_gradient_curvature)
    assert in_python.x.tolist() == minimize_locally(objective, start).x.tolist()


@pytest.mark.parametrize("solver", ["l-bfgs-b", "slsqp", "nelder-mead", "powell"])
def test_scipy_solvers(decay, solver):
    problem = decay("parameter a = 1, k = 1 in [0.1, 5]")
    found = ratelaw.fit(problem, "local", options={"local": solver})
    assert found.parameters.tolist() == pytest.approx([2, 0.5], rel=1e-4)


def test_a_model_with_delay(problem):
    model = "parameter k in [0.01, 1]\nvariable z = 1\nz' = -k * delay(z, 1)"
    with pytest.warns(UserWarning, match="finite differences"):
        found = ratelaw.fit(problem(model, "time,z\n1,0.7\n2,0.445\n"), max_evaluations=60)
    assert found.parameters["k"] == pytest.approx(0.3, rel=1e-4)
