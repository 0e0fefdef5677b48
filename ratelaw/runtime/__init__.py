"""The solver, the objective and the analyses that run on them."""
