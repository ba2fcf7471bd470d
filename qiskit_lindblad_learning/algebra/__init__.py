"""Paulis, supports, transfer matrices, positivity, units and thresholds."""
