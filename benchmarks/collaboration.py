"""The figures of docs/collaboration.md: python benchmarks/collaboration.py [CASE ...]"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import ratelaw
from ratelaw.runtime.collaborate.answers import interval_text
from ratelaw.runtime.collaborate.dataset import Dataset
from ratelaw.runtime.collaborate.knowledge import Aim, Goal
from ratelaw.runtime.collaborate.sampling import Sampler
from ratelaw.runtime.collaborate.settings import Clock, Settings
from ratelaw.runtime.collaborate.surrogates import map_solutions, sample_design
from ratelaw.runtime.features import Features

EXAMPLES = Path(__file__).parents[1] / "examples"
BOEHM = "petab-benchmarks/Boehm_JProteomeRes2014/Boehm_JProteomeRes2014.yaml"

#: Each may be this factor above or below its published value.
CALCIUM_RANGE = 1.25
CALCIUM_UNKNOWNS = {
    **{"K_1": 5, "k_e": 0.006, "k_a": 0.017, "k_d": 0.15, "k_deg": 1.25, "alpha": 2.781e-5},
    **{"K_c": 0.4, "a_2": 0.2, "d_5": 0.0823, "eta_1": 575, "k_p": 0.03},
}
CALCIUM_DOSES = (25, 50, 100, 250, 500, 1000)
CALCIUM_FEATURES = {"height": "peak(C) - initial(C)", "rise": "rise_time(C)", "fall": "fall_time(C, 0.05)"}
CALCIUM_NOISE, CALCIUM_BOUND = 0.05, 0.1  # both relative; the noise is uniform


def report(label, analysis, problem, *arguments, **options):
    """Run an analysis, verify its certificate against the problem, and print one line."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = analysis(problem, *arguments, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    if analysis is ratelaw.predict:
        found = f"outer {interval_text(*result.outer)}, inner {interval_text(*result.inner, outwards=False)}"
    else:
        found = f"{interval_text(result.lower, result.upper)} {result.verdict}"
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**30 if sys.platform == "darwin" else 2**20
    )
    check = ratelaw.verify(result, problem)
    print(
        f"{label}: {found}; {result.evaluations} evaluations, {wall:.1f} s, {cpu:.1f} s of CPU, "
        f"peak {memory:.2f} GiB; certificate {'valid' if check.valid else check.failures}",
        flush=True,
    )
    return result


def cubic_decay(data, workers):
    problem = ratelaw.load(EXAMPLES / "cubic-decay.kin")
    report("cubic decay", ratelaw.consistency, problem, tolerance=0.005, workers=workers)
    report("cubic decay, sign only", ratelaw.consistency, problem, sign_only=True, workers=workers)
    report("cubic decay, absolute", ratelaw.consistency, problem, "absolute", workers=workers)


def spring(data, workers):
    problem = ratelaw.load(EXAMPLES / "spring.kin")
    report("spring", ratelaw.predict, problem, "peak_velocity", 0.002, workers=workers)
    report("spring, one box", ratelaw.predict, problem, "peak_velocity", max_boxes=1, workers=workers)


def cell_division(data, workers):
    problems = [ratelaw.load(EXAMPLES / f"cell-division{ending}.kin") for ending in ("", "-feedback")]
    report("cell division", ratelaw.consistency, problems[0], workers=workers)
    options = {"degree": 3, "order": 3, "norm": "max", "max_boxes": 1}
    report("cell division, cubics and sums of squares", ratelaw.consistency, problems[0], **options)
    print(ratelaw.discriminate(problems, workers=workers))


def gri_mech(data, workers):
    problem = ratelaw.load(data / "case-studies/gri-mech-3/gri-mech-3.json")
    result = report("GRI-Mech", ratelaw.consistency, problem, tolerance=0.05, workers=workers)
    print(result.limits.query("kind == 'unit'").head(3), result.widening, sep="\n")
    print(report("GRI-Mech, vector", ratelaw.consistency, problem, "vector", 0.002, workers=workers).widening)
    report(
        "GRI-Mech, trust region", ratelaw.consistency, problem, "absolute", width=0.08, method="trust-region"
    )
    report("GRI-Mech, defaults", ratelaw.consistency, problem, workers=workers)


def dlr_syng(data, workers):
    problem = ratelaw.load(data / "case-studies/dlr-syng/dlr-syng.json")
    report("DLR-SynG", ratelaw.consistency, problem, workers=workers)


def boehm(data, workers):
    problem = ratelaw.load(data / BOEHM)
    report("Boehm, sign only", ratelaw.consistency, problem, sign_only=True, workers=workers)
    report("Boehm, defaults", ratelaw.consistency, problem, workers=workers)


