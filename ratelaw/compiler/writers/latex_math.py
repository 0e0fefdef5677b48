r"""Expressions of the IR as LaTeX that TeX can break into lines. Users' text never becomes a command.

TeX breaks a formula after an operator, but not inside `\frac`, `\left ... \right`, a power or `cases`.
So each piece carries an estimate of its width, and one that would not fit a line is set without them.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.ir.expressions import function_name, split_fraction
from ratelaw.compiler.ir.numbers import number_text
from ratelaw.compiler.writers.identifiers import ascii_name

_WIDEST = 64  # letters in a piece that cannot be broken; a line holds about 85
_MOST_CASES = 12  # `cases` cannot be split between pages
_LONGEST_RUN = 24  # letters of a name between two places where it may be broken

_GREEK = {letter: ascii_name(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"}
_GREEK |= {"ε": "varepsilon", "ς": "varsigma"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "_#$%&{}"},
    **{sign: f"\\mbox{{{sign}}}" for sign in "-'[]@;"},
    # Only the typewriter font has all of ASCII.
    **{sign: rf"\mbox{{\ttfamily\char{ord(sign)}}}" for sign in '\\^~"`'},
    **{"ß": r"\mbox{\ss}", "ø": r"\mbox{\o}", "Ø": r"\mbox{\O}", "°": r"{{}^\circ}", " ": "~"},
}
_INFIX = {
    **{"lt": "<", "le": r"\le", "gt": ">", "ge": r"\ge", "eq": "=", "ne": r"\ne"},
    **{"and": r"\land", "or": r"\lor", "xor": r"\oplus"},
}
_BRACKETS = {"abs": ("|", "|"), "floor": (r"\lfloor", r"\rfloor"), "ceil": (r"\lceil", r"\rceil")}
_HEADS = {"not": r"\lnot", "gamma": r"\Gamma", "log": r"\ln", "rate_of": r"\frac{d}{dt}"}


@dataclass(frozen=True, slots=True)
class Piece:
    tex: str
    width: int  # roughly, in letters

    def __add__(self, other: "Piece") -> "Piece":
        return Piece(self.tex + other.tex, self.width + other.width)


def _joined(separator: Piece, pieces: Sequence[Piece]) -> Piece:
    width = sum(piece.width for piece in pieces) + separator.width * (len(pieces) - 1)
    return Piece(separator.tex.join(piece.tex for piece in pieces), width)


def _enclosed(inner: Piece, opening: str = "(", closing: str = ")") -> Piece:
    left, right = (r"\left", r"\right") if inner.width <= _WIDEST else (r"\Bigl", r"\Bigr")
    return Piece(f"{left}{opening} {inner.tex} {right}{closing}", inner.width + 3)


def _character(character: str) -> str:
    """For math mode. What the standard fonts lack is spelled out, or given by its code point."""
    if character in _GREEK:
        return rf"{{\{_GREEK[character]}}}"
    if character in _SIGNS:
        return _SIGNS[character]
    if character.isascii() and character.isprintable():
        return character if character.isalnum() else f"{{{character}}}"  # the braces drop operators' spaces
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\mbox{{\{_ACCENTS[marks[0]]}{{{letter}}}}}"
    if (spelled := ascii_name(character)).isalpha():
        return rf"\mbox{{\itshape {spelled}}}"
    return rf"\mbox{{\scriptsize[U+{ord(character):04X}]}}"


def upright(text: str) -> Piece:
    """Letter for letter. A long text may be broken."""
    text = unicodedata.normalize("NFKC", text)
    length = _LONGEST_RUN if len(text) > 2 * _LONGEST_RUN else len(text) or 1
    runs = ("".join(map(_character, text[k : k + length])) for k in range(0, len(text), length))
    width = sum(1.4 if character.isupper() else 1 if character.isascii() else 3 for character in text)
    return Piece(r"\allowbreak".join(rf"\mathrm{{{run}}}" for run in runs), math.ceil(width))


def prose(text: str) -> str:
    """For text mode."""
    plain = re.compile(r"[A-Za-z0-9(),./:+]{1,40}")
    return " ".join(word if plain.fullmatch(word) else f"${upright(word).tex}$" for word in text.split())


def _subscripted(name: str) -> Piece:
    """A short ending after the only underscore, or the digits at the end, is a subscript."""
    match = re.fullmatch(r"([^_]+)_([^_]{1,8})", name) or re.fullmatch(r"([^_]*[^\W\d_])([0-9]+)", name)
    stem, index = match.groups() if match else (name, "")
    piece = upright(stem)
    if len(stem) == 1 and name != "t":  # a lone t would read as time
        piece = Piece(_character(unicodedata.normalize("NFKC", stem)[0]), piece.width)
    return piece + Piece(f"_{{{upright(index).tex}}}", len(index)) if index else piece


def number(value: float) -> Piece:
    if not math.isfinite(value):
        return Piece(r"\mathrm{NaN}" if math.isnan(value) else "-" * (value < 0) + r"\infty", 4)
    digits, _, exponent = number_text(value).partition("e")
    if not exponent:
        return Piece(digits, len(digits))
    power = Piece(f"10^{{{int(exponent)}}}", 5)
    return power if digits == "1" else Piece(rf"{digits} {{\times}} ", len(digits) + 2) + power


class Typesetter:
    """Of `names` that would look alike, as `k1` and `k_1` do, each is set letter for letter."""

    def __init__(self, names: Iterable[str]) -> None:
        looks = {name: _subscripted(name) for name in names}
        counts = Counter(piece.tex for piece in looks.values())
        self._names = {name: upright(name) if counts[p.tex] > 1 else p for name, p in looks.items()}

    def name(self, name: str) -> Piece:
        return self._names[name]

    def formula(self, expression: Expr) -> Piece:
        if expression.is_Symbol:
            return Piece("t", 1) if expression == ir.TIME else self.name(expression.name)
        if expression.is_Add:
            return self._sum(expression.as_ordered_terms())
        if name := function_name(expression):
            return self._call(name, expression.args)
        if expression.is_Mul or expression.is_Pow or expression.is_Rational:
            return self._term(expression)
        return number(float(expression) if expression.is_extended_real else math.nan)

    def fraction(self, above: Piece, below: Piece) -> Piece:
        if (width := max(above.width, below.width)) <= _WIDEST:
            return Piece(rf"\frac{{{above.tex}}}{{{below.tex}}}", width + 1)
        return _joined(Piece(r" \mathbin{\Big/} ", 3), [above, _enclosed(below)])

    def _sum(self, terms: Iterable[Expr]) -> Piece:
        first, *rest = sorted(map(self.formula, terms), key=lambda term: term.tex.startswith("-"))
        signed = [term if term.tex.startswith("-") else Piece("+ ", 1) + term for term in rest]
        return _joined(Piece(" ", 2), [first, *signed])

    def _term(self, term: Expr) -> Piece:
        coefficient, rest = term.as_coeff_Mul()
        sign, size = Piece("-", 1) if coefficient.is_negative else Piece("", 0), abs(coefficient)
        top, bottom = size.as_numer_denom() if size.is_Rational else (size, ir.number(1))
        above, below = split_fraction(rest)
        above, below = ([f for f in side if f != 1] for side in ([top, *above], [bottom, *below]))
        if not below:
            return sign + self._product(above)
        numerator, denominator = (
            self.formula(side[0]) if len(side) == 1 else self._product(side) for side in (above, below)
        )
        if max(numerator.width, denominator.width) > _WIDEST:
            numerator = self._product(above)  # with no fraction bar, a sum needs its brackets
        return sign + self.fraction(numerator, denominator)

    def _product(self, factors: list[Expr]) -> Piece:
        return _joined(Piece(r" \cdot ", 2), list(map(self._factor, factors))) if factors else number(1)

    def _factor(self, factor: Expr) -> Piece:
        if factor.is_Number:
            return number(float(factor))
        if factor.is_Pow:
            return self._power(*factor.args)
        return _enclosed(self.formula(factor)) if factor.is_Add else self.formula(factor)

    def _power(self, base: Expr, exponent: Expr) -> Piece:
        low, high = self.formula(base), self.formula(exponent)
        if high.width > _WIDEST // 2:
            return self._applied(r"\operatorname{pow}", [low, high])
        if not (base.is_Symbol or (base.is_Integer and base >= 0)):
            low = _enclosed(low)
        # In the line, a full-size fraction would dwarf its base.
        raised = high.tex if not exponent.is_Rational else str(exponent)
        return low + Piece(f"^{{{raised}}}", high.width)

    def _applied(self, head: str, arguments: list[Piece]) -> Piece:
        return Piece(head, 4) + _enclosed(_joined(Piece(r", \allowbreak ", 2), arguments))

    def _call(self, name: str, arguments: tuple[Expr, ...]) -> Piece:
        if name == "pow":
            return self._power(*arguments)
        if name == "piecewise":
            return self._cases(arguments)
        pieces = list(map(self.formula, arguments))
        if name in _INFIX:
            return _enclosed(_joined(Piece(f" {_INFIX[name]} ", 3), pieces), "[", "]")
        if name in _BRACKETS:
            return _enclosed(pieces[0], *_BRACKETS[name])
        if name == "sqrt" and pieces[0].width <= _WIDEST:
            return Piece(rf"\sqrt{{{pieces[0].tex}}}", pieces[0].width + 2)
        if name == "root" and (width := pieces[0].width + pieces[1].width) <= _WIDEST:
            return Piece(rf"\sqrt[{{{pieces[0].tex}}}]{{{pieces[1].tex}}}", width + 2)
        if name == "log" and len(pieces) == 2:
            if pieces[1].width > _WIDEST // 2:
                return self._applied(r"\log", pieces)
            return self._applied(rf"\log_{{{pieces[1].tex}}}", pieces[:1])
        return self._applied(_HEADS.get(name, rf"\operatorname{{{name}}}"), pieces)

    def _cases(self, arguments: tuple[Expr, ...]) -> Piece:
        while function_name(arguments[-1]) == "piecewise":
            arguments = (*arguments[:-1], *arguments[-1].args)
        values = [self.formula(value) for value in arguments[::2]]
        conditions = [Piece(r"\text{if } ", 3) + self.formula(condition) for condition in arguments[1::2]]
        conditions.append(Piece(r"\text{otherwise}", 9))
        rows = list(zip(values, conditions, strict=True))
        width = max(v.width for v in values) + max(c.width for c in conditions) + 5
        if width > _WIDEST or len(rows) > _MOST_CASES:
            cases = [value + Piece(r"\penalty3000\ ", 1) + condition for value, condition in rows]
            return _enclosed(_joined(Piece(r";\allowbreak\quad ", 3), cases), r"\{", r"\}")
        # The braces keep `\\` from taking a bracket after it for its argument.
        body = r" \\ ".join(f"{{{value.tex}}} & {condition.tex}" for value, condition in rows)
        return Piece(rf"\left\{{ \begin{{array}}{{ll}} {body} \end{{array}} \right\}}", width)
