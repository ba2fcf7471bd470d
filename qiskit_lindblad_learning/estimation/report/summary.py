"""The path by which files of format 2 name the class."""

from ...results.words.summary import Summary

__all__ = ["Summary"]
