"""The figures of docs/identifiability.md.

    python benchmarks/identifiability.py exact      intervals and a design beside their closed forms
    python benchmarks/identifiability.py coverage   of the three kinds of interval, on synthetic data
    python benchmarks/identifiability.py cases      alpha-pinene, HIV proteinase and coagulation
    python benchmarks/identifiability.py pypesto --peers FOLDER   all profiles of Boehm, beside pyPESTO's
    python benchmarks/identifiability.py bachmann   all profiles of Bachmann: time and memory

The exit status is 1 if a result is wrong. Times are only reported.
"""

import argparse
import itertools
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import small_models as small
import studies

import ratelaw
from ratelaw.runtime.problem import Problem

#: The reactions of the coagulation model that lack a reactant in every experiment.
SILENT = [1, 2, *range(5, 11), *range(17, 23), *range(108, 138), *range(139, 149)]


def exact(options: argparse.Namespace) -> bool:
    misses = {}
    later = "experiment default until 8 { predict later: at(A, 8) }"
    for label, sigma in (("known noise", 0.4), ("sum of squares", None)):
        errors = []
        for seed in range(20):
            data = small.decay_data(seed, count=12, sigma=0.4)
            problem, expected = (
                small.problem_of(small.DECAY + later, data),
                small.decay_intervals(data, sigma, 8),
            )
            found = ratelaw.profile(problem, names=expected.index, noise=sigma, workers=options.workers)
            errors.append((found.intervals / expected - 1).abs().to_numpy().max())
        misses[f"decay, {label}, 20 data sets: ends beside brute force, relative"] = np.max(errors)
    problem = small.problem_of(small.LINE, small.line_data(0))
    found = ratelaw.profile(problem, noise=small.SIGMA)
    fisher = ratelaw.identify(problem, found.parameters, noise=small.SIGMA)
    misses["line: profile beside Fisher, in half-widths"] = small.worst_miss(
        found.intervals, fisher.intervals
    )
    decay = small.problem_of("parameter k = 0.4 in [0.01, 10]\nspecies A = 1\nA -> @ k")
    chosen = ratelaw.design(decay, times=np.arange(1001) / 100).chosen["time"][0]
    misses[f"design: time {chosen:g} beside 1/k = 2.5, relative"] = abs(chosen / 2.5 - 1)
    print("\n".join(f"{label}: {miss:.2g}" for label, miss in misses.items()))
    return all(miss < 0.01 for miss in misses.values())


def coverage(options: argparse.Namespace) -> bool:
    truth, hits = pd.Series(small.DECAY_TRUTH), []
    for seed in range(options.sets):
        problem = small.problem_of(small.DECAY, small.decay_data(seed))
        profiles = ratelaw.profile(problem, workers=options.workers)
        best = profiles.parameters
        results = {
            "Fisher": ratelaw.identify(problem, best),
            "profile": profiles,
            "bootstrap": ratelaw.bootstrap(
                problem, best, samples=options.samples, seed=seed, workers=options.workers
            ),
        }
        hits.append(
            pd.DataFrame({kind: truth.between(*r.intervals.T.to_numpy()) for kind, r in results.items()})
        )
    shares = 100 * sum(frame.astype(int) for frame in hits) / options.sets
    print(f"Per cent of {options.sets} data sets whose 95 % interval holds the truth:\n{shares}")
    return bool(((shares >= 92) & (shares <= 98)).all(axis=None))


def alarms(options: argparse.Namespace) -> bool:
    """How often the warning on residuals is given for a right model, and for one of the wrong order."""
    noises = {
        "no noise": "",
        "stated noise": f"noise A ~ normal({small.SIGMA})",
        "fitted noise": "parameter s = 0.1 in [0.001, 10]\nnoise A ~ normal(s)",
    }
    models = {"right": small.DECAY, "wrong": small.DECAY.replace("A -> @ k", "A -> rate k * A^2")}
    shares = pd.DataFrame(0.0, list(noises), list(models))
    for (noise, line), (model, text) in itertools.product(noises.items(), models.items()):
        template = small.problem_of(text + line, small.decay_data(0)).ir
        for seed in range(options.sets):
            pairs = zip(template.measurements, small.decay_data(seed)["A"].tolist(), strict=True)
            problem = Problem(replace(template, measurements=tuple(replace(m, value=v) for m, v in pairs)))
            notes = ratelaw.identify(problem, ratelaw.fit(problem, "local", workers=1)).notes
            shares.loc[noise, model] += 100 * any("residuals" in note for note in notes) / options.sets
    print(f"Per cent of {options.sets} data sets with a warning:\n{shares}")
    return bool((shares["right"] <= 1).all())


