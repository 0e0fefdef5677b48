"""Check ratelaw against the public test suites and collections of models.

    python benchmarks/conformance.py [{sbml,petab,problems,biomodels,roundtrip} [CASE ...]] [--data FOLDER]

A case is refused only if ratelaw names what it does not support. Every case is valid input, so any
other error counts as a crash. The exit status is 1 if a case is wrong or crashes.
"""

import argparse
import json
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import ratelaw
from ratelaw.compiler import ir
from ratelaw.runtime.problem import Problem

DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

Check = Callable[[], None]


class Verdict(Enum):
    PASSED = "passed"
    REFUSED = "refused"
    DISPUTED = "disputed"  # the reference is shown to be in error
    WRONG = "wrong"
    CRASHED = "crashed"


@dataclass(frozen=True, slots=True)
class Outcome:
    verdict: Verdict
    detail: str = ""


class Mismatch(Exception):
    """A number is outside its tolerance."""


class Dispute(Exception):
    """The reference is wrong, and this is the evidence."""


def compare(what: str, found: Any, expected: Any, tolerance: Any) -> None:
    """An infinity or NaN is matched only by the same."""
    found, expected = (np.atleast_1d(np.asarray(values, float)) for values in (found, expected))
    if found.shape != expected.shape:
        raise Mismatch(f"{what}: {found.size} values, expected {expected.size}")
    with np.errstate(invalid="ignore"):
        close = np.isfinite(expected) & (abs(found - expected) <= tolerance)
    right = close | (found == expected) | (np.isnan(found) & np.isnan(expected))
    if not right.all():
        first = int(np.argmin(right))
        where = f" in row {first + 1}" if right.size > 1 else ""
        raise Mismatch(f"{what}{where}: {found[first]:.10g}, expected {expected[first]:.10g}")


def check_sbml(folder: Path) -> None:
    """A case of the SBML Test Suite, at every level that the folder has."""
    lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    variables, concentrations = (
        settings[key].replace(",", " ").split() for key in ("variables", "concentration")
    )
    expected = pd.read_csv(folder / f"{folder.name}-results.csv", dtype=str, keep_default_na=False)
    expected = expected.rename(columns=str.strip).map(float)
    steps = int(settings["steps"])
    times = float(settings["start"]) + float(settings["duration"]) * np.arange(steps + 1) / steps
    for file in sorted(folder.glob(f"{folder.name}-sbml-l?v?.xml")):
        model = ratelaw.load_model(file)
        species = set(_species(model)) & set(concentrations)
        table = model.simulate(times, select=[f"[{name}]" if name in species else name for name in variables])
        # By position: a variable may itself be called `time`.
        for column, name in enumerate(variables, 1):
            wanted = expected.iloc[:, column].to_numpy()
            tolerance = float(settings["absolute"]) + float(settings["relative"]) * abs(wanted)
            compare(f"{file.stem[-4:]} {name}", table.iloc[:, column], wanted, tolerance)


def check_petab(folder: Path, file: Path | None = None) -> None:
    """A case of the PEtab test suite. `file` stands in for its own YAML file."""
    solution = yaml.safe_load((folder / f"_{folder.name}_solution.yaml").read_text())
    at = ratelaw.load(file or folder / f"_{folder.name}.yaml").evaluate()
    expected = pd.concat(pd.read_csv(folder / name, sep="\t") for name in solution["simulation_files"])
    compare("simulation", at.simulations["simulation"], expected["simulation"], solution["tol_simulations"])
    compare("chi2", at.chi2, solution["chi2"], solution["tol_chi2"])
    compare("llh", -at.nllh, solution["llh"], solution["tol_llh"])
    for name, value in solution.get("log_prior", {}).items():
        compare(f"log prior of {name}", at.log_priors[name], value, solution["tol_log_prior"])
    if (key := "unnorm_log_posterior") in solution:
        compare("log posterior", at.log_prior - at.nllh, solution[key], solution[f"tol_{key}"])


def problem_file(folder: Path) -> Path:
    own = folder / f"{folder.name}.yaml"
    return own if own.exists() else folder / "problem.yaml"


