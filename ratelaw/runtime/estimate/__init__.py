"""Estimation: local solvers, global methods, Pareto ensembles, and the driver that they share."""
