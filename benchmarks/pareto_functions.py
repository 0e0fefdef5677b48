"""The test functions of the POETs paper, with their true fronts. The peers' environment reads this too."""

import numpy as np

_T = np.linspace(0, 1, 1000)


def schaffer(x):
    return [x[0] ** 2, (x[0] - 2) ** 2]


def binh_korn(x):
    return [4 * x[0] ** 2 + 4 * x[1] ** 2, (x[0] - 5) ** 2 + (x[1] - 5) ** 2]


def binh_korn_constraints(x):
    return [25 - (x[0] - 5) ** 2 - x[1] ** 2, (x[0] - 8) ** 2 + (x[1] + 3) ** 2 - 7.7]


def fonseca_fleming(x):
    return [1 - np.exp(-((x + sign / np.sqrt(len(x))) ** 2).sum()) for sign in (-1, 1)]


#: The function, its bounds, its constraints (each at least 0) and its Pareto set.
FUNCTIONS = {
    "Schaffer": (schaffer, [-10], [10], [], 2 * _T[:, None]),
    "Binh-Korn": (binh_korn, [0, 0], [5, 3], [binh_korn_constraints], np.minimum(5 * _T[:, None], [5, 3])),
    "Fonseca-Fleming": (fonseca_fleming, [-4] * 3, [4] * 3, [], np.outer(2 * _T - 1, [3**-0.5] * 3)),
}


def distance(name, objectives):
    """The mean distance from the true front to the nearest member, in percent of each objective's extent."""
    function, *_, optimal = FUNCTIONS[name]
    front = np.array([function(x) for x in optimal])
    extent, members = np.ptp(front, axis=0), np.asarray(objectives)
    return 100 * np.mean([np.linalg.norm((members - point) / extent, axis=1).min() for point in front])
