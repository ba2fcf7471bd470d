"""Circuits, the experiment, its analysis and the result rows."""
