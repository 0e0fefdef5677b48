"""Multistart with pyPESTO, AMICI and fides on one core until a target, in the peers' environment.

Usage: pypesto_fit.py PROBLEM.yaml BUILD_FOLDER TARGET SECONDS SEED

Prints the time of the first evaluation at or below the target (null if there was none), the best value
and the number of starts. Import and compilation are not timed. The starts are uniform on the search scale.
"""

import json
import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from amici_build import imported
from pypesto.optimize import FidesOptimizer, OptimizeOptions, minimize
from pypesto.petab import PetabImporter


class Done(BaseException):
    """Passes through the handlers that let a single start fail."""


def run(yaml, folder, target, seconds, seed):
    petab_problem, model = imported(yaml, folder)
    importer = PetabImporter(petab_problem, validate_petab=False)
    problem = importer.create_problem(importer.create_objective_creator().create_objective(model=model))
    objective, record = problem.objective, {"seconds": None, "best": np.inf, "starts": 0}
    objective.amici_solver.set_relative_tolerance(1e-8)
    objective.amici_solver.set_absolute_tolerance(1e-8)
    evaluate, rng, began = type(objective).call_unprocessed, np.random.default_rng(seed), time.perf_counter()

    def watched(*arguments, **keywords):
        result = evaluate(*arguments, **keywords)
        elapsed = time.perf_counter() - began
        record["best"] = min(record["best"], float(result.get("fval", np.inf)))
        if record["best"] <= target:
            record["seconds"] = elapsed
        if record["best"] <= target or elapsed > seconds:
            raise Done
        return result

    type(objective).call_unprocessed = watched  # on the class, because pyPESTO copies its objectives
    try:
        while True:
            record["starts"] += 1
            problem.set_x_guesses(
                [problem.get_full_vector(rng.uniform(problem.lb, problem.ub), problem.x_fixed_vals)]
            )
            optimizer = FidesOptimizer(verbose=logging.ERROR)
            minimize(
                problem, optimizer, 1, options=OptimizeOptions(allow_failed_starts=True), progress_bar=False
            )
    except Done:
        return record


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    yaml, folder, target, seconds, seed = sys.argv[1:]
    print(json.dumps(run(Path(yaml), Path(folder), float(target), float(seconds), int(seed))))
