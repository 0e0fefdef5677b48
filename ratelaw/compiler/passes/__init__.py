"""Checks and transformations from IR to IR."""
