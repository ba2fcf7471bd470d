"""The path by which files of format 2 name the class."""

from .saving.stored_circuits import StoredCircuit

__all__ = ["StoredCircuit"]
