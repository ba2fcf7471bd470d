"""Chebyshev nodes and weights, randomized settings, budgets and bounds."""
