"""Time AMICI on one PEtab problem, in the peers' environment, and print the result as JSON.

Usage: amici_time.py PROBLEM.yaml FOLDER < request.json

The request has `ids`, and either `x` (the point to time) or `random` (points whose failures are counted).
Times are `cpu_time_total`, in ms: the time in AMICI's core, without its Python layer.
"""

import json
import logging
import sys
import time
from pathlib import Path

import amici.sim.sundials as sundials
import numpy as np
from amici.sim.sundials.petab import v1
from amici_build import imported

TOLERANCE = 1e-8
MAX_STEPS = 50_000  # between two measurements, as in ratelaw
GRADIENTS = {"forward": sundials.SensitivityMethod.forward, "adjoint": sundials.SensitivityMethod.adjoint}


class Simulator:
    def __init__(self, yaml, folder, ids):
        self.problem, self.model = imported(yaml, folder)
        self.ids = ids
        conditions = self.problem.get_simulation_conditions_from_measurement_df()
        common = {
            "amici_model": self.model,
            "petab_problem": self.problem,
            "simulation_conditions": conditions,
        }
        self.mapping = v1._parameter_mapping.create_parameter_mapping(scaled_parameters=True, **common)
        self.edatas = v1.create_edatas(**common)
        # AMICI's first choice for the sensitivities of a steady state needs a regular Jacobian.
        self.model.set_steady_state_sensitivity_mode(
            sundials.SteadyStateSensitivityMode.integrateIfNewtonFails
        )

    def __call__(self, x, rtol=TOLERANCE, atol=TOLERANCE, gradient=None, seconds=0.0):
        solver = self.model.create_solver()
        solver.set_relative_tolerance(rtol)
        solver.set_absolute_tolerance(atol)
        solver.set_max_steps(MAX_STEPS)
        solver.set_max_time(seconds)
        if gradient:
            solver.set_sensitivity_order(sundials.SensitivityOrder.first)
            solver.set_sensitivity_method(GRADIENTS[gradient])
            solver.set_return_data_reporting_mode(sundials.RDataReporting.likelihood)
        used = self.mapping.free_symbols
        result = v1.simulate_petab(
            self.problem,
            amici_model=self.model,
            solver=solver,
            problem_parameters={name: value for name, value in zip(self.ids, x, strict=True) if name in used},
            scaled_parameters=True,
            scaled_gradients=True,
            parameter_mapping=self.mapping,
            edatas=self.edatas,
        )
        result["ms"] = sum(rdata.cpu_time_total for rdata in result["rdatas"])
        return result

    def fastest(self, x, **settings):
        """The quickest of up to 20 runs within two seconds."""
        deadline, runs = time.perf_counter() + 2, []
        while not runs or (len(runs) < 20 and time.perf_counter() < deadline):
            runs.append(self(x, **settings))
        return min(runs, key=lambda run: run["ms"])


def residuals(result):
    return np.concatenate([np.ravel(rdata.res) for rdata in result["rdatas"]])


def timed(simulate, x):
    value, tight = simulate.fastest(x), simulate(x, rtol=1e-11, atol=1e-13)
    if not np.isfinite(tight["llh"]):
        tight = simulate(x, rtol=1e-10, atol=1e-10)
    answer = {
        "value_ms": value["ms"],
        "nllh": -value["llh"],
        "value_error": float(np.linalg.norm(residuals(value) - residuals(tight))),
        "gradients": {},
    }
    seconds = 0.0  # no limit; the second method is given up once it is clearly the slower
    for method in ("adjoint", "forward"):
        result = simulate.fastest(x, gradient=method, seconds=seconds)
        if np.isfinite(result["llh"]) and result["sllh"]:
            gradient = [-result["sllh"].get(name, 0.0) for name in simulate.ids]
            answer["gradients"][method] = {"ms": result["ms"], "gradient": gradient}
            seconds = 1.0 + 2e-3 * result["ms"]
    return answer


def work_precision(simulate, x, tolerances):
    tight = residuals(simulate(x, rtol=1e-12, atol=1e-14))
    runs = [simulate.fastest(x, rtol=tolerance, atol=tolerance) for tolerance in tolerances]
    return [{"ms": run["ms"], "error": float(np.linalg.norm(residuals(run) - tight))} for run in runs]


def failures(simulate, points):
    runs = [(run["llh"], run["ms"]) for run in map(simulate, points)]
    return {"failed": [not np.isfinite(llh) for llh, _ in runs], "ms": [ms for _, ms in runs]}


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    request = json.load(sys.stdin)
    simulator = Simulator(*map(Path, sys.argv[1:]), request["ids"])
    if "random" in request:
        answer = failures(simulator, request["random"])
    elif "tolerances" in request:
        answer = work_precision(simulator, request["x"], request["tolerances"])
    else:
        answer = timed(simulator, request["x"])
    print("\n" + json.dumps(answer))
