"""The two large problems of the DOPS paper: coagulation (148 unknowns) and CHO B4 (117).

    python benchmarks/large_fits.py [coagulation cho] [--methods dops auto ...] [--trials N]

All starts are random. `auto` runs until it reaches the published J or `--max-time`; the other methods get
4000 evaluations. Coagulation is trained on E1 and E5; its other three experiments are predictions. The
error of an experiment is sqrt(SSE / n) / max(data). The scaled error is J over that of the best of 40 random
points: the swarm that DOPS starts with.
"""

import numpy as np
import studies

import ratelaw

EXPERIMENTS = ["E1", "E2", "E3", "E4", "E5"]


def errors(problem, parameters):
    try:
        rows = problem.evaluate(parameters).simulations.groupby("experiment")
    except ratelaw.SimulationError:
        return [np.nan] * len(EXPERIMENTS)
    return [np.sqrt((part["residual"] ** 2).mean()) / part["measurement"].max() for _, part in rows]


def run(name, arguments):
    if name == "coagulation":
        problem, factor, constant, goal = studies.coagulation(arguments.data, ["E1", "E5"]), 0.5, 0.0, 1.8e4
        everything = studies.coagulation(arguments.data, EXPERIMENTS)
    else:
        (problem, constant), factor, goal = studies.cho(arguments.data), 2.0, 45.718
    print(
        f"{name}: J = {factor * (problem.evaluate().value - constant):.6g} at the nominal values", flush=True
    )
    swarms = [
        ratelaw.fit(problem, "dops", seed, arguments.workers, max_evaluations=40, start="random")
        for seed in range(arguments.trials)
    ]
    initial = np.array([factor * (swarm.value - constant) for swarm in swarms])
    for method in arguments.methods:
        limits = {"max_evaluations": 4000}
        if method == "auto":
            limits = {"max_time": arguments.max_time, "target": goal / factor + constant}
        fits = [
            ratelaw.fit(problem, method, seed, arguments.workers, start="random", **limits)
            for seed in range(arguments.trials)
        ]
        costs = np.array([factor * (found.value - constant) for found in fits])
        print(
            f"  {method}: J median {np.median(costs):.5g}, from {costs.min():.5g} to {costs.max():.5g}; "
            f"mean scaled error {np.mean(costs / initial):.2g}; "
            f"{(costs <= goal).sum()} of {len(fits)} below {goal:g}; median "
            f"{np.median([f.evaluations for f in fits]):.0f} evaluations, "
            f"{np.median([f.seconds for f in fits]):.1f} s",
            flush=True,
        )
        if name == "coagulation":
            mean = np.mean([errors(everything, found.parameters) for found in fits], axis=0)
            print(
                "    mean error:", *(f"{e} {value:.3f}" for e, value in zip(EXPERIMENTS, mean, strict=True))
            )


def main():
    parser = studies.parser(__doc__)
    parser.add_argument("names", nargs="*", default=["coagulation", "cho"])
    parser.add_argument("--methods", nargs="+", default=["auto", "dops", "msdops", "dds", "de", "annealing"])
    parser.add_argument("--trials", type=int, default=25)
    parser.add_argument("--max-time", type=float, default=300)
    arguments = parser.parse_args()
    for name in arguments.names:
        run(name, arguments)


if __name__ == "__main__":
    main()
