"""Names for display, as SBML's attribute `name` gives them. Like a place, they are no part of the meaning."""

from dataclasses import dataclass

from ratelaw.compiler import ir
from ratelaw.errors import Span


@dataclass(frozen=True, slots=True)
class LabelledSpan(Span):
    """The place of a declaration, with the label that it has there."""

    label: str = ""


def label_of(declared: ir.Variable | ir.Reaction) -> str:
    return declared.span.label if isinstance(declared.span, LabelledSpan) else ""
