"""Lists of changes and the times at which they are made, for events and experiments alike."""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import TypeVar

from ratelaw.compiler import ir
from ratelaw.compiler.readers.kin.expressions import Translator
from ratelaw.compiler.readers.kin.scope import Scope, fault
from ratelaw.errors import Span
from ratelaw.grammar import syntax

MAX_REPEATS = 10_000

T = TypeVar("T")


def check_free(scope: Scope, target: syntax.Word) -> None:
    if target.text in scope.formulas:
        raise fault(f"`{target.text}` follows a formula at all times, so it cannot be set", target.span)


def simultaneous(
    scope: Scope,
    translate: Translator,
    changes: Iterable[syntax.Change],
    target_of: Callable[[syntax.Word], str],
) -> tuple[tuple[str, ir.Expr], ...]:
    """The new value of each target. Doses to one target add up."""
    values: dict[str, ir.Expr] = {}
    replaced = set()
    for change in changes:
        with scope.checking():
            value = translate(change.value)
            name = target_of(change.target)
            check_free(scope, change.target)
            if name in replaced or (name in values and not change.adds):
                raise fault(f"`{name}` is changed twice at the same moment", change.target.span)
            if change.adds:
                value += values.get(name, ir.symbol(name))
            else:
                replaced.add(name)
            values[name] = value
    return tuple(values.items())


def schedule(
    scope: Scope,
    translate: Translator,
    lines: Sequence[syntax.Timed],
    moment: Callable[[syntax.Expression], T],
    from_number: Callable[[float], T],
) -> dict[T, tuple[Span, list[syntax.Change]]]:
    """The changes due at each time, with the place that first names it.

    `moment` reads a time as it is written, and `from_number` gives the same for the later times of a series.
    """
    due: dict[T, tuple[Span, list[syntax.Change]]] = {}
    for line in lines:
        named: set[T] = set()
        for times in line.times:
            with scope.checking():
                moments = [moment(times.first)]
                if times.last and times.step:
                    moments += map(from_number, _repeats(translate, times.first, times.last, times.step))
                if not named.isdisjoint(moments):
                    raise fault("this line names the same time twice", times.first.span)
                named.update(moments)
                for when in moments:
                    due.setdefault(when, (times.first.span, []))[1].extend(line.changes)
    return due


def _repeats(
    translate: Translator, first: syntax.Expression, last: syntax.Expression, step: syntax.Expression
) -> list[float]:
    """The times after the first, in exact arithmetic: three steps of 0.1 are the 0.3 of a data table."""
    start, end, size = (_fraction(translate.number(node, "a repeated time")) for node in (first, last, step))
    if size <= 0:
        raise fault("the step has to be positive", step.span)
    if end < start:
        raise fault("the last time is before the first", last.span)
    count = (end - start) // size
    if count >= MAX_REPEATS:
        raise fault(f"this is more than the limit of {MAX_REPEATS} times", step.span)
    return [float(start + index * size) for index in range(1, count + 1)]


def _fraction(value: float) -> Fraction:
    """The fraction that the writer meant by this float."""
    simple = Fraction(value).limit_denominator(10**6)  # such as 1/24
    return simple if float(simple) == value else Fraction(repr(value))
