"""The `.kin` language."""

from ratelaw.compiler.readers.kin.problem import read_kin

__all__ = ["read_kin"]
