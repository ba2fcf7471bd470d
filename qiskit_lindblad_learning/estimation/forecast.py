"""A released path."""

from ..design.forecast import Forecast

__all__ = ["Forecast"]
