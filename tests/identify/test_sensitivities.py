import numpy as np
import pytest

import ratelaw
from benchmarks.small_models import DECAY, problem_of

TIMES = np.array([0.0, 1.0, 2.0])


def test_by_the_unknowns_in_natural_units():
    table = problem_of(DECAY).simulate(TIMES, rtol=1e-10, sensitivities=True)
    assert list(table) == ["time", "A", "d(A)/d(k)", "d(A)/d(A0)"]
    assert table["d(A)/d(k)"].tolist() == pytest.approx(-3 * TIMES * np.exp(-0.5 * TIMES), 1e-7)
    assert table["d(A)/d(A0)"].tolist() == pytest.approx(np.exp(-0.5 * TIMES), 1e-7)


def test_by_known_parameters_and_initial_values(tmp_path):
    (path := tmp_path / "m.kin").write_text("parameter k = 0.5, twice = 2 * k\nspecies A = 3\nA -> @ twice")
    model = ratelaw.load_model(path)
    assert list(model.simulate(TIMES, sensitivities=True)) == ["time", "A", "d(A)/d(k)"]
    table = model.simulate(TIMES, rtol=1e-10, parameters={"k": 1}, sensitivities=["A", "k"])
    assert table["d(A)/d(A)"].tolist() == pytest.approx(np.exp(-2 * TIMES), 1e-7)
    assert table["d(A)/d(k)"].tolist() == pytest.approx(-6 * TIMES * np.exp(-2 * TIMES), 1e-7)
    with pytest.raises(ratelaw.InputError, match="`twice` is not given as a number"):
        model.simulate(TIMES, sensitivities="twice")
    with pytest.raises(ratelaw.InputError, match="did you mean `k`"):
        model.simulate(TIMES, sensitivities=["K"])


def test_a_delay_falls_back_to_differences():
    problem = problem_of("parameter k = 0.5\nvariable x = 1\nx' = -k * delay(x, 1)")
    with pytest.warns(UserWarning, match="finite differences"):
        table = problem.simulate([1, 2], sensitivities=True)
    # x = 1 - k t, and from t = 1 on also k^2 (t - 1)^2 / 2.
    assert table["d(x)/d(k)"].tolist() == pytest.approx([-1, -1.5], 1e-4)
