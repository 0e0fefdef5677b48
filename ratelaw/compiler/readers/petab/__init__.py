"""PEtab versions 1 and 2, from a YAML file or a COMBINE archive."""

from ratelaw.compiler.readers.petab.problem import read_petab

__all__ = ["read_petab"]
