"""Stochastic volatility, against a bare NumPy loop and the package `particles`."""