def cases(options: argparse.Namespace) -> bool:
    pinene = ratelaw.load(studies.ROOT / "examples" / "pinene.kin")
    optimum = studies.table(options.data, "alpha-pinene", "parameters")["optimum"]
    point = dict(zip(pinene.objective().ids, optimum, strict=True))
    results = [ratelaw.identify(pinene, point), ratelaw.profile(pinene, point, workers=options.workers)]
    print("Alpha-pinene", *results, sep="\n\n")

    point = studies.table(options.data, "hiv-proteinase", "parameters").set_index("parameter")[
        "refined_point"
    ]
    hiv = ratelaw.identify(studies.hiv(options.data), point)
    print("\nHIV proteinase", *hiv.groups, sep="\n")

    verdicts = ratelaw.identify(studies.coagulation(options.data, ["E1", "E2", "E3", "E4", "E5"])).verdicts
    idle, silent = set(verdicts.index[verdicts == "no effect"]), {f"k{number}" for number in SILENT}
    print(f"\nCoagulation: {len(idle & silent)} of the {len(silent)} silent constants have no effect.")
    print(f"So have {sorted(idle - silent)}.\n{verdicts.value_counts().to_string()}")
    return (
        all(set(result.verdicts) == {"identifiable"} for result in results)
        and any({"k22", "k42"} <= set(group.members) for group in hiv.groups)
        and silent <= idle
    )


def _timed_profiles(yaml: Path, options: argparse.Namespace):
    """The problem is compiled, and the solver loaded, before the clock starts."""
    problem = ratelaw.load(yaml)
    ratelaw.profile(problem, max_time=1e-9)
    wall, cpu = time.perf_counter(), time.process_time()
    found = ratelaw.profile(problem, names=options.names, workers=options.workers)
    return found, time.perf_counter() - wall, time.process_time() - cpu


def _yaml(data: Path, name: str) -> Path:
    return data / "petab-benchmarks" / name / f"{name}.yaml"


def pypesto(options: argparse.Namespace) -> bool:
    if options.peers is None:
        raise SystemExit("give the peers' environment with --peers")
    if options.workers != 1:
        raise SystemExit("both run on one core: pyPESTO's workers need an AMICI that was built with HDF5")
    yaml = _yaml(options.data, "Boehm_JProteomeRes2014")
    found, wall, cpu = _timed_profiles(yaml, options)
    build = options.peers / "builds" / yaml.stem
    peer = studies.run_peer(options.peers, "pypesto_profiles.py", yaml, build)
    theirs = pd.DataFrame(peer["intervals"], ["lower", "upper"]).T.loc[found.intervals.index]
    print(found.to_frame().join(theirs.add_prefix("pyPESTO ")).to_string())
    agree = (np.isfinite(theirs) == np.isfinite(found.intervals)).all(axis=1)
    difference = (found.intervals / theirs - 1).abs().max(axis=None)
    print(f"{agree.sum()} of {len(agree)} verdicts agree; ends differ by at most {100 * difference:.2g} %")
    for label, ours, other in (("wall", wall, peer["wall"]), ("CPU", cpu, peer["cpu"])):
        print(f"{label}, {options.workers} workers: {ours:.2f} s against {other:.1f} s, {other / ours:.0f}x")
    return bool(agree.all())


def bachmann(options: argparse.Namespace) -> bool:
    found, wall, cpu = _timed_profiles(_yaml(options.data, "Bachmann_MSB2011"), options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
    print(found, found.verdicts.value_counts().to_string(), sep="\n\n")
    print(f"{wall:.0f} s on {options.workers} workers, {cpu:.0f} s of CPU, at most {peak:.0f} MiB")
    return "incomplete" not in set(found.verdicts)


def main() -> int:
    figures = {figure.__name__: figure for figure in (exact, coverage, alarms, cases, pypesto, bachmann)}
    parser = studies.parser(__doc__)
    parser.add_argument("figure", choices=figures)
    parser.add_argument("--peers", type=Path, help="the environment that has pyPESTO, AMICI and Fides")
    parser.add_argument("--sets", type=int, default=500, help="data sets, for `coverage` and `alarms`")
    parser.add_argument("--samples", type=int, default=400, help="of each bootstrap, for `coverage`")
    parser.add_argument("--names", nargs="+", help="profile only these unknowns")
    options = parser.parse_args()
    return int(not figures[options.figure](options))


if __name__ == "__main__":
    sys.exit(main())
