"""From the prepared states to those at the end of each circuit, and the slopes of that."""
