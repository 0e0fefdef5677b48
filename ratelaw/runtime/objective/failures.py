"""Why an evaluation failed, in the modeller's terms."""

from collections.abc import Sequence

import numpy as np

from ratelaw.compiler import ir
from ratelaw.errors import Diagnostic, SimulationError
from ratelaw.runtime.objective.workspace import Workspace
from ratelaw.runtime.results import listed
from ratelaw.runtime.solver import records
from ratelaw.runtime.solver.records import Status

_INTEGRATION = {
    Status.RECORD_FULL: "the steps no longer fit in the memory set aside for them",
    Status.CANCELLED: "the evaluation was cancelled",
    Status.NOT_FINITE: "the value or the rate of `{state}` is not finite",
    Status.STEP_TOO_SMALL: "the steps shrank to nothing at `{state}` = {value:.6g}; it may be unbounded",
    Status.TOO_MANY_STEPS: "{max_steps} steps did not reach the next output; raise `max_steps`",
    Status.NO_STEADY_STATE: "there is no steady state; still moving: {moving}",
    Status.SINGULAR: "the algebraic rules are singular or have no solution for `{state}`",
    Status.EVENT_CASCADE: f"event `{{event}}` is in an endless cascade (over {records.MAX_CASCADE} at once)",
    Status.TOO_MANY_EVENTS: f"there are more than {records.MAX_EVENTS} events, the last of them `{{event}}`",
    Status.TOO_MANY_PENDING: "too many executions of event `{event}` are waiting at once",
    Status.BAD_DELAY: "the delay of event `{event}` is negative or not a number",
    Status.BAD_LAG: "the duration in a `delay` is negative or not a number",
    Status.CHATTER: "a condition on {switch} keeps switching back and forth",
    Status.BAD_GRADIENT: "the sensitivities are not finite",
}


def _listed(names: Sequence[str]) -> str:
    return listed(f"`{name}`" for name in names)


def _moving(workspace: Workspace) -> str:
    run = workspace.run
    history, names = run.history, workspace.plan.program.state_names
    rows = history.rows.reshape(-1, history.width)[:, : run.size]
    new, old = rows[history.head & history.mask], rows[(history.head - 1) & history.mask]
    change = np.abs(new - old) / (run.floors[: run.size] + run.rtol * np.abs(new))
    fastest = [names[i] for i in np.argsort(-change) if change[i] > 1e-3 * change.max()]
    return _listed(fastest) or "only the sensitivities or the events"


def _switch(workspace: Workspace) -> str:
    program = workspace.plan.program
    f = program.switches.functions
    columns = f.columns[(f.rows == workspace.run.culprit) & (f.columns < len(program.state_names))]
    return _listed([program.state_names[column] for column in columns]) or "time"


def failure(workspace: Workspace, measurements: Sequence[ir.Measurement] = ()) -> SimulationError:
    """The error for the workspace's last evaluation."""
    run, plan = workspace.run, workspace.plan
    status, culprit = Status(run.status), run.culprit
    if status is Status.OVERFLOW:
        return SimulationError("the objective is too large for a floating-point number")
    if status is Status.OUTSIDE_PRIOR:
        unknown = plan.unknowns[culprit]
        return SimulationError(Diagnostic(f"the prior of `{unknown.name}` rules out its value", unknown.span))
    if status is Status.BAD_GRADIENT and culprit < 0:
        return SimulationError(f"the derivative by `{plan.unknowns[-1 - culprit].name}` is not finite")
    if status in (Status.BAD_OBSERVABLE, Status.BAD_NOISE):
        index = plan.order[culprit]
        measurement, (value, noise) = measurements[index], run.values[2 * index : 2 * index + 2]
        what = f"`{measurement.observable}` at time {measurement.time:g}"
        if status is Status.BAD_NOISE:
            message = f"the noise of {what} is {noise:.6g}, but must be positive and finite"
        else:
            message = f"{what} is {value:.6g}" + ", which has no logarithm" * bool(np.isfinite(value))
        return SimulationError(Diagnostic(message, measurement.span))

    states, events = plan.program.state_names, plan.program.events
    cause = _INTEGRATION[status].format(
        state=states[culprit] if culprit < len(states) else "",
        value=run.z[culprit],
        event=events[culprit].name if culprit < len(events) else "",
        max_steps=run.max_steps,
        moving=_moving(workspace) if status is Status.NO_STEADY_STATE else "",
        switch=_switch(workspace),
    )
    where = f" of experiment `{name}`" if (name := plan.experiments[run.experiment]) else ""
    return SimulationError(f"the integration{where} failed at time {run.time:.6g}: {cause}")
