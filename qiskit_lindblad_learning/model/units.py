"""The path by which pickled models of release 0.2.0 name the class."""

from ..algebra.units import Unstated

__all__ = ["Unstated"]
