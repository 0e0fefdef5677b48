"""Names that readers make up, and the names that files give for display."""

from collections.abc import Container
from dataclasses import dataclass

from ratelaw.errors import Span


@dataclass(frozen=True, slots=True)
class LabelledSpan(Span):
    """The place of a declaration that has a name for display, as SBML's attribute `name` is."""

    label: str = ""


def unused_name(name: str, *taken: Container[str]) -> str:
    """`name`, with as many underscores added as set it apart."""
    while any(name in names for names in taken):
        name += "_"
    return name
