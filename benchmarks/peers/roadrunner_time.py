"""Time libRoadRunner on SBML files, in the peers' environment, and print the result as JSON.

Usage: roadrunner_time.py RTOL ATOL FILE ...

Each file has its reference trajectory beside it, as CSV. A time is that of one `simulate`, without the reset.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import roadrunner


def measure(file, rtol, atol):
    expected = pd.read_csv(file.with_suffix(".csv"))
    runner = roadrunner.RoadRunner(str(file))
    runner.timeCourseSelections = list(expected.columns)
    runner.integrator.maximum_num_steps = 2_000_000

    def run(rtol, atol):
        runner.resetAll()
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, atol
        start = time.perf_counter()
        table = runner.simulate(0, expected["time"].iloc[-1], len(expected))
        return time.perf_counter() - start, np.array(table)

    try:
        seconds, table = min((run(rtol, atol) for _ in range(7)), key=lambda result: result[0])
    except RuntimeError:
        return None
    return {"ms": 1e3 * seconds, "table": table[:, 1:].tolist()}


if __name__ == "__main__":
    roadrunner.Logger.disableLogging()
    rtol, atol, *files = sys.argv[1:]
    print(
        "\n" + json.dumps({Path(file).stem: measure(Path(file), float(rtol), float(atol)) for file in files})
    )
