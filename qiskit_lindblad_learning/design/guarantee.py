"""A released path."""

from ..paper.guarantee import Plan

__all__ = ["Plan"]
