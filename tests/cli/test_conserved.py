import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.small_models import problem_of
from ratelaw.compiler import ir
from ratelaw.compiler.passes.conserved import conserved_totals


@pytest.mark.parametrize(
    ("text", "totals"),
    [
        (
            "species E, S, ES, P\nE + S <-> ES @ 1, 1\nES -> E + P @ 1",
            [{"E": 1, "ES": 1}, {"S": 1, "ES": 1, "P": 1}],
        ),
        ("species A, B\n-> A @ 1\nA -> B @ 1", []),
        ("species A, B\n-> A + B @ 1", [{"A": 1, "B": -1}]),
        ("species A, B\n0.1 A -> 0.3 B @ 1", [{"A": 3, "B": 1}]),
        ("parameter n = 2\nspecies A, B, C\nA -> (n) B + C @ 1", [{"A": 1, "C": 1}]),
        ("species A boundary\nspecies B\nA -> B @ 1", []),
        ("variable x, y\nx' = -x * y\ny' = 2 * x * y", [{"x": 2, "y": 1}]),
        ("variable x, y\nx' = (y - x) / 2.5\ny' = (x - y) / 3", [{"x": 5, "y": 6}]),
    ],
)
def test_totals(text, totals):
    found = conserved_totals(problem_of(text).ir.model)
    assert [t if t[min(t)] > 0 else {name: -n for name, n in t.items()} for t in found] == totals


def network(reactions, count):
    def side(coefficients, sign):
        return tuple((f"s{k}", ir.number(sign * c)) for k, c in coefficients.items() if sign * c >= 0)

    return ir.Model(
        "network",
        tuple(ir.Variable(f"s{k}", ir.Role.SPECIES, ir.number(1)) for k in range(count)),
        tuple(ir.Reaction(f"r{j}", side(r, -1), side(r, 1), ir.number(1)) for j, r in enumerate(reactions)),
    )


@given(st.lists(st.lists(st.integers(-2, 2), min_size=7, max_size=7), min_size=1, max_size=7))
def test_they_are_a_basis_of_the_left_null_space(reactions):
    totals = conserved_totals(network([dict(enumerate(r)) for r in reactions], 7))
    weights = np.array([[total.get(f"s{k}", 0) for k in range(7)] for total in totals]).reshape(-1, 7)
    assert not (weights @ np.array(reactions).T).any()
    assert len(totals) == 7 - np.linalg.matrix_rank(reactions)
    assert not totals or np.linalg.matrix_rank(weights) == len(totals)


def test_a_dense_network_keeps_its_totals():
    random = np.random.default_rng(0)
    reactions = random.integers(-2, 3, (60, 30))
    reactions[:, 0], reactions[:, 1] = -reactions[:, 2] - 2 * reactions[:, 3], -reactions[:, 4]
    totals = conserved_totals(network([dict(enumerate(r.tolist())) for r in reactions], 30))
    assert totals == [{"s0": 1, "s2": 1, "s3": 2}, {"s1": 1, "s4": 1}]


def test_two_thousand_species_of_complexes_have_a_positive_total_for_each_monomer():
    random = np.random.default_rng(0)
    pairs = {k: random.choice(min(k, 300), 2, replace=False).tolist() for k in range(100, 2000)}
    totals = conserved_totals(network([{a: -1, b: -1, k: 1} for k, (a, b) in pairs.items()], 2000))
    assert len(totals) == 100
    assert all(min(total.values()) > 0 for total in totals)
