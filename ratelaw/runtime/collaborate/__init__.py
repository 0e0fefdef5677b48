"""Data collaboration: statements about all parameter values. See docs/collaboration.md."""
