"""Fit the classic case studies from random starts, with no budget: each run stops by its own rule.

python benchmarks/fits.py [pinene hiv three-step three-step-published boehm] [--method NAME] [--seeds N]
"""

import numpy as np
import studies

import ratelaw
from ratelaw.runtime.results import text_table


def cases(data):
    """For each: how to load it, the value to reach, the seeds, and any true values."""
    truth = studies.table(data, "three-step-pathway", "parameters").set_index("parameter")["nominal"]
    boehm = data / "petab-benchmarks" / "Boehm_JProteomeRes2014" / "Boehm_JProteomeRes2014.yaml"
    return {
        "pinene": (lambda: ratelaw.load(studies.ROOT / "examples" / "pinene.kin"), 19.87225, 20, None),
        "hiv": (lambda: studies.hiv(data), 0.01962, 10, None),
        "three-step": (lambda: ratelaw.load(studies.ROOT / "examples" / "three-step.kin"), 1e-9, 5, truth),
        "three-step-published": (lambda: studies.three_step(data), 2.63e-7, 5, truth),
        "boehm": (lambda: ratelaw.load(boehm), 138.2225, 10, None),
    }


def main():
    parser = studies.parser(__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--stop", action="store_true", help="stop each run at the value to reach")
    arguments, rows = parser.parse_args(), []
    known = cases(arguments.data)
    for name in arguments.names or known:
        load, goal, seeds, truth = known[name]
        problem, target = load(), goal if arguments.stop else None
        fits = [
            ratelaw.fit(problem, arguments.method, seed, arguments.workers, target=target, start="random")
            for seed in range(arguments.seeds or seeds)
        ]
        needed = [min(f.history["evaluations"][f.history["value"] <= goal], default=np.inf) for f in fits]
        values = [f.value for f in fits]
        error = np.nan if truth is None else max((f.parameters / truth - 1).abs().max() for f in fits)
        whole = np.median([(f.evaluations, f.seconds) for f in fits], axis=0)
        reached = f"{np.isfinite(needed).sum()}/{len(fits)}"
        rows.append([name, reached, min(values), max(values), np.median(needed), max(needed), *whole, error])
    header = ["problem", "reached", "best", "worst", "evaluations to reach", "at most", "in all", "seconds"]
    print(text_table([*header, "largest relative error"], rows, 8))


if __name__ == "__main__":
    main()
