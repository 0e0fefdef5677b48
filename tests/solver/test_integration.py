"""Trajectories against closed forms and SciPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import radau, random_network
from scipy.linalg import expm

import ratelaw


def column(problem, name, times, **settings):
    return problem.simulate(times, select=[name], **settings)[name].to_numpy()


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
def test_error_follows_the_tolerance(kin, rtol):
    times = np.linspace(0, 5, 21)
    found = column(kin("variable x = 1\nx' = -x^2"), "x", times, rtol=rtol, atol=1e-16)
    assert found == pytest.approx(1 / (1 + times), rel=50 * rtol ** (11 / 12))


def test_robertson_over_eleven_decades(kin):
    problem = kin("species A = 1, B, C\nA -> B @ 0.04\n2 B -> B + C @ 3e7\nB + C -> A + C @ 1e4")
    times = 10.0 ** np.arange(-4, 8)
    found = problem.simulate(times, atol=1e-14)
    for name, expected in radau(problem.ir.model, {}, times).items():
        assert found[name].to_numpy() == pytest.approx(expected, rel=1e-5, abs=1e-12)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(3, 9))
def test_random_networks_match_radau(tmp_path_factory, seed, species):
    path = tmp_path_factory.mktemp("network") / "model.kin"
    path.write_text(random_network(seed, species, 2 * species))
    problem, times = ratelaw.load(path), [0.1, 1.0, 5.0]
    found = problem.simulate(times)
    values = {unknown.name: unknown.nominal for unknown in problem.ir.unknowns}
    for name, expected in radau(problem.ir.model, values, times).items():
        assert found[name].to_numpy() == pytest.approx(expected, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(("size", "density"), [(30, 1.0), (70, 0.04), (150, 0.015)])
def test_large_linear_systems_match_the_exponential(kin, size, density):
    """These are factored by tables, with and without much of a dense block."""
    random = np.random.default_rng(size)
    rates = 10 ** random.uniform(-2, 3, (size, size)) * (random.random((size, size)) < density)
    np.fill_diagonal(rates, 0)
    lines = [f"species X{i} = {i + 1}" for i in range(size)]
    lines += [f"X{j} -> X{i} @ {float(rates[i, j])!r}" for i, j in zip(*rates.nonzero(), strict=True)]
    found = kin("\n".join(lines)).simulate([2.0]).iloc[0, 1:].to_numpy()
    expected = expm(2 * (rates - np.diag(rates.sum(axis=0)))) @ np.arange(1, size + 1)
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_a_zero_on_the_diagonal_is_pivoted_around(kin):
    problem = kin("""
        parameter a = 0
        variable x = 1, u, v
        x' = -u
        algebraic a * u + v = 2 * x
        algebraic u + a * v = x
    """)
    found = problem.simulate([1.0], select=["u", "v"]).iloc[0]
    assert (found.u, found.v) == pytest.approx((math.exp(-1), 2 * math.exp(-1)), rel=1e-6)


def test_tiny_concentrations_are_not_lost_below_the_absolute_tolerance(kin):
    found = column(kin("species A = 1e-18, B\nA -> B @ 1"), "B", [3.0])
    assert found == pytest.approx(1e-18 * (1 - math.exp(-3)), rel=1e-6, abs=0)


def test_a_tiny_inoculum_grows(kin):
    problem = kin("variable food = 10, x = 1e-14\nfood' = 0\nx' = x * (1 - x)")
    assert column(problem, "x", [32.0], atol=1e-8) == pytest.approx(1 / (1 + 1e14 * math.exp(-32)), rel=1e-4)


def test_a_root_of_a_state_that_decays_to_zero(kin):
    found = column(kin("variable x = 1\nx' = -sqrt(x)"), "x", [1, 1.9, 5])
    assert found == pytest.approx([0.25, 0.0025, 0], abs=1e-6)


def test_error_does_not_take_a_dimerising_species_below_zero(data):
    """Below zero, `x' = -k x^2` blows up. Unchecked, that happens at one in eight of these points."""
    objective = ratelaw.load(next(data.glob("petab-benchmarks/Beer*/*.yaml"))).objective()
    points = np.random.default_rng(0).uniform(objective.lower, objective.upper, (40, len(objective.ids)))
    assert np.isfinite(objective.values(points)).all()


@pytest.mark.parametrize("select", [["time", "x"], ["x", "time"]])
def test_selecting_the_time_gives_one_column_of_it(kin, select):
    problem = kin("parameter k = 3\nvariable x\nx' = k")
    assert problem.simulate([1, 2], select).equals(problem.simulate([1, 2], ["x"]))
    assert list(problem.simulate([1], select, sensitivities="k")) == ["time", "x", "d(x)/d(k)"]
    assert problem.simulate([1, 2], "time").to_dict("list") == {"time": [1, 2]}


def test_times_in_any_order_and_repeated(kin):
    times = [2, 0, 1, 2]
    assert column(kin("variable x\nx' = 3"), "x", times) == pytest.approx(3 * np.array(times))


@pytest.mark.parametrize(
    "name", ["N", "E", "I", "S", "beta", "lambda", "pi", "k", "x0", "nσ", "gamma", "exp"]
)
def test_any_name_works(kin, name):
    problem = kin(f"species {name} = 2\n{name} -> @ 1")
    assert column(problem, name, [1.0]) == pytest.approx(2 / math.e, rel=1e-6)


PULSES = {
    "piecewise": ("piecewise(1e6, time > 500 and time < 500.000001, 0)", 1),
    "gaussian": ("exp(-((time - 500) / 0.001)^2)", 0.001 * math.sqrt(math.pi)),
    "tanh": ("tanh(1e4 * (time - 500)) - tanh(1e4 * (time - 500.01))", 0.02),
    "triangle": ("max(0, 1 - abs(time - 500) / 0.01)", 0.01),
    "periodic": ("piecewise(1, time - 100 * floor(time / 100) < 0.001, 0)", 0.01),
    "curved": ("piecewise(1, sin(time / 100) > 0.999999, 0)", 400 * math.acos(0.999999)),
}


@pytest.mark.parametrize(("rate", "area"), PULSES.values(), ids=PULSES)
def test_short_pulses_are_never_stepped_over(kin, rate, area):
    assert column(kin(f"variable x\nx' = {rate}"), "x", [1000.0]) == pytest.approx(area, rel=1e-5)


@pytest.mark.parametrize(
    "trigger", ["time == 10", "z == 0.5", "z > 0.4999 and z < 0.5001", "z * (1 - z) > 0.24999"]
)
def test_a_trigger_that_is_true_for_a_moment_fires_once(kin, trigger):
    problem = kin(f"variable z, count\nz' = 0.05\nwhen {trigger}: count += 1")
    assert column(problem, "count", [1000.0]) == 1


def test_a_rate_switches_at_the_root_of_a_state(kin):
    problem = kin("variable x = 2\nx' = piecewise(-x, x > 1, -0.1)")
    assert column(problem, "x", [3.0]) == pytest.approx(1 - 0.1 * (3 - math.log(2)), rel=1e-7)


def test_bouncing_ball(kin):
    problem = kin("variable h = 0.5, v, hits\nh' = v\nv' = -1\nwhen h <= 0: v = -0.8 * v, hits += 1")
    found = problem.simulate([1.8, 6.0], select=["h", "hits"])
    assert found.h[0] == pytest.approx(0.32, rel=1e-6)
    assert list(found.hits) == [1, 5]


def test_ever_closer_events_come_to_an_end(kin):
    problem = kin("variable x, gap = 1\nx' = 1\nwhen x > 1: x = 1 - gap, gap = gap / 2")
    assert column(problem, "x", [5.0]) == pytest.approx(3, rel=1e-6)


def test_delay_by_the_method_of_steps(kin):
    found = column(kin("variable x = 1\nx' = -delay(x, 1)"), "x", [1, 2, 3])
    assert found == pytest.approx([0, -1 / 2, -1 / 6], abs=1e-6)


def test_a_hundred_gaussians_behind_a_long_chain_of_rules(kin):
    gaussians = " + ".join(f"exp(-((time - {5 + k}) / 0.1)^2)" for k in range(100))
    chain = "\n".join(f"let u{k + 1} = (u{k} + sqrt(u{k}^2)) / 2" for k in range(1500))
    problem = kin(f"variable x\nlet u0 = {gaussians}\n{chain}\nx' = u1500")
    assert column(problem, "x", [200.0]) == pytest.approx(10 * math.sqrt(math.pi), rel=1e-5)


STEADY = {
    "conserved": ("species x = 3, y\nx <-> y @ 2, 1", 1),
    "from zero": ("species x\n-> x @ 2\nx -> @ 0.5", 4),
    "slow": ("variable x\nx' = 1e-9 * (1 - x)", 1),
    "fast and slow": ("species x = 1, y, z\nx <-> y @ 1e6, 1e6\ny <-> z @ 1e-3, 5e-4", 0.25),
    "algebraic decay": ("variable x = 1\nx' = -x^2", 0),
    "after a late switch": ("variable x\nx' = piecewise(1, time > 1e6, 0) - x", 1),
    "periodic input off": ("parameter d = 0\nvariable x\nx' = 2 - x + d * (time - floor(time) < 0.5)", 2),
}


@pytest.mark.parametrize(("text", "value"), STEADY.values(), ids=STEADY)
def test_steady_states(kin, text, value):
    assert column(kin(text), "x", [math.inf]) == pytest.approx(value, rel=1e-5, abs=1e-10)


FAILURES = {
    "growth": (
        "variable calm = 1, x\ncalm' = -calm\nx' = 1e-3",
        math.inf,
        "no steady state; still moving: `x`$",
    ),
    "oscillation": ("variable x = 1, v\nx' = v\nv' = -x", math.inf, "no steady state"),
    "blow-up": ("variable x = 1\nx' = x^2", 2, r"at time (1|0\.9999\d*): the steps shrank to nothing at `x`"),
    "not a number": ("variable y, x = -1\ny' = 1\nx' = log(x)", 1, "time 0: the value or the rate of `x`"),
    "sliding": ("variable x = 1\nx' = piecewise(-1, x > 0, 1)", 5, "condition on `x` keeps switching"),
    "cascade": (
        "variable x\nup: when x < 1: x = 2\ndown: when x > 1: x = 0",
        1,
        "event `(up|down)` .* cascade",
    ),
    "clamp": ("variable x = 1\nx' = -1\nwhen x < 0: x = 0", 5, "condition on `x` keeps switching"),
    "no solution": (
        "variable x = 1, u\nx' = -x\nalgebraic u^2 + x = -1",
        1,
        "singular or have no solution for `u`",
    ),
    "singular": ("variable u, v\nalgebraic u + v = 1\nalgebraic 2 * u + 2 * v = time", 1, "singular"),
    "negative lag": ("variable x\nx' = delay(x, -1)", 1, "duration in a `delay` is negative"),
    "lag that turns negative": (
        "variable x, d = 1\nx' = delay(x, d)\nat 2: d = -1",
        5,
        "at time 2: the duration in a `delay`",
    ),
}


@pytest.mark.parametrize(("text", "time", "message"), FAILURES.values(), ids=FAILURES)
def test_failures_say_why(kin, text, time, message):
    with pytest.raises(ratelaw.SimulationError, match=message):
        kin(text).simulate([time])
