"""The unit of work, its estimate and verdict, and who runs it."""
