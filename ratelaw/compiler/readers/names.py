"""Names that readers make up."""

from collections.abc import Container


def unused_name(name: str, *taken: Container[str]) -> str:
    """`name`, with as many underscores added as set it apart."""
    while any(name in names for names in taken):
        name += "_"
    return name
