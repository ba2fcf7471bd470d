"""The released path of :class:`Summary`, by which saved JSON names it."""

from .report.summary import Summary

__all__ = ["Summary"]
