"""What is known beside the tables: priors, constraints, and measured and predicted features."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import FEATURES, function_name
from ratelaw.compiler.ir.problem import PRIOR_FAMILIES
from ratelaw.compiler.readers.kin.experiments import Plan
from ratelaw.compiler.readers.kin.expressions import Context, Translator
from ratelaw.compiler.readers.kin.scope import Kind, Scope, fault, only
from ratelaw.grammar import syntax

_PRIORS = {name.replace("-", "_"): family for name, family in PRIOR_FAMILIES.items()}


def add_priors(
    scope: Scope,
    translate: Translator,
    lines: Sequence[syntax.Prior],
    unknowns: dict[str, ir.Unknown],
    copies: Mapping[str, Sequence[str]],
    searched: Collection[str],
) -> None:
    """A prior on a per-experiment unknown holds for each of its `copies`.

    `searched` has every name declared with an interval, even one that had an error.
    """
    for line in lines:
        with scope.checking():
            prior = _prior(translate, scope, line)
            for word in line.names:
                scope.expect(word, [Kind.PARAMETER], "only unknown parameters have priors")
                if word.text not in searched and word.text not in unknowns:
                    hint = "give it an interval to make it an unknown"
                    raise fault(f"`{word.text}` is known, so it cannot have a prior", word.span, hint)
                for name in filter(unknowns.__contains__, copies.get(word.text, [word.text])):
                    scope.claim("given a prior", replace(word, text=name))
                    unknowns[name] = replace(unknowns[name], prior=prior)


def _prior(translate: Translator, scope: Scope, line: syntax.Prior) -> ir.Prior:
    call, name = line.distribution, line.distribution.function.text
    if name not in _PRIORS:
        raise scope.unknown("prior distribution", call.function, _PRIORS, f"there are {', '.join(_PRIORS)}")
    family = _PRIORS[name]
    if len(call.arguments) != len(family.arguments):
        raise fault(f"this prior is written {name}({', '.join(family.arguments)})", call.span)
    values = tuple(translate.number(argument, "an argument of a prior") for argument in call.arguments)
    if not family.accepts(values):
        raise fault(f"this prior needs {family.requirement}", call.span)
    return ir.Prior(name.replace("_", "-"), values, "scaled" in line.options, "truncated" in line.options)


def constraints(
    scope: Scope,
    translate: Translator,
    lines: Sequence[syntax.Constraint],
    plans: Collection[Plan],
    per_experiment: set[str],
) -> tuple[ir.Constraint, ...]:
    """A constraint on per-experiment unknowns holds in each experiment that has them all."""
    found = []
    for line in lines:
        with scope.checking():
            for expression in _inequalities(scope, translate, line.condition):
                shared = ir.names_in(expression) & per_experiment
                for name in sorted(ir.names_in(expression) - shared):
                    if behind := sorted(scope.reach([name], at_start=True) & per_experiment):
                        message = f"`{name}` depends on `{behind[0]}`, which differs between experiments"
                        hint = f"write the constraint in terms of `{behind[0]}` itself"
                        raise fault(message, line.condition.span, hint)
                renamings = [
                    {ir.symbol(name): ir.symbol(plan.copies[name]) for name in shared}
                    for plan in plans
                    if shared and shared <= plan.copies.keys()
                ]
                if shared and not renamings:
                    raise fault("no experiment has all the unknowns of this constraint", line.condition.span)
                found += [
                    ir.Constraint(expression.xreplace(new), line.condition.span) for new in renamings or [{}]
                ]
    return tuple(found)


def _inequalities(scope: Scope, translate: Translator, condition: syntax.Expression) -> Iterator[ir.Expr]:
    if not (isinstance(condition, syntax.Operation) and {*condition.operators} <= {"<", "<=", ">", ">="}):
        hint = "write `a <= b`; for an equality, define one parameter by the others"
        raise fault("a constraint is an inequality", condition.span, hint)
    sides = [translate(operand) for operand in condition.operands]
    for side, node in zip(sides, condition.operands, strict=True):
        names = sorted(ir.names_in(side) & scope.kinds.keys()) + ["time"] * side.has(ir.TIME)
        if others := [name for name in names if not scope.is_parameter(name)]:
            raise fault(f"a constraint can use only parameters, and `{others[0]}` is not one", node.span)
    for relation, (left, right) in zip(condition.operators, pairwise(sides), strict=True):
        yield right - left if relation.startswith("<") else left - right


class FeatureBuilder:
    def __init__(self, scope: Scope, translate: Translator, per_experiment: set[str]) -> None:
        self._scope, self._translate, self._per_experiment = scope, translate, per_experiment
        self.units: list[ir.Unit] = []
        self.predictions: list[ir.Feature] = []

    def add(self, statements: Sequence[syntax.Statement], experiment: str | None) -> None:
        timed = {change.target.text for line in only(syntax.Timed, statements) for change in line.changes}
        for line in statements:
            with self._scope.checking():
                if isinstance(line, syntax.Measure):
                    self.units.append(self._unit(line, self._feature(line, experiment, timed)))
                elif isinstance(line, syntax.Predict):
                    self.predictions.append(self._feature(line, experiment, timed))

    def _feature(
        self, line: syntax.Measure | syntax.Predict, experiment: str | None, timed: set[str]
    ) -> ir.Feature:
        scope, span = self._scope, line.feature.span
        expression = self._translate(line.feature, Context(features=True))
        scope.claim("used for a feature", line.name)
        outside, needs_run = _outside_features(expression)
        for name in sorted(outside):
            behind = scope.reach([name]) - scope.formulas.keys()
            if any(_moves(scope, other) for other in behind) or behind & {ir.TIME.name, *timed}:
                shown = name.strip("<>")
                hint = f"say which value is meant, as in at({shown}, 10) or peak({shown})"
                raise fault(f"`{shown}` changes during a run", span, hint)
        if experiment is None and (needs_run or scope.reach(outside, at_start=True) & self._per_experiment):
            hint = "put the line in `experiment name { ... }`"
            raise fault(f"`{line.name.text}` needs an experiment", line.name.span, hint)
        return ir.Feature(line.name.text, expression, experiment, line.name.span)

    def _unit(self, line: syntax.Measure, feature: ir.Feature) -> ir.Unit:
        number, bounds = self._translate.number, line.bounds
        value = None if line.value is None else number(line.value, "a measured value")
        if isinstance(bounds, syntax.Interval):
            lower, upper = number(bounds.lower, "a bound"), number(bounds.upper, "a bound")
            if lower > upper:
                raise fault("the lower bound is above the upper bound", bounds.span)
            value = (lower + upper) / 2 if value is None else value
            if not lower <= value <= upper:
                raise fault("the measured value is outside its bounds", bounds.span)
            return ir.Unit(feature, value, lower, upper)
        assert value is not None
        half_width = number(bounds, "an uncertainty")
        if half_width < 0:
            raise fault("an uncertainty cannot be negative", bounds.span)
        return ir.Unit(feature, value, value - half_width, value + half_width)


def _moves(scope: Scope, name: str) -> bool:
    """A constant species keeps its amount, so its concentration follows the size of its compartment."""
    variable = scope.variables.get(name)
    if variable is None:
        return False
    compartment = None if variable.is_amount else scope.variables.get(variable.compartment or "")
    return not variable.constant or (compartment is not None and not compartment.constant)


def _outside_features(expression: ir.Expr) -> tuple[set[str], bool]:
    """The names, with time, that have to stand for one number, and whether any feature is called."""
    names, needs_run, pending = set(), False, [(expression, False)]
    while pending:
        node, inside = pending.pop()
        if function_name(node) in FEATURES:
            needs_run = True
            # Only the first argument is followed through the run; a time or a level is one number.
            pending += [(argument, index == 0) for index, argument in enumerate(node.args)]
        elif node.is_Symbol and not inside:
            names.add(node.name)
        else:
            pending += [(argument, inside) for argument in node.args]
    return names, needs_run