def check_problem(folder: Path) -> None:
    """A published problem: the likelihood at each reference point, and the gradient at the last."""
    problem = ratelaw.load(problem_file(folder))
    try:
        _match_reference(problem, folder)
    except Mismatch as mismatch:
        _dispute(problem, folder, mismatch)


def _dispute(problem: Any, folder: Path, mismatch: Mismatch) -> None:
    """AMICI 1.0.1, which made the references, ignores a condition on a parameter with an initial assignment.

    A mismatch is put down to that only if we match the collection's own table of simulations, and match
    the reference once we ignore such conditions too.
    """
    (file,) = folder.glob("*.xml")
    assigned = set(re.findall(r'<initialAssignment[^>]* symbol="(\w+)"', file.read_text()))
    ignored = assigned & {name for e in problem.ir.experiments for name, _ in e.periods[0].changes}
    if not ignored:
        raise mismatch
    (table,) = folder.glob("simulat*.tsv")
    keys = ["simulationConditionId", "observableId", "time"]
    expected = pd.read_csv(table, sep="\t").sort_values(keys)["simulation"]
    found = problem.evaluate().simulations.sort_values(["experiment", "observable", "time"])["simulation"]
    compare("simulation", found, expected, 1e-6 * expected.abs().max())
    experiments = tuple(_without_changes(experiment, ignored) for experiment in problem.ir.experiments)
    _match_reference(type(problem)(replace(problem.ir, experiments=experiments)), folder)
    raise Dispute(f"{mismatch}; the reference ignores the conditions on {', '.join(sorted(ignored))}")


def _without_changes(experiment: ir.Experiment, targets: set[str]) -> ir.Experiment:
    periods = (
        replace(period, changes=tuple(change for change in period.changes if change[0] not in targets))
        for period in experiment.periods
    )
    return replace(experiment, periods=tuple(periods))


def _match_reference(problem: Any, folder: Path) -> None:
    reference = json.loads((folder / "reference.json").read_text())
    objective = problem.objective(priors=False)
    if sorted(objective.ids) != sorted(reference["ids"]):
        raise Mismatch(f"the unknowns differ in {sorted(set(objective.ids) ^ set(reference['ids']))}")
    order = [reference["ids"].index(name) for name in objective.ids]
    for point in reference["points"]:
        x, tolerance = np.array(point["x"])[order], 1e-3 + 1e-5 * abs(point["nllh"])
        compare("nllh", objective(x), point["nllh"], tolerance)
        # The first point is an optimum, where the gradient is too small for a relative test.
        if point["gradient"] is None and point is not reference["points"][-1]:
            continue
        value, gradient = objective.value_and_gradient(x)
        compare("nllh with the gradient", value, point["nllh"], tolerance)
        expected = (
            _differences(problem, x) if point["gradient"] is None else np.array(point["gradient"])[order]
        )
        error = np.linalg.norm(gradient - expected) / np.linalg.norm(expected)
        compare("relative error of the gradient", error, 0, 1e-3)


def _differences(problem: Any, x: np.ndarray) -> np.ndarray:
    """Central differences that change each unknown by about a ten-thousandth of its natural value."""
    objective = problem.objective(rtol=1e-11, atol=1e-12, priors=False)
    scales = {unknown.name: unknown.scale for unknown in problem.ir.unknowns}
    linear = np.array([scales[name] is ir.Scale.LINEAR for name in objective.ids])
    steps = 1e-4 * np.where(linear & (x != 0), abs(x), 1)
    return np.array([objective(x + step) - objective(x - step) for step in np.diag(steps)]) / (2 * steps)


def check_biomodel(file: Path) -> None:
    _match_trajectories(ratelaw.load_model(file), file, {})


def check_roundtrip(file: Path, suffix: str) -> None:
    """A BioModel, exported and read back, against the same reference as the original."""
    original = ratelaw.load_model(file)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"exported.{suffix}"
        problem = ratelaw.load(file).ir
        # With its origin, the SBML export would be the original file, and the writer would go untested.
        Problem(replace(problem, model=replace(problem.model, origin=None))).export(path)
        copy = ratelaw.load_model(path)
    # A writer respells the names that its format does not allow, and keeps their order.
    before, after = _species(original), _species(copy)
    renamed = zip((n for n in before if n not in after), (n for n in after if n not in before), strict=False)
    _match_trajectories(copy, file, {f"[{old}]": f"[{new}]" for old, new in renamed})


