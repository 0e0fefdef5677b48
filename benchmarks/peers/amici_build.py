"""Import one PEtab problem with AMICI, in the peers' environment, and record what that cost.

Usage: amici_build.py PROBLEM.yaml FOLDER
"""

import json
import os
import shutil
import sys
import time
from pathlib import Path

import petab.v1 as petab
from amici.importers.petab.v1 import import_petab_problem


def imported(yaml: Path, folder: Path):
    """The PEtab problem and its AMICI model, built into `folder` unless it is there already."""
    problem = petab.Problem.from_yaml(yaml)
    if petab.measurement_table_has_timepoint_specific_mappings(
        problem.measurement_df, allow_scalar_numeric_noise_parameters=True
    ):
        petab.flatten_timepoint_specific_output_overrides(problem)
    return problem, import_petab_problem(problem, folder / "model", model_name=yaml.stem, verbose=False)


if __name__ == "__main__":
    yaml, folder = map(Path, sys.argv[1:])
    shutil.rmtree(folder / "model", ignore_errors=True)
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    imported(yaml, folder)
    cost = {"wall": time.perf_counter() - wall, "cpu": sum(os.times()[:4]) - cpu}
    (folder / "import.json").write_text(json.dumps(cost))
    print("\n" + json.dumps(cost))
