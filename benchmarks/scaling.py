"""Measurements of ratelaw against itself: size, threads and memory. `performance.py` runs them."""

import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import studies
from conformance import problem_file
from peer_speed import fastest, peak_memory

import ratelaw


def _problem(options, name):
    (folder,) = (options.data / "petab-benchmarks").glob(f"{name}_*")
    return ratelaw.load(problem_file(folder))


def _paired(first, second, rounds=9):
    """The least times of two calls that take turns, so that both meet the same machine."""
    return np.min([(fastest(first, 0), fastest(second, 0)) for _ in range(rounds)], axis=0).tolist()


def adjoint(options):
    for name in ("Chen", "Lang"):
        objective = _problem(options, name).objective()
        x = objective.nominal
        yield (
            name,
            _paired(lambda o=objective, x=x: o(x), lambda o=objective, x=x: o.value_and_gradient(x), 8),
        )


def threads(options):
    """Milliseconds on one thread and on two."""
    for name, count in (("Boehm", 2000), ("Bachmann", 100)):
        objective = _problem(options, name).objective()
        points = objective.nominal + np.random.default_rng(0).normal(0, 0.1, (count, len(objective.ids)))
        calls = (lambda o=objective, p=points, n=n: o.values_and_gradients(p, workers=n) for n in (1, 2))
        yield f"{count} gradients of {name}", _paired(*calls, 4)
    for name in ("Smith", "Chen"):
        problem = _problem(options, name)
        objectives = [problem.objective(workers=count) for count in (1, 2)]
        calls = (lambda o=objective: o.value_and_gradient(o.nominal) for objective in objectives)
        yield f"one gradient of {name}", _paired(*calls, 3)


def network(species, seed=0):
    """Three reactions for each species, among its ten neighbours, and a hub that binds every twentieth."""
    random = np.random.default_rng(seed)
    lines = ["species hub = 10", *(f"species X{i} = {random.uniform(0.1, 2):.3f}" for i in range(species))]
    for j in range(3 * species):
        a, b, c = (j // 3 + random.choice(10, 3, replace=False)) % species
        scheme = (f"X{a} -> X{b}", f"X{a} + X{b} -> X{c}", f"X{c} -> X{a} + X{b}")[j % 3]
        scheme = f"X{a} + hub -> X{b} + hub" if j % 60 == 0 else scheme
        bounds = " in [1e-4, 1e4]" * (j % 30 == 0)
        lines += [f"parameter k{j} = {10 ** random.uniform(-2, 2):.4g}{bounds}", f"{scheme} @ k{j}"]
    return "\n".join([*lines, 'data "network.csv"'])


def _cost_of_network(folder, species):
    """In a new process with an empty model cache, after a tiny model has done all the imports."""
    os.environ["RATELAW_CACHE"] = folder
    marks = []
    for count in (10, species):
        path = Path(folder, f"network{count}.kin")
        path.write_text(network(count))
        start = time.perf_counter()
        objective = ratelaw.load(path).objective()
        seconds = time.perf_counter() - start
        ms = fastest(lambda o=objective: o(o.nominal), 4)
        marks.append(peak_memory(Path("/proc/self/status").read_text()))
    with objective.workspace() as workspace:
        return {"seconds": seconds, "step": 1e3 * ms / workspace.run.steps, "memory": marks[1] - marks[0]}


def _in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def size(options):
    """Seconds to load and compile, microseconds for a step, and the MiB that loading and a value add."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "network.csv").write_text("time,X0,X5\n1,1,1\n10,1,1\n")
        for species in (200, 2000):
            yield str(species), _in_new_process(_cost_of_network, folder, species)


def _peaks(options):
    objective, peaks = _problem(options, "Boehm").objective(), {}
    points = objective.nominal + np.random.default_rng(0).normal(0, 0.1, (1000, len(objective.ids)))
    for count in range(1, 1_000_001):
        (objective.value_and_gradient if count % 10 == 0 else objective)(points[count % 1000])
        if count in (1000, 1_000_000):
            peaks[str(count)] = peak_memory(Path("/proc/self/status").read_text())
    return peaks


def memory(options):
    """Peak MiB after so many evaluations of Boehm, in a process of its own."""
    yield from _in_new_process(_peaks, options).items()


def _yeast(data, end):
    """BioPreDyn-bench B1 with its data up to a time; the model as published fails at about 13.6."""
    lines = [f'import "{(data / "case-studies" / "yeast-b1" / "b1.xml").resolve().as_posix()}"']
    for p in studies.table(data, "yeast-b1", "parameters").itertuples():
        low, high = sorted((p.lower, p.upper))
        lines.append(f"parameter {p.parameter} = {p.nominal!r} in [{low!r}, {high!r}]")
    long = studies.table(data, "yeast-b1", "measurements").query(f"time <= {end}").melt("time")
    lines += [f"observable y_{name} = {name}" for name in long["variable"].unique()]
    wide = long.assign(variable="y_" + long["variable"]).pivot(columns="variable", values="value")
    rows = wide.assign(time=long["time"], sigma=np.maximum(0.2 * long["value"], 1e-6))
    return studies.load([*lines, "noise ~ normal(column(sigma))"], measurements=rows)


def large(options):
    problem, _ = studies.cho(options.data)
    yield "CHO", problem.evaluate().chi2
    start = time.perf_counter()
    problem = _yeast(options.data, 13)
    objective, fine = problem.objective(), problem.objective(1e-11, 1e-13)
    seconds, x = time.perf_counter() - start, objective.nominal
    value_ms, gradient_ms = _paired(lambda: objective(x), lambda: objective.value_and_gradient(x), 1)
    gradient = objective.value_and_gradient(x)[1]
    step = 1e-6 * np.random.default_rng(0).normal(size=len(x)) * np.where(x != 0, abs(x), 1)
    error = abs(2 * gradient @ step / (fine(x + step) - fine(x - step)) - 1)
    yield (
        "yeast",
        {"unknowns": len(x), "seconds": seconds, "value": value_ms, "gradient": gradient_ms, "error": error},
    )
