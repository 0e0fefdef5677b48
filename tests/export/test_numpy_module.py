import runpy

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ratelaw
from benchmarks.small_models import problem_of

MODELS = {
    "enzyme": """
        parameter kon = 2, koff = 0.3, kcat = 1, E0 = 0.4 in [0.01, 10]
        parameter share = 0.5, S0 = 10 * share * E0
        compartment cell = 2
        species E = E0, S = S0, ES, P in cell
        E + S <-> ES @ kon, koff
        ES -> E + (2 * share) P rate kcat * ES * S0
        observable total = E + ES
    """,
    "growth": """
        parameter g = 0.3, k = 0.7, n = 2.5
        compartment cell = 1.5
        species A = 2, B, inert = 1 in cell
        cell' = g * cell
        A -> B rate k * A * inert / (1 + B^n)
    """,
    "functions": """
        parameter a = 0.3, b = 1.7
        variable x = a, y = b
        let u = sin(x) + cos(y) + tan(a * x) + asin(a / y) + acos(a / y) + atan(x) + sqrt(y) + gamma(y)
        let w = sinh(x) + cosh(x) + tanh(y) + asinh(x) + acosh(1 + y) + atanh(a / y) + log(y) + 2^(-x)
        x' = 0.01 * u * piecewise(1, a < b and not a > 1, 2) - abs(x - 3) * min(x, a, 5) / 3
        y' = 0.01 * w + exp(-time) * max(y, b / 2) / 9 + xor(a, 0) / 7
    """,
    "a long name": "parameter {0} = 2\nvariable x = 1\nx' = -{0} * x".format("k" * 120),
    "names": """
        parameter `import os; x` = 0.5, lambda = 2, np = 0.1, `\"\"\"` = 3, nσ = 1, result = 1
        variable state = `\"\"\"`, time = 1, `state 0` = 2
        state' = -`import os; x` * state * nσ
        time' = lambda * np * time() * result + `state 0`
        `state 0`' = 0
    """,
}


def exported(problem, folder, **options):
    problem.export(folder / "model.py", **options)
    return runpy.run_path(str(folder / "model.py"))


@pytest.mark.parametrize("name", MODELS)
def test_scipy_integrates_it_to_the_same_states_and_sensitivities(name, tmp_path):
    problem = problem_of(MODELS[name])
    module = exported(problem, tmp_path)
    values, count = module["VALUES"], len(module["STATES"])
    start = np.append(module["initial_state"](values), module["initial_sensitivities"](values))
    run = solve_ivp(
        module["sensitivity_rhs"], (0, 1.5), start, "DOP853", args=(values,), rtol=1e-10, atol=1e-12
    )
    concentrations = {v.name for v in problem.ir.model.variables if v.compartment}
    select = [f"[{s}]" if s in concentrations else s.removeprefix("amount of ") for s in module["STATES"]]
    expected = problem.simulate([1.5], select, 1e-11, sensitivities=module["PARAMETERS"]).to_numpy()[0, 1:]
    assert run.y[:, -1] == pytest.approx(expected, rel=1e-6, abs=1e-8)
    observed = (
        problem.simulate([1.5], module["OBSERVABLES"], 1e-11).to_numpy()[0, 1:] if name == "enzyme" else []
    )
    assert module["observables"](1.5, run.y[:count, -1], values) == pytest.approx(observed)


def test_an_experiment_and_new_values_are_applied(tmp_path):
    text = """
    parameter k = 1 in [0.1, 10]
    parameter dose = 1, scale = 2
    species A = scale * dose
    A -> @ k
    experiment low {}
    experiment high from 3 { set dose = 5 * dose }
    """
    module = exported(problem_of(text), tmp_path, parameters={"k": 4}, experiment="high")
    state = module["initial_state"](module["VALUES"])
    assert (module["START"], state[0], module["rhs"](3, state, module["VALUES"])[0]) == (3, 10, -40)
    with pytest.raises(ratelaw.InputError, match="choose one of the experiments: low, high"):
        exported(problem_of(text), tmp_path)


def test_sensitivities_across_a_moving_switch_are_refused(tmp_path):
    problem = problem_of("parameter on = 1\nvariable x\nx' = piecewise(1, time > on, 0)")
    with pytest.warns(UserWarning, match="jump at"):
        module = exported(problem, tmp_path)
    assert module["rhs"](2, [0], module["VALUES"]).tolist() == [1]
    with pytest.raises(NotImplementedError, match="time > on"):
        module["sensitivity_rhs"](0, np.zeros(2), module["VALUES"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("refill: when x < 0.5: x = 1", "event `refill`"),
        ("variable y\nalgebraic y^3 = x", "algebraic rule"),
        ("variable y\ny' = delay(x, 1)", "`delay`"),
        ("experiment e { equilibrate }", "pre-equilibration of experiment `e`"),
    ],
)
def test_what_it_cannot_carry_is_named(line, message, tmp_path):
    with pytest.raises(ratelaw.UnsupportedError, match=message):
        exported(problem_of(f"variable x = 1\nx' = -x\n{line}"), tmp_path)
    assert not list(tmp_path.iterdir())
