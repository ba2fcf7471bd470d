"""Swap and leakage, from the scan of delays."""
