"""What the model misses: its possible shapes, its size, and what is left as noise."""
