"""Measurements beside AMICI and libRoadRunner. `performance.py` runs them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import studies
from conformance import problem_file

import ratelaw

TOLERANCE = 1e-8
ERROR_ALLOWANCE = 3  # our tolerances are halved until our error is at most this many times the peer's
WORK_PRECISION = ["Boehm", "Elowitz", "Bachmann", "SalazarCavazos"]

FIRST_LOAD = """
import json, sys, time
import ratelaw
start = time.perf_counter()
import numpy as np
objective = ratelaw.load(sys.argv[1]).objective()
x = np.where(np.isnan(objective.nominal), (objective.lower + objective.upper) / 2, objective.nominal)
objective(x)
seconds = time.perf_counter() - start
objective.value_and_gradient(x)
objective.value_gradient_curvature(x)
print(json.dumps([seconds, open("/proc/self/status").read()]))
"""


def fastest(call, seconds=2.0, most=200):
    """The least time of a call, in ms, as the peers are timed."""
    deadline, times = time.perf_counter() + seconds, []
    while len(times) < 3 or (len(times) < most and time.perf_counter() < deadline):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return 1e3 * min(times[1:])


def first_load(file, cache):
    """Seconds from the file to its first value in a new process, imports included, and peak memory in MiB."""
    command = [sys.executable, "-c", FIRST_LOAD, file]
    done = subprocess.run(command, env=os.environ | {"RATELAW_CACHE": cache}, capture_output=True, check=True)
    seconds, status = json.loads(done.stdout)
    return seconds, peak_memory(status)


def peak_memory(status):
    """MiB, from the text of /proc/self/status. Unlike `getrusage`, it does not count the parent process."""
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def cache_with_solver(folder):
    """Fill a cache with the solver and the adjoint, and return the seconds that the solver took."""
    seconds, _ = first_load(studies.ROOT / "examples" / "pinene.kin", folder)
    names = ", ".join(f"k{i} = 1" for i in range(40))
    Path(folder, "a.csv").write_text("time,x\n1,1\n")
    total = names.replace(" = 1", "").replace(",", " +")
    Path(folder, "a.kin").write_text(
        f'parameter {names} in [0, 2]\nspecies x = 1\nx -> @ {total}\ndata "a.csv"'
    )
    first_load(Path(folder, "a.kin"), folder)
    return seconds


def _folders(options):
    folders = sorted(path for path in (options.data / "petab-benchmarks").iterdir() if path.is_dir())
    return [folder for folder in folders if folder.name.startswith(tuple(options.problems or [""]))]


def _amici(options, folder, **request):
    build = options.peers / "builds" / folder.name
    if not (build / "import.json").exists():
        studies.run_peer(options.peers, "amici_build.py", problem_file(folder), build)
    return studies.run_peer(options.peers, "amici_time.py", problem_file(folder), build, request=request)


def _near_nominal(folder, objective):
    """The collection's second reference point: at the nominal one the gradient is too small to judge."""
    reference = json.loads((folder / "reference.json").read_text())
    return pd.Series(reference["points"][-1]["x"], reference["ids"])[objective.ids].to_numpy()


def _tightened(error, allowed):
    """The first tolerance at which the error is allowed, and that error."""
    for tolerance in TOLERANCE / 2.0 ** np.arange(14):
        if (found := error(tolerance)) <= allowed:
            break
    return tolerance, found


def _residuals(objective, x):
    """From a run without sensitivities, which would change its steps."""
    return objective._likelihood.residuals(*objective._values(x)[0].T)


