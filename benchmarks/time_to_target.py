"""Median time to come within 1.92 of the best known value, beside pyPESTO with AMICI and fides.

    python benchmarks/time_to_target.py --peers ENVIRONMENT [NAME ...] [--seeds 5] [--cap 300] [--out FILE]

Each fit runs on one core, from random starts, and compilation is not timed for either tool. Finished fits
are kept in `--out`, so the script goes on where it stopped. A fit that misses counts as taking the cap;
if that is the peer's median, the ratio is a lower bound.
"""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import studies

import ratelaw
from ratelaw.runtime.estimate.benchmark import BEST_KNOWN, choose, find_problems, read_targets
from ratelaw.runtime.results import text_table

NAMES = ["Boehm", "Sneyd", "Elowitz", "Brannmark", "Weber", "Zheng"]


def ours(file, target, cap, seed):
    found = ratelaw.fit(ratelaw.load(file), seed=seed, workers=1, max_time=cap, target=target, start="random")
    if found.status is type(found.status).INTERRUPTED:
        raise KeyboardInterrupt
    return {"seconds": found.seconds if found.value <= target else None, "best": found.value}


def main():
    parser = studies.parser(__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument(
        "--peers", type=Path, required=True, help="an environment with pypesto, amici and fides"
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cap", type=float, default=300, help="seconds for each fit")
    parser.add_argument("--out", type=Path, default=Path("time-to-target.jsonl"))
    arguments, rows = parser.parse_args(), []
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    collection, cap = arguments.data / "petab-benchmarks", arguments.cap
    lines = arguments.out.read_text().splitlines() if arguments.out.exists() else []
    done = {tuple(key): record for key, record in map(json.loads, lines)}

    def timed(tool, name, run, seed):
        if (key := (tool, name, cap, seed)) not in done:
            done[key] = run(seed)
            with arguments.out.open("a") as file:
                print(json.dumps([key, done[key]]), file=file)
        return done[key]["seconds"] or np.inf

    for name, file in choose(find_problems(collection), arguments.names).items():
        target, seeds = read_targets(collection / BEST_KNOWN)[name] + 1.92, range(arguments.seeds)
        build = arguments.peers / "builds" / name
        peer = partial(studies.run_peer, arguments.peers, "pypesto_fit.py", file, build, target, cap)
        own = [timed("ratelaw", name, partial(ours, file, target, cap), seed) for seed in seeds]
        with ThreadPoolExecutor(arguments.workers) as pool:  # the peer's fits, each in a process of its own
            theirs = list(pool.map(partial(timed, "pypesto", name, peer), seeds))
        mine, other = np.median(own), np.median(theirs)
        ratio = "-" if mine == np.inf else f"{'> ' * bool(other == np.inf)}{min(other, cap) / mine:.1f}"
        rows.append([name, int(np.isfinite(own).sum()), mine, int(np.isfinite(theirs).sum()), other, ratio])
    print(f"{arguments.seeds} seeds, at most {cap:g} s each")
    print(text_table(["problem", "reached", "seconds", "pyPESTO reached", "seconds", "ratio"], rows, 3))


if __name__ == "__main__":
    main()
