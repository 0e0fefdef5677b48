"""Numbers as text."""


def number_text(value: float | str) -> str:
    """The shortest text that gives the same float."""
    return repr(float(value)).removesuffix(".0")
