"""The syntax of the formulas in PEtab tables."""

from dataclasses import replace
from functools import cache
from importlib.resources import files

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from ratelaw.errors import Diagnostic, InputError, Span

Node = Tree | Token


@cache
def _parser() -> Lark:
    return Lark(files(__package__).joinpath("petab.lark").read_text(encoding="utf-8"), parser="lalr")


def parse_formula(text: str, cell: Span) -> Node:
    try:
        return _parser().parse(text)
    except UnexpectedCharacters as error:
        found, start = error.char, error.pos_in_stream or 0
    except UnexpectedToken as error:
        found, start = str(error.token), error.token.start_pos or 0
    if not found:
        raise InputError(Diagnostic("the formula ends too early", cell))
    raise InputError(
        Diagnostic(f"unexpected `{found}` in the formula", within(cell, text, start, len(found)))
    )


def within(cell: Span, text: str, start: int, length: int) -> Span:
    """The place of a part of a cell's text, or of the cell if quotation marks have shifted it."""
    if cell.column and cell.text.startswith(text, cell.column - 1):
        return replace(cell, column=cell.column + start, length=length)
    return cell