def _match_trajectories(model: Any, file: Path, renamed: dict[str, str]) -> None:
    expected = pd.read_csv(file.with_suffix(".csv")).rename(columns=renamed)
    columns = list(expected.columns[1:])
    table = model.simulate(expected["time"].to_numpy(float), select=columns)
    for column in columns:
        compare(column, table[column], expected[column], 1e-3 * expected[column].abs().max())


def _species(model: Any) -> list[str]:
    return [variable.name for variable in model.ir.variables if variable.role is ir.Role.SPECIES]


def _folders(parent: Path, pattern: str = "*") -> list[Path]:
    return sorted(path for path in parent.glob(pattern) if path.is_dir())


def _biomodels(data: Path) -> list[Path]:
    return sorted((data / "biomodels").glob("*.xml"))


#: The cases of each suite, by name, given the data folder.
SUITES: dict[str, Callable[[Path], dict[str, Check]]] = {
    "sbml": lambda data: {f.name: partial(check_sbml, f) for f in _folders(data / "sbml-test-suite")},
    "petab": lambda data: {
        f"{f.parent.name[:2]}/{f.name}": partial(check_petab, f)
        for f in _folders(data / "petab-test-suite", "v*/*")
    },
    "problems": lambda data: {f.name: partial(check_problem, f) for f in _folders(data / "petab-benchmarks")},
    "biomodels": lambda data: {f.stem: partial(check_biomodel, f) for f in _biomodels(data)},
    "roundtrip": lambda data: {
        f"{f.stem}.{suffix}": partial(check_roundtrip, f, suffix)
        for f in _biomodels(data)
        for suffix in ("kin", "xml")
    },
}


def run(check: Check) -> Outcome:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            check()
    except Mismatch as error:
        return Outcome(Verdict.WRONG, str(error))
    except Dispute as error:
        return Outcome(Verdict.DISPUTED, str(error))
    except ratelaw.UnsupportedError as error:
        return Outcome(Verdict.REFUSED, error.diagnostics[0].message)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}:{frame.lineno}"
        return Outcome(Verdict.CRASHED, f"{type(error).__name__} at {place}: {error}")
    return Outcome(Verdict.PASSED)


def run_suite(suite: str, cases: dict[str, Check], verbose: bool) -> bool:
    """Whether no case is wrong or crashes."""
    counts: Counter[Verdict] = Counter()
    began = time.perf_counter()
    for name, check in cases.items():
        start = time.perf_counter()
        outcome = run(check)
        counts[outcome.verdict] += 1
        if verbose or outcome.verdict is not Verdict.PASSED:
            seconds = time.perf_counter() - start
            print(f"{name}  {outcome.verdict.value}  {seconds:.1f} s  {outcome.detail}", flush=True)
    summary = ", ".join(f"{counts[verdict]} {verdict.value}" for verdict in Verdict)
    print(f"{suite}: {summary}, of {counts.total()}, in {time.perf_counter() - began:.0f} s", flush=True)
    return not (counts[Verdict.WRONG] or counts[Verdict.CRASHED])


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suite", nargs="?", choices=SUITES, help="all of them if none is given")
    parser.add_argument("cases", nargs="*", metavar="CASE", help="only the cases whose names contain this")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="the folder of public data")
    parser.add_argument("--verbose", "-v", action="store_true", help="list the cases that pass, too")
    options = parser.parse_intermixed_args(arguments)
    wanted, sound = options.cases or [""], True
    for suite in [options.suite] if options.suite else SUITES:
        cases = SUITES[suite](options.data)
        for part in wanted:
            if not any(part in name for name in cases):
                parser.error(f"no case {part} of `{suite}` in {options.data}".replace("  ", " "))
        chosen = {name: check for name, check in cases.items() if any(part in name for part in wanted)}
        sound &= run_suite(suite, chosen, options.verbose)
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
