"""The released path of :class:`LearningResult`."""

from .report.result import LearningResult

__all__ = ["LearningResult"]
