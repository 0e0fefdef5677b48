"""NSGA-II with pymoo's defaults on one test function, in the peers' environment.

Usage: pymoo_fronts.py NAME EVALUATIONS SEEDS

Prints, for each seed, the distance of its last population and that of all feasible points it evaluated.
"""

import json
import sys
from pathlib import Path

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

sys.path.insert(0, str(Path(__file__).parents[1]))
from pareto_functions import FUNCTIONS, distance


def run(name, evaluations, seed):
    function, lower, upper, constraints, _ = FUNCTIONS[name]
    seen = []

    def levels(x):
        return [-level for constraint in constraints for level in constraint(x)]

    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = function(x), levels(x)
            if max(out["G"], default=0) <= 0:
                seen.append(out["F"])

    lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
    problem = Problem(n_var=len(lower), n_obj=2, n_ieq_constr=len(levels(lower)), xl=lower, xu=upper)
    found = minimize(problem, NSGA2(), ("n_eval", evaluations), seed=seed)
    return distance(name, found.F), distance(name, seen)


if __name__ == "__main__":
    print(json.dumps([run(sys.argv[1], int(sys.argv[2]), seed) for seed in range(int(sys.argv[3]))]))
