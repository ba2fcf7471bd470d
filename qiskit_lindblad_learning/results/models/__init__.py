"""The model that the rows amount to, and draws around it."""
