"""From the text of a `.kin` file to its syntax tree."""

import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files

from lark import Lark, Token, UnexpectedToken

from ratelaw.errors import MAX_ERRORS, Diagnostic, InputError, Span
from ratelaw.grammar import syntax
from ratelaw.grammar.kin_builder import Builder
from ratelaw.grammar.kin_messages import explain

MAX_CHARACTERS = 8 * 2**20

_MAX_READINGS = 8  # of one statement, with different keywords taken as names
_CONTINUING = {",", "+", "-", "−", "*", "/", "^"}
_ONLY_INSIDE = (syntax.Set, syntax.Equilibrate)
_INSIDE = (*_ONLY_INSIDE, syntax.Timed, syntax.Data, syntax.Measure, syntax.Predict)


@cache
def _lark() -> Lark:
    return Lark(
        files(__package__).joinpath("kin.lark").read_text(encoding="utf-8"),
        parser="lalr",
        lexer="basic",
        start=["statement", "layout"],
        keep_all_tokens=True,
        transformer=Builder(),
    )


@cache
def _spellings() -> dict[str, str]:
    """The text of each keyword and punctuation mark, by the name of its terminal."""
    return {each.name: each.pattern.value for each in _lark().terminals if each.pattern.type == "str"}


@cache
def _keywords() -> frozenset[str]:
    return frozenset(filter(str.isalpha, _spellings().values()))


def spell(name: str) -> str:
    """The name as a file can write it in any place: in backquotes, unless it is an ordinary word."""
    plain = re.fullmatch(r"[^\W\d]\w*", name) and name not in _keywords()
    return name if plain else f"`{name}`"


def parse(text: str, file: str) -> syntax.File:
    if len(text) > MAX_CHARACTERS:
        message = f"the file is longer than the limit of {MAX_CHARACTERS} characters"
        raise InputError(Diagnostic(message, Span(file)))
    top: list[syntax.Statement] = []
    errors: list[Diagnostic] = []
    unread: set[str] = set()
    body, brace = top, None
    for tokens in _statements(_tokens(text, file)):
        if len(errors) >= MAX_ERRORS:
            break
        first, last = tokens[0].value, tokens[-1].value
        if tokens[0] == "}":
            if brace is None:
                errors.append(Diagnostic("this `}` closes nothing", first.span))
            body, brace = top, None
            continue
        try:
            statement = _statement(tokens)
        except InputError as error:
            errors.extend(error.diagnostics)
            unread.update(token.value.text for token in tokens)
            statement = None
        if tokens[-1] == "{":
            if brace is not None:
                errors.append(_unclosed(brace))
            body, brace = [], last.span
            if isinstance(statement, syntax.Experiment):
                top.append(statement)
                body = statement.body
        elif statement is not None:
            misplaced = _misplaced(statement, first.span, inside=brace is not None)
            errors.extend(misplaced)
            # A declaration in the wrong place still counts, so that its uses are not errors too.
            (top if misplaced else body).append(statement)
    if brace is not None and len(errors) < MAX_ERRORS:
        errors.append(_unclosed(brace))
    return syntax.File(tuple(top), tuple(errors), frozenset(unread))


def _unclosed(brace: Span) -> Diagnostic:
    return Diagnostic("this `{` is never closed", brace, "end the experiment with `}`")


def _misplaced(statement: syntax.Statement, span: Span, inside: bool) -> list[Diagnostic]:
    if inside and not isinstance(statement, _INSIDE):
        hint = "an experiment holds `set`, `equilibrate`, `at`, `data`, `measure` and `predict`"
        return [Diagnostic("this line belongs outside the experiment", span, hint)]
    if not inside and isinstance(statement, _ONLY_INSIDE):
        message = f"`{statement.keyword.text}` belongs inside an experiment"
        return [Diagnostic(message, span, "put it in `experiment name { ... }`")]
    return []


def _tokens(text: str, file: str) -> list[Token]:
    lines = text.split("\n")
    tokens = list(_lark().lex(text))
    for token in tokens:
        line, column = token.line or 0, token.column or 0
        quoted = token.type == "STRING" or (token.type == "NAME" and token[0] == "`")
        span = Span(file, line, column, len(token), lines[line - 1])
        token.value = syntax.Word(token[1:-1] if quoted else str(token), span, quoted)
    return tokens


def _statements(tokens: list[Token]) -> Iterator[list[Token]]:
    """A line goes on inside brackets and after a comma or an arithmetic operator."""
    # Only a bracket that is closed joins lines: one that is not would swallow the rest of the file.
    opened, closing = [], {}
    for index, token in enumerate(tokens):
        if token in ("(", "["):
            opened.append(index)
        elif token in (")", "]") and opened:
            closing[opened.pop()] = index
    current: list[Token] = []
    joined_until = 0
    for index, token in enumerate(tokens):
        joined_until = max(joined_until, closing.get(index, 0))
        if token == "\n":
            brace_follows = tokens[index + 1 : index + 2] == ["{"]
            if index < joined_until or brace_follows or (current and current[-1] in _CONTINUING):
                continue
        if token not in ("\n", ";", "}"):
            current.append(token)
        if token in ("\n", ";", "{", "}") and current:
            yield current
            current = []
        if token == "}":
            yield [token]
    if current:
        yield current


def _statement(tokens: list[Token]) -> syntax.Statement:
    """A keyword is a keyword where the statement can be read so, and otherwise a name."""
    readings: list[frozenset[int]] = [frozenset()]
    furthest, expected = -1, set[str]()
    for as_names in readings:
        parser = _lark().parse_interactive(start="statement")
        index = 0
        try:
            for index, token in enumerate(tokens):
                # `not - x` would have two readings, so `not` alone is always the operator.
                if token in _keywords() and token != "not":
                    choices = parser.choices()
                    if index in as_names or token.type not in choices:
                        token = Token("NAME", token.value)
                    elif "NAME" in choices and len(readings) < _MAX_READINGS:
                        readings.append(as_names | {index})
                parser.feed_token(token)
            index += 1
            return parser.feed_eof(tokens[-1])
        except UnexpectedToken:
            if not as_names or index > furthest + 1:  # one more token is no sign of a better reading
                furthest, expected = index, {_spellings().get(name, name) for name in parser.accepts()}
    raise InputError(explain(tokens, furthest, expected))
