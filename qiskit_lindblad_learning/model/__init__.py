"""Pauli tables, supports, the Lindbladian, its conversions and positivity."""
