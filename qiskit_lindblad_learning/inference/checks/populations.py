"""A qubit's relaxation from its measurements along Z alone, which need no phase."""

from dataclasses import replace

import numpy as np

from ..regions.freedom import Freedom
from ..regions.local import LocalEstimate
from ..regions.verdicts import Kind, Verdict
from ..regions.window import READOUT, Window
from .judgement import fit_window


def fit_populations(window: Window) -> LocalEstimate:
    """Fit plain relaxation. A drive or an exchange shows as a misfit, as in a stock T1."""
    if not np.any((window.basis[:, 0] == 2) & (window.times > 0)):
        return LocalEstimate.missing(window.qubits, Verdict(Kind.UNDETERMINED))
    (qubit,) = window.qubits
    freedom = Freedom("idle", False, {qubit: (1 - window.polarization[0]) / 2})
    # Only the rates stay in the start: a failed fit of the phase may have left anything there.
    rates = freedom.axes(window.qubits, window.regions).matrix[:, 2:]
    alone = replace(
        window.only(window.basis[:, 0] == 2),
        outside={},
        doubts={},
        theta=rates @ (rates.T @ window.theta),
        flaws={key: value for key, value in window.flaws.items() if key[0] in READOUT},
        freedom=freedom,
    )
    return fit_window(alone)
