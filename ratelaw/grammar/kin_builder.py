"""The node for each rule of `kin.lark`, built as the parser reduces, so that nothing recurses."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lark import Token, Transformer, v_args

from ratelaw.errors import Diagnostic, InputError, Span
from ratelaw.grammar import syntax
from ratelaw.grammar.syntax import MAX_DEPTH, Expression, Options, Word


def join(first: Span, last: Span) -> Span:
    """From the start of one to the end of the other, or to the end of the line."""
    end = last.column + last.length if last.line == first.line else len(first.text.rstrip()) + 1
    return Span(first.file, first.line, first.column, end - first.column, first.text)


def _depth(inner: Sequence[Expression], span: Span) -> int:
    depth = 1 + max((getattr(node, "depth", 0) for node in inner), default=0)
    if depth > MAX_DEPTH:
        message = f"the expression is nested more than {MAX_DEPTH} deep"
        raise InputError(Diagnostic(message, replace(span, length=1), "name its parts with `let`"))
    return depth


def _with_words(method: Any, _rule: str, children: list[Any], _meta: None) -> Any:
    return method(*(child.value if isinstance(child, Token) else child for child in children))


@v_args(wrapper=_with_words)
class Builder(Transformer):
    """The value of each token that the parser is fed is a `Word`."""

    import_ = syntax.Import
    constraint = syntax.Constraint
    set = syntax.Set
    equilibrate = syntax.Equilibrate
    predict = syntax.Predict
    term = syntax.Term
    data = syntax.Data

    def many(self, *parts: Any) -> tuple[Any, ...]:
        return parts[::2]

    side = many

    def option(self, keyword: Word, *rest: Any) -> syntax.Option:
        last = rest[-1] if rest else keyword
        if isinstance(last, tuple):
            return syntax.Option(keyword, last, last[-1])
        return syntax.Option(keyword, (last,) if isinstance(last, Word) else (), last)

    def aliases(self, keyword: Word, aliases: tuple[syntax.Alias, ...]) -> syntax.Option:
        return syntax.Option(keyword, (), aliases[-1].name, aliases)

    def wide(self, keyword: Word, measured: Word, _by: Word, condition: Word) -> syntax.Option:
        return syntax.Option(keyword, (measured, condition), condition)

    def alias(self, header: Word, _as: Word, name: Word) -> syntax.Alias:
        return syntax.Alias(header, name)

    def options(self, *options: syntax.Option) -> Options:
        found: Options = {}
        for option in options:
            if found.setdefault(option.keyword.text, option) is not option:
                raise InputError(Diagnostic(f"`{option.keyword.text}` is given twice", option.keyword.span))
        return found

    def declaration(self, keyword: Word, items: Any, tail: Any = None) -> syntax.Declaration:
        interval, options = tail if isinstance(tail, tuple) else (None, tail or {})
        return syntax.Declaration(keyword, items, options, interval)

    def item(self, name: Word, *rest: Any) -> syntax.Item:
        return syntax.Item(name, rest[-1])

    def unset(self, _mark: Word) -> syntax.Unset:
        return syntax.Unset()

    def search(self, interval: syntax.Interval, options: Options) -> tuple[syntax.Interval, Options]:
        return interval, options

    def interval(self, *parts: Any) -> syntax.Interval:
        _, opening, lower, _, upper, closing = parts
        return syntax.Interval(lower, upper, join(opening.span, closing.span))

    def definition(self, keyword: Word, name: Word, _equals: Word, value: Expression) -> syntax.Definition:
        return syntax.Definition(keyword, name, value)

    def function(self, *parts: Any) -> syntax.Function:
        keyword, name, _, parameters, _, _, body = parts
        return syntax.Function(keyword, name, parameters or (), body)

    def rule(self, target: Word, mark: Word, *rest: Any) -> syntax.Rule:
        return syntax.Rule(mark, target, rest[-1], is_rate=mark.text != ":=")

    def algebraic(
        self, keyword: Word, left: Expression, _equals: Word, right: Expression
    ) -> syntax.Algebraic:
        return syntax.Algebraic(keyword, left, right)

    def reaction(self, *parts: Any) -> syntax.Reaction:
        name, reactants, arrow, products, kind, law = parts
        constants, rate = (law, None) if kind.text == "@" else ((), law)
        first = name or (reactants and (reactants[0].coefficient or reactants[0].species)) or arrow
        span = join(first.span, (law if rate else law[-1]).span)
        reversible = arrow.text not in ("->", "→")
        return syntax.Reaction(arrow, name, reactants, products, reversible, constants, rate, span)

    def label(self, name: Word, _colon: Word) -> Word:
        return name

    def event(self, *parts: Any) -> syntax.Event:
        name, keyword, trigger, options, _, changes = parts
        return syntax.Event(keyword, name, trigger, options, changes)

    def change(self, target: Word, operator: Word, value: Expression) -> syntax.Change:
        return syntax.Change(target, operator.text == "+=", value)

    def noise(self, keyword: Word, names: Any, _tilde: Word, law: syntax.Call) -> syntax.Noise:
        return syntax.Noise(keyword, names or (), law)

    def prior(self, keyword: Word, names: Any, _tilde: Word, law: syntax.Call, options: Any) -> syntax.Prior:
        return syntax.Prior(keyword, names, law, options)

    def experiment(self, keyword: Word, name: Word, options: Options, _brace: Word) -> syntax.Experiment:
        return syntax.Experiment(keyword, name, options, [])

    def timed(self, keyword: Word, times: Any, _colon: Word, changes: Any) -> syntax.Timed:
        return syntax.Timed(keyword, times, changes)

    def times(self, *parts: Any) -> syntax.Times:
        return syntax.Times(*parts[::2])

    def measure_around(self, *parts: Any) -> syntax.Measure:
        keyword, name, feature, _, value, _, half_width = parts
        return syntax.Measure(keyword, name, feature, value, half_width)

    def measure_within(self, *parts: Any) -> syntax.Measure:
        keyword, name, feature, _, value, interval = parts
        return syntax.Measure(keyword, name, feature, value, interval)

    def operation(self, *parts: Any) -> syntax.Operation:
        operands, span = parts[::2], join(parts[0].span, parts[-1].span)
        operators = tuple(word.text.replace("−", "-") for word in parts[1::2])
        return syntax.Operation(operators, operands, span, _depth(operands, span))

    def prefix(self, operator: Word, operand: Expression) -> syntax.Operation:
        span = join(operator.span, operand.span)
        return syntax.Operation((operator.text.replace("−", "-"),), (operand,), span, _depth([operand], span))

    def number(self, word: Word) -> syntax.Number:
        text = word.text.replace("−", "-").lower()
        value = float(text)
        if math.isinf(value) or (value == 0 and text.partition("e")[0].strip("0.")):
            message = f"`{word.text}` is outside the range of double-precision numbers"
            raise InputError(Diagnostic(message, word.span))
        return syntax.Number(value, word.span)

    def call(self, name: Word, _opening: Word, arguments: Any, closing: Word) -> syntax.Call:
        span = join(name.span, closing.span)
        return syntax.Call(name, arguments or (), span, _depth(arguments or (), span))

    def group(self, opening: Word, inner: Expression, closing: Word) -> Expression:
        return inner if isinstance(inner, Word) else replace(inner, span=join(opening.span, closing.span))
