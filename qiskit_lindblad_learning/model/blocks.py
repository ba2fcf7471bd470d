"""The path by which pickled layers of release 0.2.0 name the class."""

from ..dynamics.program import Gate as Block

__all__ = ["Block"]
