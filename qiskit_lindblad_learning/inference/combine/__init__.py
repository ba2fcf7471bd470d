"""From regions to one value for each coefficient."""
