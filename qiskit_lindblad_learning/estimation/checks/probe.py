"""A score test for terms that the model leaves out."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...model.layout import full_layout
from ..data.readout import outcome_matrix
from ..forward.prediction import Prediction, Residuals, predict, probabilities, trusted
from ..regions.window import Window

_MAX_STRINGS = 1000


class Finding(NamedTuple):
    """The evidence for the likeliest term on all of a window's qubits."""

    z: float
    #: The share of the window's excess chi-square that the term would explain.
    share: float


def probe(window: Window) -> Finding:
    """Test each term on all of the window's qubits against the residuals.

    A term is taken to act at the end of the evolution. That is exact if it commutes with the
    model, and right at early times otherwise.
    """
    window, prediction, residuals = _compare(window)
    mix, generators = outcome_matrix(window.readout), connected_generators(len(window.qubits))
    score, norm = np.zeros((2, generators.shape[2]))
    for basis in np.unique(window.measured[:, -1]):
        same = np.flatnonzero(window.measured[:, -1] == basis)
        by_outcome = np.tensordot(mix, generators[window.measured[same[0]]], 1)
        slopes = prediction.values[same] * window.times[same, None] @ by_outcome
        slopes *= residuals.weights[same].T[:, :, None]
        score += np.tensordot(residuals.values[same].T, slopes, 2)
        norm += np.einsum("ocp,ocp->p", slopes, slopes)
    gain = float(np.max(score**2 / (norm + 1e-30)))
    excess = max(residuals.chi_square - residuals.freedom, 1.0)
    return Finding((gain / residuals.dispersion) ** 0.5, gain / excess)


def dispersion(window: Window) -> float:
    """Return the factor by which the window's residual variance exceeds that of shot noise."""
    return _compare(window)[2].dispersion


def _compare(window: Window) -> tuple[Window, Prediction, Residuals]:
    window, prediction = trusted(window, predict(window, window.theta, max_strings=_MAX_STRINGS))
    return window, prediction, Residuals(window, probabilities(window, prediction, window.readout))


@cache
def connected_generators(size: int) -> np.ndarray:
    """Return each tested term's generator, less what smaller terms can mimic: (v, w, terms).

    On three qubits only h and the diagonal of gamma are tested. They are the terms that, or whose
    positivity partners, masquerade as smaller ones.
    """
    layout = full_layout(size)
    tested = (layout.weight == size) & ((size < 3) | layout.coherent | layout.diagonal)
    generators = layout.to_generator @ layout.from_sums[:, np.flatnonzero(tested)]
    return generators.toarray().reshape(4**size, 4**size, -1)


def bloch_vectors(window: Window) -> np.ndarray:
    """Return a one-qubit window's predicted (1, <X>, <Y>, <Z>), in the order of the dataset."""
    values = predict(window, window.theta, max_strings=_MAX_STRINGS).values
    return np.nan_to_num(values[np.argsort(window.circuits)]).clip(-1, 1).astype(np.float32)
