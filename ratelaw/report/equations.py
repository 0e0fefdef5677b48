"""A model's equations as MathML, which browsers set without scripts or a network."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy
from markupsafe import Markup, escape

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.ir.expressions import function_name, split_fraction
from ratelaw.compiler.ir.numbers import number_text
from ratelaw.compiler.passes.structure import Structure

_INFIX = {"lt": "<", "le": "≤", "gt": ">", "ge": "≥", "eq": "=", "ne": "≠", "and": "∧", "or": "∨"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _leaf(tag: str, text: object) -> str:
    """The one way in for text, so all of it is escaped."""
    return f"<{tag}>{escape(text)}</{tag}>"


def _node(tag: str, *children: str) -> str:
    return f"<{tag}>{''.join(children)}</{tag}>"


def _joined(operator: str, parts: Iterable[str]) -> str:
    return _node("mrow", _leaf("mo", operator).join(parts))


def _bracketed(content: str) -> str:
    return _node("mrow", _leaf("mo", "("), content, _leaf("mo", ")"))


def _is_negative(term: Expr) -> bool:
    first = term.args[0] if term.is_Mul else term
    return bool(first.is_Number and first.is_extended_negative)


def _terms(node: Expr) -> list[str]:
    """Those of a sum, each with its sign."""
    terms = sorted(sympy.Add.make_args(node), key=_is_negative)
    signs = [f'<mo form="infix">{"−" if _is_negative(term) else "+"}</mo>' for term in terms]
    signs[0] = _leaf("mo", "−") * _is_negative(terms[0])
    return [sign + _product(term) for sign, term in zip(signs, terms, strict=True)]


def _product(term: Expr) -> str:
    """Without the sign that `_is_negative` sees."""
    above, below = split_fraction(term)
    if _is_negative(term):
        above[0] = -above[0]
    if above and above[0].is_Rational:
        top, bottom = above[0].as_numer_denom()
        above, below = ([f for f in side if f != 1] for side in ([top, *above[1:]], [bottom, *below]))

    def side(parts: list[Expr]) -> str:
        if below and len(parts) == 1:
            return _show(parts[0])
        return _joined("⋅", map(_factor, parts)) if parts else _leaf("mn", 1)

    return _node("mfrac", side(above), side(below)) if below else side(above)


def _power(base: Expr, exponent: Expr) -> str:
    plain = base.is_Symbol or (base.is_Integer and base >= 0)
    return _node("msup", _show(base) if plain else _bracketed(_show(base)), _show(exponent))


def _factor(node: Expr) -> str:
    if node.is_Add or node.is_Mul or _is_negative(node):
        return _bracketed(_show(node))
    if node.is_Symbol:
        return _leaf("mi", "time" if node == ir.TIME else node.name)
    if node.is_number and node.is_Atom:
        return _leaf("mn", number_text(node) if node.is_Float else node)
    name = function_name(node) or type(node).__name__
    if node.is_Pow or name == "pow":
        return _power(*node.args)
    if name in _INFIX:
        return _bracketed(_joined(_INFIX[name], map(_show, node.args)))
    return _node("mrow", _leaf("mi", name), _bracketed(_joined(",", map(_show, node.args))))


def _show(node: Expr) -> str:
    return _node("mrow", *_terms(node))


def _line(*pieces: str) -> Markup:
    """Browsers break lines between formulas only, so each term is a formula of its own."""
    return Markup(" ".join(f'<math displaystyle="true">{piece}</math>' for piece in pieces))


def _equation(left: str, right: Expr) -> Markup:
    return _line(left + _leaf("mo", "="), *_terms(right))


def _reaction(reaction: ir.Reaction) -> Markup:
    left, right = (
        _joined("+", (_show(count * ir.symbol(name)) for name, count in side)) if side else _leaf("mi", "∅")
        for side in (reaction.reactants, reaction.products)
    )
    head = left + _leaf("mo", "→") + right + _leaf("mtext", ",\u2003")
    return _line(head) + _equation(_leaf("mi", reaction.name), reaction.rate)


def _rates(structure: Structure) -> Iterator[Markup]:
    for name, rate, compartment in structure.differential_equations():
        changing = _leaf("mi", name)
        changing = _bracketed(_joined("⋅", [_leaf("mi", compartment), changing])) if compartment else changing
        d = _leaf("mi", "d")
        yield _equation(
            _node(
                "mfrac",
                _node("mrow", d, '<mspace width="0.15em"/>', changing),
                _node("mrow", d, _leaf("mi", "t")),
            ),
            rate,
        )


def _event(event: ir.Event) -> Markup:
    terms = {"when": event.trigger, "after": event.delay, "with priority": event.priority}
    head = [_leaf("mtext", f"{word}\u00a0") + _show(e) for word, e in terms.items() if e is not None]
    changes = [
        _leaf("mtext", "\u2003") + _joined("←", [_leaf("mi", n), _show(e)]) for n, e in event.assignments
    ]
    return _line(*head, *changes)


def _with_numbered_rates(problem: ir.Problem) -> ir.Model:
    """The reader calls an unnamed reaction `_r1`. It is shown as rate₁, unless a formula uses that name."""
    model = problem.model
    used = set().union(*map(ir.names_in, (*model.expressions(), *(o.formula for o in problem.observables))))

    def shown(reaction: ir.Reaction) -> ir.Reaction:
        unnamed = re.fullmatch(r"_r([0-9]+)", reaction.name)
        if not unnamed or reaction.name in used:
            return reaction
        return replace(reaction, name="rate" + unnamed[1].translate(_SUBSCRIPTS))

    return replace(model, reactions=tuple(map(shown, model.reactions)))


def equations(problem: ir.Problem) -> dict[str, list[Markup]]:
    """By heading: the mechanism and the observables, without values or experiments."""
    model = _with_numbered_rates(problem)
    sections = {
        "Reactions and their rates": [_reaction(reaction) for reaction in model.reactions],
        "Differential equations": list(_rates(Structure(model))),
        "Definitions": [_equation(_leaf("mi", rule.target), rule.expression) for rule in model.assignments],
        "Algebraic equations": [_equation(_leaf("mn", 0), rule.residual) for rule in model.algebraic],
        "Events": [_event(event) for event in model.events],
        "Observables": [
            _equation(_leaf("mi", o.name), o.formula)
            for o in problem.observables
            if o.formula != ir.symbol(o.name)
        ],
    }
    return {title: rows for title, rows in sections.items() if rows}
