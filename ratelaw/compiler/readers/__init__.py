"""Readers: every input format becomes the same IR."""
