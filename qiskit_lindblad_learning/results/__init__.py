"""From estimates to rows, a model and words."""
