"""Methods over a collection of problems: how often, and how soon, each reaches the best known value."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ratelaw.compiler.readers.tables import read_table
from ratelaw.errors import Diagnostic, InputError, RatelawError, suggestion
from ratelaw.runtime.estimate.fit import fit_with
from ratelaw.runtime.estimate.methods import make_method
from ratelaw.runtime.estimate.result import Fit, Status
from ratelaw.runtime.estimate.settings import Settings
from ratelaw.runtime.problem import Problem, load
from ratelaw.runtime.results import Result, frame_text, paragraphs, plain
from ratelaw.runtime.runs import REPORT, RESULT, RunFolder, is_run
from ratelaw.runtime.workers import WorkerChoice, Workers, open_workers

BEST_KNOWN = "best-known.tsv"


@dataclass(frozen=True)
class Trials:
    methods: tuple[str, ...]
    seeds: int
    max_time: float | None
    max_evaluations: int | None
    margin: float  # above the best known value, within which a fit succeeds


@dataclass(frozen=True, eq=False)
class Benchmark(Result):
    runs: pd.DataFrame  # a row for each fit; its seconds and evaluations are those to the target, or inf
    errors: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Medians count a miss as infinitely slow."""
        return self.runs.groupby(["problem", "method"], sort=False, as_index=False).agg(
            runs=("seed", "size"),
            successes=("success", "sum"),
            seconds=("seconds", "median"),
            evaluations=("evaluations", "median"),
            best=("value", "min"),
            gap=("gap", "min"),
        )

    def __str__(self) -> str:
        table = self.to_frame()
        totals = [
            f"{method}: {(rows['successes'] > 0).sum()} of {len(rows)} problems solved, "
            f"in {rows['successes'].sum()} of {rows['runs'].sum()} runs."
            for method, rows in table.groupby("method", sort=False)
        ]
        meaning = (
            "Seconds and evaluations are medians to the target; gap is the best value minus the best known."
        )
        return f"{frame_text(table)}\n\n{paragraphs([meaning, *totals, *self.errors])}"


def find_problems(collection: Path) -> dict[str, Path]:
    """Problem files in the folder, and one in each folder below it, by name."""
    if not collection.is_dir():
        raise InputError(f"`{collection}` is not a folder")
    found: dict[str, Path] = {}
    for entry in sorted(collection.iterdir()):
        files = sorted(entry.iterdir()) if entry.is_dir() else [entry]
        files = [file for file in files if file.suffix.lower() in (".yaml", ".yml", ".omex", ".kin")]
        name = entry.name if entry.is_dir() else entry.stem
        if len(files) > 1:
            files = [file for file in files if file.stem in (name, "problem")] or files
        found |= {name if len(files) == 1 else f"{name}-{file.stem}": file for file in files}
    if not found:
        raise InputError(f"there are no PEtab or .kin problems in `{collection}` or the folders in it")
    return found


def read_targets(path: Path) -> dict[str, float]:
    table = read_table(path, expected=("problem", "value"))
    table.require("problem", "value")
    return {table.cell(row, "problem"): table.number(row, "value") for row in range(len(table))}


def choose(problems: Mapping[str, Path], prefixes: Sequence[str]) -> dict[str, Path]:
    for prefix in prefixes:
        if not any(name.startswith(prefix) for name in problems):
            raise InputError(
                Diagnostic(f"no problem's name starts with `{prefix}`", hint=suggestion(prefix, problems))
            )
    return {name: file for name, file in problems.items() if name.startswith(tuple(prefixes) or "")}


def _open(out: Path, trials: Trials, resume: bool) -> RunFolder:
    """Problems, methods and seeds may be added later; the budgets and the margin may not change."""
    if not (resume and is_run(out)):
        return RunFolder.create(out, "benchmark", (), asdict(trials))
    folder = RunFolder.open(out, "benchmark")
    for name in ("max_time", "max_evaluations", "margin"):
        if folder.settings.get(name) != plain(getattr(trials, name)):
            raise InputError(f"the benchmark in `{out}` has {name} = {folder.settings.get(name)}")
    return folder.with_settings(asdict(trials))


def _finished(problem: Problem, settings: Settings, path: Path) -> Fit | None:
    if not (is_run(path) and (path / RESULT).exists()):
        return None
    folder = RunFolder.open(path, "fit")
    folder.check_inputs(problem)
    found = folder.result(Fit)
    has_ended = found.status not in (Status.RUNNING, Status.INTERRUPTED)
    return found if has_ended and Settings.of(folder).target == settings.target else None


def _fit(problem: Problem, settings: Settings, workers: Workers, path: Path) -> Fit:
    found = _finished(problem, settings, path)
    if found and (path / REPORT).exists():
        return found
    found = found or fit_with(problem, settings, workers, path, resume=is_run(path))
    if found.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    RunFolder.open(path).save(found, [problem])
    return found


def _row(found: Fit | None, best: float, margin: float) -> dict[str, float]:
    value = found.value if found else math.inf
    reached = found.history[found.history["value"] <= best + margin] if found else pd.DataFrame()
    first = {
        name: float(reached[name].iloc[0]) if len(reached) else math.inf
        for name in ("seconds", "evaluations")
    }
    return {"value": value, "gap": value - best if found else np.nan, "success": len(reached) > 0, **first}


def run_benchmark(
    problems: Mapping[str, Path],
    targets: Mapping[str, float],
    trials: Trials,
    workers: WorkerChoice,
    out: Path,
    resume: bool,
    announce: Callable[[str], None],
) -> tuple[Benchmark, dict[tuple[str, str, int], Fit]]:
    """Fit from random starts, each fit in its own run folder. With no target the best value found is one."""
    common = Settings(max_time=trials.max_time, max_evaluations=trials.max_evaluations, start="random")
    for method in trials.methods:
        make_method(method, {})
    fits, rows, errors = {}, [], []
    with open_workers(workers) as pool:
        _open(out, trials, resume)
        for name, file in problems.items():
            target = targets[name] + trials.margin if name in targets else None
            runs, problem = list(product(trials.methods, range(trials.seeds))), None
            for method, seed in runs:
                settings = replace(common, method=method, seed=seed, target=target)
                try:
                    problem = problem or load(file)
                    found = fits[name, method, seed] = _fit(
                        problem, settings, pool, out / name / f"{method}-{seed}"
                    )
                    announce(f"{name}, {method}, seed {seed}: {found.value:.9g} in {found.seconds:.3g} s")
                except RatelawError as error:
                    errors.append(f"{name}: {error.diagnostics[0]}")
                    announce(errors[-1])
            least = min((fit.value for key, fit in fits.items() if key[0] == name), default=math.inf)
            rows += [
                {"problem": name, "method": method, "seed": seed}
                | _row(fits.get((name, method, seed)), targets.get(name, least), trials.margin)
                for method, seed in runs
            ]
    return Benchmark(pd.DataFrame(rows), tuple(dict.fromkeys(errors))), fits
