"""SBML levels 1 to 3, with the `comp` package."""

from ratelaw.compiler.readers.sbml.origin import read_sbml, read_sbml_problem

__all__ = ["read_sbml", "read_sbml_problem"]
