"""The released path of :class:`Summary`, by which saved JSON names it."""

from ..results.words.summary import Summary

__all__ = ["Summary"]
