"""The stages of Arad, Chen, Guo, Rebentrost and Yu's algorithm, each as the paper states it.

``entries`` are dictionaries from pairs of sparse labels (v, w) to numbers, with ``""`` for the
identity. A missing entry is zero. No stage corrects for errors of preparation or readout.
"""

from .recovery import dense_recovery, local_inversion, threshold_recovery
from .sampling import draw_records
from .shadows import generator_entries, transfer_entries

__all__ = [
    "dense_recovery",
    "draw_records",
    "generator_entries",
    "local_inversion",
    "threshold_recovery",
    "transfer_entries",
]
