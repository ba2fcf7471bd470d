"""Figures of a result, and a report that holds them.

A ``table`` is ``result.table`` from ``learn``, or ``data.analysis_results(dataframe=True)``.
"""

from .budget import plot_budget
from .changes import plot_changes
from .device import plot_device
from .evolution import plot_evolution
from .gamma import plot_gamma
from .report import save_report
from .terms import plot_terms

__all__ = [
    "plot_budget",
    "plot_changes",
    "plot_device",
    "plot_evolution",
    "plot_gamma",
    "plot_terms",
    "save_report",
]
