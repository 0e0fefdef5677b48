"""The share of a fit of Boehm that is not spent in the model, and that 1 and 2 workers agree.

    python benchmarks/driver_share.py [--evaluations 20000]

The fit is run once as usual. It is then repeated, point for point, with the trust region returning to
Python for each evaluation, so that the solver's calls can be timed alone. All else counts as the driver's:
the trust region's linear algebra, the method, the threads. Times are the least of five CPU times.
"""

import time
from unittest import mock

import studies

import ratelaw
from ratelaw.runtime.estimate.cost import ProblemCost
from ratelaw.runtime.estimate.descent import Descent
from ratelaw.runtime.objective import workspace

REPEATS = 5


def main():
    parser = studies.parser(__doc__)
    parser.add_argument("--evaluations", type=int, default=20_000)
    arguments = parser.parse_args()
    name = "Boehm_JProteomeRes2014"
    problem = ratelaw.load(arguments.data / "petab-benchmarks" / name / f"{name}.yaml")

    def fit(workers=1):
        return ratelaw.fit(problem, workers=workers, max_evaluations=arguments.evaluations, start="random")

    in_model, wholes, models = [], [], []
    solver, trust_region = workspace.EVALUATE, Descent._trust_region

    def timed(run):
        began = time.thread_time()
        solver(run)
        in_model.append(time.thread_time() - began)

    def through_python(task, cost, objective, *rest):
        with mock.patch.object(ProblemCost, "derivatives", lambda _: objective.value_gradient_curvature):
            return trust_region(task, cost, objective, *rest)

    parallel = fit(2)
    for _ in range(REPEATS):
        began = time.process_time()
        serial = fit()
        wholes.append(time.process_time() - began)
        in_model.clear()
        with (
            mock.patch.object(workspace, "EVALUATE", timed),
            mock.patch.object(Descent, "_trust_region", through_python),
        ):
            assert fit().x.tolist() == serial.x.tolist() and len(in_model) == serial.evaluations
        models.append(sum(in_model))
    print(
        f"{serial.evaluations} evaluations in {min(wholes):.2f} s, of which {min(models):.2f} s in the model"
    )
    print(f"the driver's share: {100 * (1 - min(models) / min(wholes)):.1f} %")
    print("the same point on 1 and 2 workers:", serial.x.tolist() == parallel.x.tolist())


if __name__ == "__main__":
    main()
