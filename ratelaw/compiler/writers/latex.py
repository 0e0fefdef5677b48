"""A model's equations as a LaTeX document."""

import textwrap
from collections.abc import Iterable, Iterator

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.passes.structure import Structure
from ratelaw.compiler.writers.identifiers import names_of
from ratelaw.compiler.writers.latex_math import Piece, Typesetter, number, prose

# `align` neither breaks a long line nor, as it is set in one piece, holds a large model.
_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath}
\setlength{\textwidth}{6.3in}
\setlength{\textheight}{9in}
\setlength{\oddsidemargin}{0in}
\setlength{\topmargin}{-0.5in}
\setlength{\parindent}{0pt}
\setlength{\parskip}{5pt}
\setlength{\lineskip}{4pt}
\setlength{\lineskiplimit}{2pt}
\relpenalty=2000
% A formula and a remark, as a paragraph that TeX breaks into lines.
\newcommand{\entry}[2]{{\raggedright\hangindent=2em$\displaystyle #1$\quad{\small #2}\par}}
\begin{document}"""


def latex_text(problem: ir.Problem) -> str:
    """The model, its unknowns and its observables, without the experiments."""
    lines = [_PREAMBLE, "", rf"{{\raggedright\LARGE {prose(problem.model.name)}\par}}"]
    for title, entries in _Document(problem).sections().items():
        if entries:
            lines += ["", rf"\section*{{{title}}}", *entries]
    return "\n".join([*lines, "", r"\end{document}", ""])


def _entry(formula: str, remark: str = "") -> str:
    """Wrapped, since TeX limits the length of a line of its input."""
    remark = f"--- {prose(remark)}" if remark else ""
    text = rf"\entry{{{formula}}}{{{remark}}}"
    return textwrap.fill(text, 110, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


class _Document:
    def __init__(self, problem: ir.Problem) -> None:
        self._problem, self._structure = problem, Structure(problem.model)
        outputs = (name for o in problem.observables for name in (o.name, *o.placeholders))
        self._set = Typesetter({*names_of(problem.model), *outputs})

    def sections(self) -> dict[str, list[str]]:
        model, name = self._problem.model, self._name
        observables = [o for o in self._problem.observables if o.formula != ir.symbol(o.name)]
        return {
            "Reactions": list(map(self._reaction, model.reactions)),
            "Reaction rates": [self._equation(name(r.name), r.rate) for r in model.reactions],
            "Differential equations": list(self._rates()),
            "Definitions": list(map(self._definition, model.assignments)),
            "Algebraic equations": [self._equation("0", rule.residual) for rule in model.algebraic],
            "Events": [entry for event in model.events for entry in self._event(event)],
            "Observables": [self._equation(name(o.name), o.formula) for o in observables],
            "Parameters and initial values": list(self._values()),
        }

    def _name(self, name: str) -> str:
        return self._set.name(name).tex

    def _formula(self, expression: Expr) -> str:
        return self._set.formula(expression).tex

    def _equation(self, left: str, right: Expr, remark: str = "") -> str:
        return _entry(f"{left} = {self._formula(right)}", remark)

    def _definition(self, rule: ir.Rule) -> str:
        label = self._structure.variables[rule.target].label
        return self._equation(self._name(rule.target), rule.expression, label)

    def _reaction(self, reaction: ir.Reaction) -> str:
        def side(terms: Iterable[tuple[str, Expr]]) -> str:
            shown = []
            for name, coefficient in terms:
                count = self._formula(coefficient)
                count = count if coefficient.is_Number and coefficient.is_nonnegative else f"({count})"
                shown.append(self._name(name) if coefficient == 1 else rf"{count}\,{self._name(name)}")
            return " + ".join(shown) or r"\emptyset"

        scheme = rf"{side(reaction.reactants)} \longrightarrow {side(reaction.products)}"
        return _entry(rf"{self._name(reaction.name)}\colon\quad\allowbreak {scheme}", reaction.label)

    def _rates(self) -> Iterator[str]:
        for name, rate, compartment in self._structure.differential_equations():
            changing = self._set.name(name)
            if compartment:
                changing = Piece("(", 1) + self._set.name(compartment) + Piece(r" \cdot ", 2) + changing
                changing += Piece(")", 1)
            yield self._equation(self._set.fraction(Piece(r"d\,", 2) + changing, Piece("dt", 2)).tex, rate)

    def _event(self, event: ir.Event) -> Iterator[str]:
        terms = {"when": event.trigger, "after": event.delay, "with priority": event.priority}
        remarks = {
            "also at the start": not event.initially_true,
            "cancellable": not event.persistent,
            "with trigger values": event.values_from_trigger_time and event.delay is not None,
        }
        parts = [rf"\text{{{word} }} {self._formula(e)}" for word, e in terms.items() if e is not None]
        yield _entry(r",\quad\allowbreak ".join(parts), ", ".join(text for text in remarks if remarks[text]))
        for name, value in event.assignments:
            yield _entry(rf"\quad {self._name(name)} \leftarrow {self._formula(value)}")

    def _values(self) -> Iterator[str]:
        structure, unknowns = self._structure, {unknown.name: unknown for unknown in self._problem.unknowns}
        for name, variable in structure.variables.items():
            left = self._name(name) + "(t_0)" * (name in structure.states)
            if unknown := unknowns.get(name):
                nominal = "" if unknown.nominal is None else f" = {number(unknown.nominal).tex}"
                interval = f"[{number(unknown.lower).tex}, {number(unknown.upper).tex}]"
                yield _entry(rf"{left}{nominal} \in {interval}", variable.label)
            elif variable.initial is not None and name not in structure.assignments:
                yield self._equation(left, variable.initial, variable.label)
