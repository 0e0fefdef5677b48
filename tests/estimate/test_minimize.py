import numpy as np
import pytest

import ratelaw
from ratelaw.runtime.estimate.methods import METHODS
from ratelaw.runtime.estimate.methods.scatter import Diversifier, farthest_first, new_directions, offspring
from ratelaw.runtime.estimate.result import Status
from ratelaw.runtime.estimate.space import function_space

GLOBAL = sorted(METHODS.keys() - {"local"})


def bowl(x):
    return ((x - [1.0, -2.0, 3.0]) ** 2).sum()


def rastrigin(x):
    return 10 * len(x) + x @ x - 10 * np.cos(2 * np.pi * x).sum()


@pytest.mark.parametrize("method", GLOBAL)
def test_every_call_is_counted_and_within_the_bounds(method):
    calls, lower, upper = [], np.array([-5, -5, 2.0]), np.array([5, 5, 2.0])

    def recorded(x):
        calls.append(x)
        return np.nan if x[0] < -2 else bowl(x)

    found = ratelaw.minimize(recorded, lower, upper, method, max_evaluations=1003, polish=True)
    assert len(calls) == found.evaluations <= 1003
    assert (lower <= calls).all() and (calls <= upper).all()
    assert found.x == pytest.approx([1, -2, 2], abs=1e-4) and found.value == bowl(found.x)


@pytest.mark.parametrize("method", GLOBAL)
def test_constraints_hold_exactly(method):
    found = ratelaw.minimize(
        lambda x: x.sum(), [-2, -2], [2, 2], method, 1, 800, constraints=lambda x: 1 - x @ x, polish=True
    )
    assert found.x @ found.x <= 1 and found.value == pytest.approx(-np.sqrt(2), abs=1e-4)


@pytest.mark.parametrize("method", GLOBAL)
def test_the_function_s_own_error_is_raised(method):
    with pytest.raises(ValueError, match="mine"):
        ratelaw.minimize(lambda x: int("mine"), [0, 0], [1, 1], method)


def test_ctrl_c_ends_with_the_best_so_far():
    values = []

    def interrupted(x):
        if len(values) == 50:
            raise KeyboardInterrupt
        values.append(bowl(x))
        return values[-1]

    for method in ("auto", "dds", "dops"):
        values.clear()
        found = ratelaw.minimize(interrupted, [-5] * 3, [5] * 3, method)
        assert found.status is Status.INTERRUPTED and found.value == min(values)


def test_dops_as_published_is_drawn_to_the_origin_and_centred_it_is_not():
    def run(shift, **options):
        bounds = np.full(30, shift - 5.12), np.full(30, shift + 5.12)
        return ratelaw.minimize(
            lambda x: rastrigin(x - shift), *bounds, "dops", 0, 2000, options=options
        ).value

    assert run(0) < 0.01 and run(8) > 10
    assert run(0, published=False) == pytest.approx(run(8, published=False))


@pytest.mark.parametrize(
    "options", [{"by_quality": False}, {"aggressive": True, "logarithmic": False}, {"local_search": False}]
)
def test_variants_of_scatter_search(options):
    found = ratelaw.minimize(rastrigin, [-4, -4], [6, 6], "scatter", 0, 6000, target=1e-3, options=options)
    assert found.status is Status.TARGET_REACHED


def test_parts_of_scatter_search():
    rng = np.random.default_rng(0)
    points = Diversifier(3, rng).draw(4)
    assert (np.floor(4 * points) == np.arange(4)[:, None]).all()
    children = offspring(np.zeros(2), np.full(2, 2.0), 2, rng)
    assert np.floor(children[:, 0]).tolist() == [-1, 0, 0, 2]
    candidates = np.array([[-9.0, 0.1], [0.1, 1.0], [2.0, 2.0]])
    assert farthest_first(np.zeros((1, 2)), candidates, 2) == [0, 2]
    assert new_directions(np.array([[0.0, 0.0], [1.0, 0.0]]), candidates, 2) == [1, 2]


@pytest.mark.parametrize(
    ("function", "upper"),
    [
        (lambda x: 1e-15 * ((x - 0.002) ** 2).sum(), 1),
        (lambda x: ((x - 0.002) ** 2).sum(), 1e6),
        (lambda x: np.abs(x - 0.002).max(), 1),
    ],
    ids=["tiny values", "wide bounds", "kinks"],
)
def test_awkward_functions(function, upper):
    found = ratelaw.minimize(function, [0, 0], [upper, upper], options={"patience": 10})
    assert found.x == pytest.approx([0.002, 0.002], rel=1e-3)


def test_reflection():
    space = function_space([0] * 4, [1] * 4, None)
    assert space.reflect(np.array([-0.25, 1.25, -3, 0.5])).tolist() == [0.25, 0.75, 0, 0.5]


def test_infinite_bounds_need_a_start():
    with pytest.raises(ratelaw.InputError, match="unbounded"):
        ratelaw.minimize(bowl, [0] * 3, [np.inf] * 3)
    found = ratelaw.minimize(lambda x: (x[0] - 500) ** 2, [0], [np.inf], start=[1], max_evaluations=300)
    assert found.x == pytest.approx([500])


@pytest.mark.parametrize(
    ("function", "lower", "upper", "message"),
    [
        (bowl, [0, 0], [1, 1, 1], "one length"),
        (bowl, [2], [1], "leave it no value"),
        (lambda x: None, [0], [1], "real numbers"),
        (lambda x: x, [0, 0], [1, 1], "one number"),
        (lambda x: np.nan, [0], [1], "not finite"),
    ],
)
def test_refusals(function, lower, upper, message):
    with pytest.raises(ratelaw.RatelawError, match=message):
        ratelaw.minimize(function, lower, upper)


def test_one_lucky_particle_does_not_end_the_swarm_phase():
    """With this seed the best value stands still for five iterations before the first regrouping."""
    assert ratelaw.minimize(rastrigin, [-5.12] * 300, [5.12] * 300, "dops", 1, 4000).value < 0.01
