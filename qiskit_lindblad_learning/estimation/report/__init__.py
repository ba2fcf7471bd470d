"""The rows, the model and the words."""
