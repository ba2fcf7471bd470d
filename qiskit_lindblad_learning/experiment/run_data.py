"""The path by which files of formats 1 and 2 name the class."""

from .running.run_data import RunData

__all__ = ["RunData"]
