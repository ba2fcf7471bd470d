"""From counts to estimates of every window, and their pooling."""
