"""POETs on the test functions of its paper, beside NSGA-II, and on the hybrid cybernetic network.

python benchmarks/pareto.py [functions hcm] [--peers ENVIRONMENT] [--evaluations N] [--seeds N]
"""

from pathlib import Path

import numpy as np
import studies
from pareto_functions import FUNCTIONS, distance

import ratelaw
from ratelaw.runtime.results import text_table


def functions(arguments):
    rows, budget = [], arguments.evaluations or 10_000
    for name, (function, lower, upper, constraints, _) in FUNCTIONS.items():
        fronts = [
            ratelaw.ensemble(function, lower, upper, seed, budget, constraints=constraints)
            for seed in range(arguments.seeds)
        ]
        members = np.vstack([front.parameters for front in fronts])
        feasible = all(min(constraint(x)) >= 0 for constraint in constraints for x in members)
        distances = [distance(name, front.objectives) for front in fronts]
        peer = [[np.nan] * 2]
        if arguments.peers:
            peer = studies.run_peer(arguments.peers, "pymoo_fronts.py", name, budget, arguments.seeds)
        size = len(members) // len(fronts)
        rows.append([name, size, str(feasible), np.mean(distances), max(distances), *np.mean(peer, axis=0)])
    print(f"Distance from the true front in % of its extent: {arguments.seeds} seeds, {budget} evaluations")
    print(
        text_table(["function", "members", "feasible", "mean", "worst", "NSGA-II", "all its points"], rows, 2)
    )


def hcm(arguments):
    problem, rows = studies.hcm(arguments.data), []
    mean = studies.hcm_data(arguments.data).groupby("time")[list("ABCX")].mean()
    data = mean.to_numpy().T.ravel()
    # Once A is used up, data and band are zero but for the errors of two integrations.
    slack = np.repeat(1e-4 * mean.max().to_numpy(), len(mean))
    for seed in range(arguments.seeds):
        front = ratelaw.ensemble(
            problem,
            seed=seed,
            max_evaluations=arguments.evaluations,
            start="random",
            workers=arguments.workers,
        )
        bands = front.simulate(mean.index, list("ABCX"), experiment="set1")
        covered = ((bands["lower"] - slack <= data) & (data <= bands["upper"] + slack)).sum()
        least = front.objectives.sum(axis=1).min()
        rows.append(
            [seed, len(front.ranks), least, *front.objectives.min(), f"{covered}/{len(data)}", front.seconds]
        )
    print("The authors' ensemble: least sum 78.635, least objectives 0.0819, 0.0286, 0.0307, 0.1290")
    print(
        text_table(
            ["seed", "members", "least sum", *front.objectives, "means in the 95 % band", "seconds"], rows, 5
        )
    )


def main():
    parser = studies.parser(__doc__)
    parser.add_argument("parts", nargs="*", default=["functions", "hcm"])
    parser.add_argument("--peers", type=Path, help="an environment with pymoo")
    parser.add_argument("--evaluations", type=int)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    for part in arguments.parts:
        {"functions": functions, "hcm": hcm}[part](arguments)


if __name__ == "__main__":
    main()
