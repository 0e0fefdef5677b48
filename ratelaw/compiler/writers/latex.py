"""A model's equations as a LaTeX document. Users' names are set as text, never as commands."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

import sympy
from sympy.printing.latex import LatexPrinter

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.ir.expressions import function_name
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.writers.identifiers import Identifiers
from ratelaw.compiler.writers.output import write_files

_TERMS_IN_LINE = 5
_GREEK = {letter: Identifiers([letter])[letter] for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
_INFIX = {
    **{"lt": "<", "le": r"\le", "gt": ">", "ge": r"\ge", "eq": "=", "ne": r"\ne"},
    **{"and": r"\land", "or": r"\lor", "xor": r"\oplus"},
}
_AROUND = {
    "sqrt": (r"\sqrt{", "}"),
    "abs": (r"\left|", r"\right|"),
    "floor": (r"\left\lfloor ", r"\right\rfloor"),
    "ceil": (r"\left\lceil ", r"\right\rceil"),
    "not": (r"\lnot\left(", r"\right)"),
    "gamma": (r"\Gamma\left(", r"\right)"),
    "log": (r"\ln\left(", r"\right)"),
    "rate_of": (r"\frac{d}{dt}\left(", r"\right)"),
}


def _character(character: str) -> str:
    if character in _GREEK:
        return rf"{{\{_GREEK[character]}}}"
    if character.isascii() and (character.isalnum() or character in "()+,./:=<>*!?"):
        return character
    if character in "_#$%&{} ":
        return f"\\{character}"
    return r"\mbox{-}" if character == "-" else rf"\mbox{{\tiny U+{ord(character):04X}}}"


def _name(name: str) -> str:
    """What follows the first underscore, or else the digits at the end, is a subscript."""
    name = unicodedata.normalize("NFKC", name)
    match = re.fullmatch(r"([^_]+)_(.+)|(.*\D)(\d+)", name, re.DOTALL)
    stem, index = [part for part in match.groups() if part] if match else (name, "")
    index = f"_{index}" if match and match[2] and index.isdigit() else index  # k_1 is not k1
    stem_text, index_text = ("".join(map(_character, part)) for part in (stem, index))
    # A lone t would read as time.
    stem_text = stem_text if len(stem) == 1 and name != "t" else rf"\mathrm{{{stem_text}}}"
    return stem_text + rf"_{{\mathrm{{{index_text}}}}}" * bool(index)


def _number(value: float) -> str:
    if not math.isfinite(value):
        return r"\mathrm{NaN}" if math.isnan(value) else "-" * (value < 0) + r"\infty"
    digits, _, exponent = repr(float(value)).removesuffix(".0").partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits


class _Printer(LatexPrinter):
    def _print(self, node: Expr, **options: str) -> str:
        name = function_name(node) if isinstance(node, sympy.Basic) else None
        if name is None:
            return super()._print(node, **options)
        text = self._call(name, node.args)
        return rf"\left({text}\right)^{{{options['exp']}}}" if "exp" in options else text

    def _print_Symbol(self, node: Expr, style: str = "plain") -> str:
        return "t" if node == ir.TIME else _name(node.name)

    def _print_Float(self, node: Expr) -> str:
        return _number(float(node))

    def _call(self, name: str, arguments: tuple[Expr, ...]) -> str:
        parts = list(map(self._print, arguments))
        if name in _INFIX:
            return rf"\left[{f' {_INFIX[name]} '.join(parts)}\right]"
        if name == "pow":
            plain = arguments[0].is_Symbol or (arguments[0].is_Integer and arguments[0] >= 0)
            return (f"{{{parts[0]}}}" if plain else rf"\left({parts[0]}\right)") + f"^{{{parts[1]}}}"
        if name == "piecewise":
            cases = [rf"{{{v}}} & \text{{if }} {c}" for v, c in zip(parts[:-1:2], parts[1::2], strict=True)]
            rows = r" \\ ".join([*cases, rf"{{{parts[-1]}}} & \text{{otherwise}}"])
            return rf"\begin{{cases}} {rows} \end{{cases}}"
        opening, closing = _AROUND.get(name, (rf"\operatorname{{{name}}}\left(", r"\right)"))
        return opening + ", ".join(parts) + closing


def _show(expression: Expr) -> str:
    return _Printer({"mul_symbol": r"\,"}).doprint(expression)


def _equation(left: str, right: Expr) -> str:
    """A long sum goes on in further lines."""
    terms = [_show(term) for term in right.as_ordered_terms()] if right.is_Add else [_show(right)]
    terms.sort(key=lambda term: term.startswith("-"))
    signed = [terms[0], *(term if term.startswith("-") else f"+ {term}" for term in terms[1:])]
    lines = [" ".join(signed[k : k + _TERMS_IN_LINE]) for k in range(0, len(signed), _TERMS_IN_LINE)]
    return f"{left} &= " + " \\\\\n  &\\quad ".join(lines)


def _side(terms: Iterable[tuple[str, Expr]]) -> str:
    return " + ".join(_show(coefficient * ir.symbol(name)) for name, coefficient in terms) or r"\emptyset"


def _rates(structure: Structure) -> Iterator[str]:
    for name, rate, compartment in structure.differential_equations():
        changing = rf"({_name(compartment)}\,{_name(name)})" if compartment else _name(name)
        yield _equation(rf"\frac{{d\,{changing}}}{{dt}}", rate)


def _events(model: ir.Model) -> Iterator[str]:
    for event in model.events:
        terms = {"when": event.trigger, "after": event.delay, "with priority": event.priority}
        remarks = {
            "also at the start": not event.initially_true,
            "cancellable": not event.persistent,
            "with trigger values": event.values_from_trigger_time and event.delay is not None,
        }
        parts = [rf"\text{{{word} }} {_show(e)}" for word, e in terms.items() if e is not None]
        yield "&" + r",\ ".join([*parts, *(rf"\text{{{text}}}" for text, holds in remarks.items() if holds)])
        yield from (rf"&\quad {_name(name)} \leftarrow {_show(value)}" for name, value in event.assignments)


def _values(problem: ir.Problem, structure: Structure) -> Iterator[str]:
    unknowns = {unknown.name: unknown for unknown in problem.unknowns}
    for name, variable in structure.variables.items():
        left = _name(name) + "(t_0)" * (name in structure.states)
        if unknown := unknowns.get(name):
            interval = rf"\in [{_number(unknown.lower)}, {_number(unknown.upper)}]"
            yield f"{left} &{'' if unknown.nominal is None else f'= {_number(unknown.nominal)} '}{interval}"
        elif variable.initial is not None and name not in structure.assignments:
            yield _equation(left, variable.initial)


def write_latex(problem: ir.Problem, path: Path) -> None:
    """The model, its unknowns and its observables, without the experiments."""
    model, structure = problem.model, Structure(problem.model)
    sections = {
        "Reactions": [
            rf"{_side(r.reactants)} &\xrightarrow{{{_name(r.name)}}} {_side(r.products)}"
            for r in model.reactions
        ],
        "Reaction rates": [_equation(_name(r.name), r.rate) for r in model.reactions],
        "Differential equations": list(_rates(structure)),
        "Definitions": [_equation(_name(rule.target), rule.expression) for rule in model.assignments],
        "Algebraic equations": [_equation("0", rule.residual) for rule in model.algebraic],
        "Events": list(_events(model)),
        "Observables": [
            _equation(_name(o.name), o.formula) for o in problem.observables if o.formula != ir.symbol(o.name)
        ],
        "Parameters and initial values": list(_values(problem, structure)),
    }
    lines = [r"\documentclass{article}", r"\usepackage{amsmath}", r"\allowdisplaybreaks", r"\begin{document}"]
    for title, rows in sections.items():
        if rows:
            lines += ["", rf"\section*{{{title}}}", r"\begin{align*}", " \\\\\n".join(rows), r"\end{align*}"]
    write_files({path: "\n".join([*lines, "", r"\end{document}", ""])}, problem.sources)