def _speed(options, folder, cache):
    problem = ratelaw.load(problem_file(folder))
    tight = problem.objective(1e-13, 1e-14, priors=False, max_steps=10**6)
    x = _near_nominal(folder, tight)
    peer = _amici(options, folder, ids=tight.ids, x=x.tolist())
    residuals, gradient = _residuals(tight, x), tight.value_and_gradient(x)[1]

    def at(tolerance):
        return problem.objective(tolerance, tolerance, priors=False)

    def value_error(tolerance):
        return float(np.linalg.norm(_residuals(at(tolerance), x) - residuals))

    def gradient_error(found):
        return float(np.linalg.norm(found - gradient) / np.linalg.norm(gradient))

    row = {"states": len(problem._likelihood.plan.program.state_names), "unknowns": len(x)}
    tolerance, error = _tightened(value_error, ERROR_ALLOWANCE * peer["value_error"])
    objective = at(tolerance)
    row["value"] = {"ms": fastest(lambda: objective(x)), "error": error, "tolerance": tolerance}
    row["value"] |= {"peer_ms": peer["value_ms"], "peer_error": peer["value_error"]}
    method, best = min(peer["gradients"].items(), key=lambda item: item[1]["ms"])
    peer_error = gradient_error(np.array(best["gradient"]))
    tolerance, error = _tightened(
        lambda t: gradient_error(at(t).value_and_gradient(x)[1]), ERROR_ALLOWANCE * peer_error
    )
    objective = at(tolerance)
    row["gradient"] = {
        "ms": fastest(lambda: objective.value_and_gradient(x)),
        "error": error,
        "tolerance": tolerance,
    }
    row["gradient"] |= {"peer_ms": best["ms"], "peer_error": peer_error, "peer_method": method}
    seconds, row["memory"] = first_load(problem_file(folder), cache)
    built = json.loads((options.peers / "builds" / folder.name / "import.json").read_text())
    row["load"] = {"ms": 1e3 * seconds, "peer_ms": 1e3 * min(built.values())}
    return row


def speed(options):
    """Values, gradients and compilation of each PEtab problem."""
    with tempfile.TemporaryDirectory() as cache:
        yield "solver", cache_with_solver(cache)
        for folder in _folders(options):
            yield folder.name, _speed(options, folder, cache)


def work_precision(options):
    tolerances = [10.0**-k for k in range(4, 11)]
    for folder in _folders(options):
        if folder.name.startswith(tuple(WORK_PRECISION)):
            problem = ratelaw.load(problem_file(folder))
            tight = problem.objective(1e-13, 1e-14)
            x, ours = _near_nominal(folder, tight), []
            for objective in (problem.objective(tolerance, tolerance) for tolerance in tolerances):
                error = float(np.linalg.norm(_residuals(objective, x) - _residuals(tight, x)))
                ours.append({"ms": fastest(lambda o=objective, x=x: o(x), 0.3), "error": error})
            peer = _amici(options, folder, ids=tight.ids, x=x.tolist(), tolerances=tolerances)
            yield folder.name, {"ratelaw": ours, "AMICI": peer}


def robustness(options):
    """Failures at 100 points drawn uniformly within the bounds, on the search scale."""
    for folder in _folders(options):
        objective = ratelaw.load(problem_file(folder)).objective(priors=False)
        points = np.random.default_rng(0).uniform(objective.lower, objective.upper, (100, len(objective.ids)))
        failures = []
        for x in points:
            start = time.perf_counter()
            if objective(x) == np.inf:
                failures.append(1e3 * (time.perf_counter() - start))
        peer = _amici(options, folder, ids=objective.ids, random=points.tolist())
        yield folder.name, {"ratelaw": failures, "AMICI": np.compress(peer["failed"], peer["ms"]).tolist()}


def _biomodel(file, peer):
    model, expected = ratelaw.load_model(file), pd.read_csv(file.with_suffix(".csv"))
    times, columns = expected["time"].to_numpy(float), list(expected.columns[1:])

    def simulate(tolerance):
        return model.simulate(times, columns, rtol=tolerance, atol=tolerance)

    tight = simulate(1e-13).to_numpy()[:, 1:]

    def error(table):
        return float(np.max(abs(table - tight) / np.maximum(abs(tight).max(axis=0), 1e-300)))

    peer_error = error(np.array(peer["table"]))
    tolerance, found = _tightened(
        lambda t: error(simulate(t).to_numpy()[:, 1:]), ERROR_ALLOWANCE * peer_error
    )
    ms = fastest(lambda: simulate(tolerance), most=8)
    return {"ms": ms, "error": found, "tolerance": tolerance, "peer_ms": peer["ms"], "peer_error": peer_error}


def biomodels(options):
    """One `simulate` of each model, with the error as the largest deviation relative to a column's peak."""
    files = sorted((options.data / "biomodels").glob("*.xml"))
    peer = studies.run_peer(options.peers, "roadrunner_time.py", TOLERANCE, TOLERANCE, *files)
    for file in files:
        if peer[file.stem] is not None:
            yield file.stem, _biomodel(file, peer[file.stem])
