"""What a backend offers and reports."""
