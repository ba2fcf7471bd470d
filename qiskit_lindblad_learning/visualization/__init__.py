"""Figures of a result.

A ``table`` is ``result.table`` from ``learn``, or ``data.analysis_results(dataframe=True)``.
"""

from .device import plot_device
from .evolution import plot_evolution
from .gamma import plot_gamma
from .terms import plot_terms

__all__ = ["plot_device", "plot_evolution", "plot_gamma", "plot_terms"]
