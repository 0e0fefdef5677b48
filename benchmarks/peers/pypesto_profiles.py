"""Profile one PEtab problem with pyPESTO, AMICI and Fides, in the peers' environment, and print JSON.

Usage: pypesto_profiles.py PROBLEM.yaml BUILD_FOLDER

Only the profiling is timed: neither the import of the model nor the fit from the nominal point.
"""

import json
import logging
import os
import sys
import time
from pathlib import Path

import numpy as np
import pypesto
import pypesto.optimize
import pypesto.petab
import pypesto.profile
from amici_build import imported
from scipy.stats import chi2


def interval(values, costs, best):
    """Where the path crosses the 95 % threshold, by interpolation in √rise; infinite if it does not."""
    z, limit = np.sqrt(2 * np.maximum(costs - best, 0)), np.sqrt(chi2.ppf(0.95, 1))
    inside, ends = np.flatnonzero(z <= limit), []
    for k, sign in ((inside[0], -1), (inside[-1], 1)):
        if 0 <= k + sign < len(z):
            ends.append(np.interp(limit, z[[k, k + sign]], values[[k, k + sign]]))
        else:
            ends.append(sign * np.inf)
    return ends


def main(yaml, folder):
    petab_problem, model = imported(yaml, folder)
    importer = pypesto.petab.PetabImporter(petab_problem, validate_petab=False)
    objective = importer.create_objective_creator().create_objective(model=model, verbose=False)
    objective.amici_solver.set_relative_tolerance(1e-8)
    objective.amici_solver.set_absolute_tolerance(1e-10)
    problem = importer.create_problem(objective, x_guesses=[petab_problem.x_nominal_scaled])
    optimizer = pypesto.optimize.FidesOptimizer(verbose=logging.ERROR)
    result = pypesto.optimize.minimize(problem, optimizer, n_starts=1, progress_bar=False)
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    pypesto.profile.parameter_profile(problem, result, optimizer, progress_bar=False)
    report = {"wall": time.perf_counter() - wall, "cpu": sum(os.times()[:4]) - cpu, "intervals": {}}
    paths = {k: path for k, path in enumerate(result.profile_result.list[0]) if path is not None}
    best = min(path.fval_path.min() for path in paths.values())
    for k, path in paths.items():
        ends = interval(path.x_path[k], path.fval_path, best)
        undo = {"lin": float, "log": np.exp, "log10": lambda end: 10**end}[problem.x_scales[k]]
        report["intervals"][problem.x_names[k]] = [undo(end) if np.isfinite(end) else end for end in ends]
    print(json.dumps(report))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
