"""The released path of :class:`LearningResult`."""

from ..results.result import LearningResult

__all__ = ["LearningResult"]
