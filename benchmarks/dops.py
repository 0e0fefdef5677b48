"""DOPS beside the baselines on the test functions of its paper, as they are and shifted.

    python benchmarks/dops.py [--trials 25] [--methods dops dds ...] [--functions NAME ...]

The scaled error is (final - least) / (first - least), where `first` is the best of 40 random points: the
swarm that DOPS starts with. A shift moves the function and its bounds together, by 0.5 to 1 times the
width of the box in each coordinate, so only the origin changes.
"""

import numpy as np
import studies

import ratelaw
from ratelaw.runtime.results import text_table

EVALUATIONS = 4000
METHODS = {
    "dops": ("dops", {}),
    "msdops": ("msdops", {}),
    "dops-centred": ("dops", {"published": False}),
    **{name: (name, {}) for name in ("dds", "de", "annealing", "cmaes")},
}


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(x @ x / len(x))) - np.exp(np.cos(2 * np.pi * x).mean())


def rastrigin(x):
    return 10 * len(x) + x @ x - 10 * np.cos(2 * np.pi * x).sum()


def eggholder(x):
    a, b = x[0], x[1] + 47
    return -b * np.sin(np.sqrt(abs(a / 2 + b))) - a * np.sin(np.sqrt(abs(a - b)))


def styblinski_tang(x):
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2


#: The function, its dimension, its bounds and its least value.
FUNCTIONS = {
    "ackley-10": (ackley, 10, -15, 30, 0.0),
    "rastrigin-10": (rastrigin, 10, -5.12, 5.12, 0.0),
    "rastrigin-300": (rastrigin, 300, -5.12, 5.12, 0.0),
    "eggholder-2": (eggholder, 2, -512, 512, -959.6406627),
    "styblinski-tang-100": (styblinski_tang, 100, -5, 5, -3916.616570),
}


def scaled_error(name, shifted, method, seed):
    function, size, low, high, least = FUNCTIONS[name]
    rng = np.random.default_rng([seed, 1])
    first = min(map(function, rng.uniform(low, high, (40, size))))
    shift = shifted * (high - low) * rng.uniform(0.5, 1, size) * rng.choice([-1, 1], size)
    method, options = METHODS[method]
    found = ratelaw.minimize(
        lambda x: function(x - shift), low + shift, high + shift, method, seed, EVALUATIONS, options=options
    )
    assert found.evaluations <= EVALUATIONS
    return (found.value - least) / (first - least)


def main():
    parser = studies.parser(__doc__)
    parser.add_argument("--trials", type=int, default=25)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument("--functions", nargs="+", default=list(FUNCTIONS), choices=FUNCTIONS)
    arguments = parser.parse_args()
    rows = [
        [
            name + ", shifted" * shifted,
            *(
                np.mean([scaled_error(name, shifted, method, seed) for seed in range(arguments.trials)])
                for method in arguments.methods
            ),
        ]
        for name in arguments.functions
        for shifted in (False, True)
    ]
    print(f"Mean scaled error of {arguments.trials} trials of {EVALUATIONS} evaluations")
    print(text_table(["function", *arguments.methods], rows, 2))


if __name__ == "__main__":
    main()