def _calcium_problem(path, model, features, values=None, desensitised=True):
    """With no values, the features are predictions, from which data can be made."""
    lines = ["# Synthetic data, made from the model itself.", f'import "{model.resolve().as_posix()}"']
    for name, value in CALCIUM_UNKNOWNS.items():
        interval = f"{value} in [{value / CALCIUM_RANGE}, {value * CALCIUM_RANGE}] log"
        lines.append(f"parameter {name} = {interval if desensitised or name != 'k_p' else 0}")
    measured = iter(() if values is None else values)
    for dose in CALCIUM_DOSES:
        lines += [f"experiment dose_{dose} until 600 {{", f"set L = {dose}"]
        for name, feature in features.items():
            if (value := next(measured, None)) is None:
                lines.append(f"predict {name}_{dose}: {feature}")
            else:
                lines.append(f"measure {name}_{dose}: {feature} = {value} +- {CALCIUM_BOUND * value}")
        lines.append("}")
    path.write_text("\n".join(lines) + "\n")
    return ratelaw.load(path)


def _calcium_problems(data, features):
    """The data are synthetic: the model's features at a hidden point of the box, with noise."""
    model, random = data / "case-studies/calcium/lemon2003.xml", np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        source = _calcium_problem(Path(folder, "source.kin"), model, features).ir
        hidden = [np.log10(u.nominal * CALCIUM_RANGE ** random.uniform(-1, 1)) for u in source.unknowns]
        values = Features(source, source.predictions)(hidden).values
        values = values * (1 + CALCIUM_NOISE * random.uniform(-1, 1, len(values)))
        return (
            _calcium_problem(Path(folder, "no-desensitisation.kin"), model, features, values, False),
            _calcium_problem(Path(folder, "full.kin"), model, features, values),
        )


def calcium(data, workers):
    for features in (CALCIUM_FEATURES, CALCIUM_FEATURES | {"final": "final(C)"}):
        problems = _calcium_problems(data, features)
        print(f"calcium, synthetic data on {', '.join(features)}; {len(CALCIUM_UNKNOWNS)} unknowns")
        report("full model, trust region", ratelaw.consistency, problems[1], method="trust-region")
        ranking = ratelaw.discriminate(problems, workers=workers)
        print(ranking)
        for candidate in ranking.candidates:
            check = ratelaw.verify(candidate.consistency, problems[candidate.position])
            print(f"{candidate.name}: certificate {'valid' if check.valid else check.failures}")


def error_estimates(data, workers):
    """The largest residual at many fresh points over the estimated error, which should be below 1."""
    random = np.random.default_rng(1)
    for label, problem, boxes, cuts, count in (
        ("spring", ratelaw.load(EXAMPLES / "spring.kin"), 20, 6, 200),
        ("cell division", ratelaw.load(EXAMPLES / "cell-division-feedback.kin"), 50, 8, 400),
        ("calcium", _calcium_problems(data, CALCIUM_FEATURES)[1], 6, 5, 600),
        ("Boehm", ratelaw.load(data / BOEHM), 30, 30, 1000),
    ):
        dataset, ratios = Dataset(problem.ir, Settings()), []
        goal, n = Goal.of(dataset.knowledge, Aim.RELATIVE), len(dataset.unknowns)
        for _ in range(boxes):
            box, sampler = dataset.knowledge.box, Sampler(dataset, goal, Clock(None))
            for _ in range(random.integers(cuts)):
                box = box.halves(random.integers(n))[random.integers(2)]
            sample_design(sampler, box, random)
            surrogates, _ = map_solutions(sampler, box, sorted(set(goal.rows.tolist())), random)
            # A third each in the interior, on faces and near corners.
            points = np.clip(random.uniform(-1, 1, (count, n)) * random.choice([1, 2, 50], (count, 1)), -1, 1)
            values = np.array([dataset.evaluate(x, goal.rows, fine=True).values for x in box.decoded(points)])
            ratios += [
                np.nanmax(abs(values[:, k] - s.polynomial(points))) / s.error for k, s in surrogates.items()
            ]
        print(
            f"{label}, {n} unknowns: {sum(r > 1 for r in ratios)} of {len(ratios)} estimates exceeded; "
            f"median ratio {np.median(ratios):.2f}, largest {max(ratios):.2f}",
            flush=True,
        )


CASES = {
    case.__name__.replace("_", "-"): case
    for case in (cubic_decay, spring, cell_division, gri_mech, dlr_syng, calcium, boehm, error_estimates)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the folder of data sets")
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    if unknown := set(given.cases) - CASES.keys():
        parser.error(f"there is no case {min(unknown)}")
    for name in given.cases or CASES:
        CASES[name](given.data, given.workers)
