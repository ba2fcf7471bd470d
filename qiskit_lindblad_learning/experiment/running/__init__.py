"""Jobs, and the data that they return."""
