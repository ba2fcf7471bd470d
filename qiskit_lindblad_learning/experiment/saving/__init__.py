"""The stored forms of a design, its circuits and its data."""
