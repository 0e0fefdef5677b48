"""What to say about a statement that does not parse."""

import re
from dataclasses import replace

from lark import Token

from ratelaw.errors import Diagnostic, suggestion

_OPENERS = (
    *("import", "compartment", "species", "variable", "parameter", "let", "observable", "function"),
    *("algebraic", "when", "data", "noise", "prior", "constraint"),
    *("experiment", "set", "equilibrate", "at", "measure", "predict"),
)
_OPERATORS = {"+", "MINUS", "*", "/", "^", "RELATION", "and", "or", "("}
_TERMINALS = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a file name in double quotes",
    "ARROW": "`->`",
    "ARROWS": "`<->`",
    "PLUS_MINUS": "`+-`",
    "PRIME": "`'`",
    "$END": "the end of the line",
}
_HABITS = {
    "**": "a power is written `^`",
    "&&": "write `and`",
    "||": "write `or`",
    "//": "a comment starts with `#`",
    "=>": "an arrow is written `->`, and a comparison `>=`",
    "<=>": "write `<->`",
    "-->": "write `->`",
    "-=": "write `+=` and a negative amount",
}
_STRAYS = {'"': "the closing quotation mark is missing", "`": "the closing backquote is missing"}


def explain(tokens: list[Token], index: int, expected: set[str]) -> Diagnostic:
    """The parser stopped at `tokens[index]`, or past the end, where it could have taken `expected`."""
    first = tokens[0].value
    if index <= 1 and tokens[0].type == "NAME" and (index == len(tokens) or tokens[1].type != "STRAY"):
        if tokens[1:2] == ["="] and tokens[2:3] != [">"]:
            name = first.text
            hint = (
                f"write `parameter {name} = ...` for a constant, `observable {name} = ...` for what data "
                "measure, `let` for any other formula or, in an experiment, `set`"
            )
            return Diagnostic("a definition starts with a keyword", first.span, hint)
        if hint := suggestion(first.text, _OPENERS):
            return Diagnostic(f"unknown keyword `{first.text}`", first.span, hint)
    if index == len(tokens):
        if bracket := _open_bracket(tokens):
            return Diagnostic(f"this `{bracket}` is never closed", bracket.value.span)
        last = tokens[-1].value.span
        span = replace(last, column=last.column + last.length, length=1)
        return Diagnostic("the line ends too soon", span, _wanted(expected))
    token = tokens[index]
    shown = f"`{token.value.text}`" if token.isprintable() and token != "`" else f"character {str(token)!r}"
    hint = _unknown_start(tokens, index) or _habit(tokens, index, expected) or _wanted(expected)
    return Diagnostic(f"unexpected {shown}", token.value.span, hint)


def _open_bracket(tokens: list[Token]) -> Token | None:
    opened = []
    for token in tokens:
        if token in ("(", "["):
            opened.append(token)
        elif token in (")", "]"):
            opened.pop()
    return opened[-1] if opened else None


def _unknown_start(tokens: list[Token], index: int) -> str:
    """A hint for a state with an interval, as in `species A in [0, 1]`."""
    keyword, start = tokens[0], index - (tokens[index] == "[")
    if keyword not in ("species", "variable", "compartment") or tokens[start : start + 2] != ["in", "["]:
        return ""
    commas = (at for at in reversed(range(start)) if tokens[at] == "," and not _open_bracket(tokens[:at]))
    name = tokens[next(commas, 0) + 1]
    unknown = re.sub(r"\W", "_", name.value.text) + "_0"
    return (
        f"for an unknown initial value, write `parameter {unknown} in [low, high]` "
        f"and `{keyword} {name} = {unknown}`"
    )


def _habit(tokens: list[Token], index: int, expected: set[str]) -> str:
    """A hint for a spelling that other languages or paper allow."""
    token, before = tokens[index], tokens[index - 1] if index else ""
    here = "".join(tokens[index : index + 3])
    for habit, hint in _HABITS.items():
        if here.startswith(habit) or (len(before) < len(habit) and (before + here).startswith(habit)):
            return hint
    if token == "." and (
        dotted := re.fullmatch(r"(\w+)\.(\w+)", before + "".join(tokens[index : index + 2]))
    ):
        return f"the local parameter `{dotted[2]}` of an SBML reaction is written `{dotted[1]}_{dotted[2]}`"
    if token.type == "STRAY":
        return _STRAYS.get(token, "")
    if tokens[0] == "data" and "as" in expected:
        return "write `columns header as name`, with backquotes around a header that is not one word"
    if token == "not" and "NAME" in expected:
        return "to use it as a name, put it in backquotes"
    if token.type == "NAME" and (close := suggestion(token, sorted(filter(str.islower, expected - {"or"})))):
        return close
    if "*" in expected and (token.type in ("NAME", "NUMBER") or token == "("):
        return "an operator such as `*`, or a comma, is missing before it"
    if token.type == "NUMBER" and before == "," and index > 1 and tokens[index - 2].type == "NUMBER":
        return "the decimal mark is a point"
    if before == "0" and expected == {"NAME"}:
        return "for no species, leave that side empty"
    if token == "," and tokens[0] == "parameter" and "per" in expected:
        return "an interval holds for the whole line; start a new `parameter` line"
    if token == "=" and not expected.isdisjoint(("RELATION", ")", ":")):
        return "a comparison is written `==`"
    return ""


def _wanted(expected: set[str]) -> str:
    if "import" in expected:
        return "expected a keyword, a reaction or an equation"
    if {"NUMBER", "MINUS"} <= expected:
        return "expected a value"
    more = ["an operator"] if "*" in expected else []
    rest = expected - _OPERATORS if more else expected
    ordered = sorted(rest, key=lambda name: (name == "$END", name))
    *others, last = more + [_TERMINALS.get(name, f"`{name}`") for name in ordered]
    return f"expected {', '.join(others)} or {last}" if others else f"expected {last}"
