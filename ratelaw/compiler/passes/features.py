"""Features as ordinary states, events and readings.

A call whose arguments hold other calls, such as `crossing(e, peak(e) / 2)`, needs their values first. So
an experiment's features become a list of stages, and each stage is one run that takes the results of
earlier ones as extra unknowns. Derivatives then follow from the chain rule.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import FEATURES, function_name, functions_in
from ratelaw.compiler.passes.jumps import may_jump
from ratelaw.compiler.passes.monitors import ONE, ZERO, Monitors
from ratelaw.compiler.passes.structure import Structure, in_dependency_order
from ratelaw.compiler.passes.values import with_values
from ratelaw.errors import Diagnostic, InputError, UnsupportedError, suggestion

#: A maximum is a peak if it exceeds the final value by this fraction; less may be integration error.
PROMINENCE = 1e-6


@dataclass(frozen=True, slots=True)
class Probe:
    """The result called `name` is a column at a time, provided that the column `check` is not 0."""

    name: str
    time: float
    column: int
    check: int
    complaint: str
    needs: tuple[str, ...]  # earlier results


@dataclass(frozen=True, slots=True)
class Stage:
    """One run. The unknowns of `problem` are the original ones, and then the results named in `inputs`."""

    problem: ir.Problem
    inputs: tuple[str, ...]
    columns: tuple[ir.Expr, ...]
    probes: tuple[Probe, ...]


@dataclass
class _Draft:
    """A stage that is still being added to."""

    monitors: Monitors
    columns: dict[ir.Expr, int] = field(default_factory=dict)
    probes: list[Probe] = field(default_factory=list)


def lower_features(
    problem: ir.Problem, experiment: str | None, features: Sequence[ir.Feature]
) -> tuple[list[Stage], list[str]]:
    """The stages for features of one experiment, in order, and the result that is each feature."""
    experiments = {e.name: e for e in problem.experiments}
    if experiment is not None and experiment not in experiments:
        message = f"there is no experiment `{experiment}`"
        raise InputError(Diagnostic(message, features[0].span, suggestion(experiment, experiments)))
    if experiment is None and experiments:
        problem = _outside_experiments(problem, features)
    lowering = _Lowering(problem, ir.Experiment("") if experiment is None else experiments[experiment])
    results = [lowering.result(feature) for feature in features]
    return lowering.stages(), results


def _outside_experiments(problem: ir.Problem, features: Sequence[ir.Feature]) -> ir.Problem:
    """Values that only experiments give are filled in, if the features neither use them nor need a run."""
    if any(functions_in(feature.expression) & FEATURES.keys() for feature in features):
        return problem
    structure = Structure(problem.model, problem.unknowns)
    names = sorted(set().union(*(ir.names_in(feature.expression) for feature in features)))
    kept = {*in_dependency_order(names, structure.needs_at_start), *(u.name for u in problem.unknowns)}
    changed = {name for experiment in problem.experiments for name, _ in experiment.periods[0].changes}
    unset = [name for name in changed - kept if structure.variables[name].initial is None]
    return with_values(problem, dict.fromkeys(unset, 1.0))


class _Lowering:
    """Each of `FEATURES` has a method of its name, which returns the symbol of its result."""

    def __init__(self, problem: ir.Problem, experiment: ir.Experiment) -> None:
        self._problem, self._experiment = problem, experiment
        self._structure = Structure(problem.model, problem.unknowns)
        self._done: dict[ir.Expr, ir.Expr] = {}
        self._depths: dict[str, int] = {}  # for each result, the number of stages that have to run before it
        # By depth, and whether it seeks a steady state: integrals never come to rest, so those run apart.
        self._drafts: dict[tuple[int, bool], _Draft] = {}

    def result(self, feature: ir.Feature) -> str:
        self._feature = feature
        value = self._lowered(feature.expression)
        if not (value.is_Symbol and value.name in self._depths):
            value = self._lowered(ir.call("initial", value))
        return value.name

    def stages(self) -> list[Stage]:
        stages = []
        for _, draft in sorted(self._drafts.items()):
            model, experiment = draft.monitors.attached(self._problem.model)
            inputs = tuple(sorted({name for probe in draft.probes for name in probe.needs}))
            model = replace(model, variables=(*model.variables, *map(ir.Variable, inputs)))
            unknowns = (
                *(replace(unknown, prior=None) for unknown in self._problem.unknowns),
                *(ir.Unknown(name, -math.inf, math.inf) for name in inputs),
            )
            problem = ir.Problem(model, unknowns, (experiment,))
            stages.append(Stage(problem, inputs, tuple(draft.columns), tuple(draft.probes)))
        return stages

    def _lowered(self, expression: ir.Expr) -> ir.Expr:
        """The expression with each call of a feature replaced by the symbol of its result."""
        if expression.args and expression not in self._done:
            arguments = [self._lowered(argument) for argument in expression.args]
            name = function_name(expression)
            if name in FEATURES:
                self._done[expression] = getattr(self, f"_{name}")(*arguments)
            else:
                same = tuple(arguments) == expression.args
                self._done[expression] = expression if same else expression.func(*arguments)
        return self._done.get(expression, expression)

    def _needs(self, arguments: Sequence[ir.Expr]) -> tuple[tuple[str, ...], int]:
        """The results that the arguments use, and the depth of the first stage that has them."""
        needs = tuple(sorted(set().union(*map(ir.names_in, arguments)) & self._depths.keys()))
        return needs, max((self._depths[name] + 1 for name in needs), default=0)

    def _draft(self, depth: int, steady: bool) -> _Draft:
        return self._drafts.setdefault((depth, steady), _Draft(Monitors(self._experiment)))

    def _monitors(self, *arguments: ir.Expr) -> Monitors:
        _, depth = self._needs(arguments)
        return self._draft(depth, steady=False).monitors

    def _probe(
        self, arguments: list[ir.Expr], time: float, value: ir.Expr, check: ir.Expr = ONE, complaint: str = ""
    ) -> ir.Expr:
        needs, depth = self._needs(arguments)
        draft = self._draft(depth, steady=time == math.inf)
        value_column, check_column = (draft.columns.setdefault(c, len(draft.columns)) for c in (value, check))
        name = f"<result {len(self._depths)}>"
        self._depths[name] = depth
        draft.probes.append(Probe(name, time, value_column, check_column, complaint, needs))
        return ir.symbol(name)

    @property
    def _end(self) -> float:
        until, feature = self._experiment.until, self._feature
        if until is None or not self._experiment.start < until < math.inf:
            hint = f"write `experiment {self._experiment.name or 'name'} until T`"
            raise InputError(Diagnostic(f"`{feature.name}` needs the end of the run", feature.span, hint))
        return until

    def _maximum(self, e: ir.Expr) -> tuple[ir.Expr, ir.Expr]:
        """A maximum just before a step in the formula itself would be missed, so steps are refused."""
        if may_jump(e, self._structure):
            message = f"`{self._feature.name}` seeks the extreme of a formula that may jump"
            hint = "write it with `min`, `max` or `abs`, or make the jump an event"
            raise UnsupportedError(Diagnostic(message, self._feature.span, hint))
        return self._monitors(e).maximum(e)

    def _initial(self, e: ir.Expr) -> ir.Expr:
        return self._probe([e], self._experiment.start, e)

    def _final(self, e: ir.Expr) -> ir.Expr:
        return self._probe([e], self._end, e)

    def _steady(self, e: ir.Expr) -> ir.Expr:
        return self._probe([e], math.inf, e)

    def _at(self, e: ir.Expr, time: ir.Expr) -> ir.Expr:
        start = self._experiment.start
        if time.is_Number:
            if not float(time) >= start:
                message = f"`{self._feature.name}` looks at a time before the start, {start:g}"
                raise InputError(Diagnostic(message, self._feature.span))
            return self._probe([e], float(time), e)
        at_start = ir.call("eq", ir.number(start), time)
        value, found = self._monitors(e, time).first(e, [ir.call("ge", ir.TIME, time)], at_start)
        return self._probe([e, time], self._end, value, found, "the time in `at` is outside the run")

    def _integral(self, e: ir.Expr) -> ir.Expr:
        return self._probe([e], self._end, self._monitors(e).integral(e))

    def _peak(self, e: ir.Expr) -> ir.Expr:
        return self._probe([e], self._end, ir.call("max", self._maximum(e)[0], e))

    def _trough(self, e: ir.Expr) -> ir.Expr:
        return self._probe([e], self._end, ir.call("min", -self._maximum(-e)[0], e))

    def _peak_time(self, e: ir.Expr) -> ir.Expr:
        height, time = self._maximum(e)
        return self._probe(
            [e], self._end, time, _prominent(height, e), "there is no peak before the run ends"
        )

    def _rise_time(self, e: ir.Expr) -> ir.Expr:
        height, time = self._maximum(e)
        rise = time - ir.number(self._experiment.start)
        check = ir.call("and", _prominent(height, e), ir.call("gt", rise, ZERO))
        return self._probe([e], self._end, rise, check, "there is no peak between the start and the end")

    def _crossing(self, e: ir.Expr, level: ir.Expr) -> ir.Expr:
        triggers = [ir.call("ge", e, level), ir.call("le", e, level)]
        time, found = self._monitors(e, level).first(ir.TIME, triggers, ir.call("eq", e, level))
        return self._probe([e, level], self._end, time, found, "the level is never reached")

    def _fall_time(self, e: ir.Expr, fraction: ir.Expr) -> ir.Expr:
        top, since, end = (self._lowered(ir.call(name, e)) for name in ("peak", "peak_time", "final"))
        level = end + fraction * (top - end)
        # A jump down from the peak comes at the peak's time, which two runs find only to their accuracy.
        after = ir.call("ge", ir.TIME, since - ir.number(PROMINENCE) * ir.call("abs", since))
        arguments = [e, fraction, top, since, end]
        time, found = self._monitors(*arguments).first(ir.TIME, [ir.call("le", e, level)], provided=after)
        return self._probe(arguments, self._end, time - since, found, "it does not fall that far")


def _prominent(height: ir.Expr, final: ir.Expr) -> ir.Expr:
    return ir.call("gt", height - final, ir.number(PROMINENCE) * ir.call("abs", height))
