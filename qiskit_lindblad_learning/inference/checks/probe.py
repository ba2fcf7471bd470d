"""A score test for terms that the model leaves out."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...algebra.chance import TERM_Z
from ...algebra.layout import full_layout
from ...data.readout import measured_strings
from ...dynamics.spectrum import COVARIANCE
from ..fit.normal import inverse
from ..forward.linearization import Linearization
from ..forward.prediction import Prediction, trusted
from ..forward.residuals import TEST_STRINGS, Residuals
from ..regions.window import Window

# Evidence must rest on this many circuits. A few rare outcomes are far from Gaussian, and five
# counts where half a count is expected would pass for 6 standard errors.
_MIN_CIRCUITS = 8

# The noise as measured from a few hundred circuits is itself uncertain by this factor.
_SCATTER = 1.2

# A term that the model can imitate more closely than this is tested as if it could not.
_MIN_SHARE = 0.01


class Finding(NamedTuple):
    """The evidence for the likeliest term on all of a window's qubits."""

    z: float
    #: The share of the window's excess chi-square that the term would explain.
    share: float
    #: Whether the settings could tell this term from any other.
    complete: bool


def probe(window: Window) -> Finding:
    """Test each term on all of the window's qubits against the residuals.

    A term is taken to act at the end of the evolution. That is exact if it commutes with the
    model, and right at early times otherwise.
    """
    found = _test(trusted(window, slopes=False, max_strings=TEST_STRINGS, quick=True))
    # No threshold of discovery is so low, so a quick first look is left to stand.
    if found.z < TERM_Z:
        return found
    # What the model holds has errors too, and these counts may show them better than any before.
    problem = Linearization(trusted(window, max_strings=TEST_STRINGS), last=True)
    return _test(problem.prediction, problem)


def bloch_vectors(window: Window) -> np.ndarray:
    """Return a one-qubit window's predicted (1, <X>, <Y>, <Z>), in the order of the dataset."""
    prediction = Prediction(window, slopes=False, max_strings=TEST_STRINGS, quick=True)
    return window.in_dataset_order(np.nan_to_num(prediction.values))


@cache
def connected_generators(size: int) -> np.ndarray:
    """Return each tested term's generator, less what smaller terms can mimic: (v, w, terms).

    On three qubits only h and the diagonal of gamma are tested. They are the terms that, or whose
    positivity partners, masquerade as smaller ones.
    """
    layout = full_layout(size)
    tested = (layout.weight == size) & ((size < 3) | layout.coherent | layout.diagonal)
    generators = layout.to_generator @ layout.from_sums[:, np.flatnonzero(tested)]
    return generators.toarray().reshape(4**size, 4**size, -1).astype(np.float32)


@cache
def _by_basis(size: int) -> np.ndarray:
    """Return the generators' rows that each joint basis measures: (bases, w, parities, terms)."""
    bases = np.arange(3**size)[:, None] // 3 ** np.arange(size) % 3
    return connected_generators(size)[measured_strings(bases)[:, 1:]].swapaxes(1, 2).copy()


def _test(prediction: Prediction, refitted: Linearization | None = None) -> Finding:
    window = prediction.window
    residuals = Residuals(prediction) if refitted is None else refitted.residuals
    weights = (residuals.whitener @ prediction.reading).astype(np.float32)
    ends = prediction.values.astype(np.float32) * window.times[:, None].astype(np.float32)
    tables, start = _by_basis(len(window.qubits)), 0
    order = np.concatenate(list(window.by_basis.values()))
    slopes = np.empty((len(order), *tables.shape[2:]), np.float32)
    norm, score = np.zeros((2, slopes.shape[2]))
    values, excess = residuals.values[order], max(residuals.chi_square - residuals.freedom, 1.0)
    # One basis at a time, so that each array is used while it is still in the cache.
    for basis, circuits in window.by_basis.items():
        rows = slice(start, start := start + len(circuits))
        ideal = ends.take(circuits, 0) @ tables[basis].reshape(ends.shape[1], -1)
        np.matmul(weights.take(circuits, 0), ideal.reshape(slopes[rows].shape), out=slopes[rows])
        flat = slopes[rows].reshape(-1, len(norm))
        norm += np.einsum("ij,ij->j", flat, flat)
        score += values[rows].ravel().astype(np.float32) @ flat
    norm += 1e-30
    if refitted is None:
        # All that follows can only lower the z-score.
        gain = float(np.max(score**2 / norm))
        if gain < TERM_Z**2 * residuals.dispersion:
            return Finding((gain / residuals.dispersion) ** 0.5, gain / excess, window.complete)
    else:
        columns, solved = _known(refitted, order)
        cross = columns.T @ slopes.reshape(-1, len(norm))
        norm = np.maximum(norm - np.sum(cross * (solved @ cross), axis=0), _MIN_SHARE * norm)
        values = values - (columns @ (solved @ (values.ravel() @ columns))).reshape(values.shape)
    each = (values[:, None].astype(np.float32) @ slopes)[:, 0].astype(float)
    squares = each.sum(axis=0) ** 2
    spread = squares > _MIN_CIRCUITS * np.sum(each**2, axis=0)
    # One qubit's misfit at a few times hardly raises the dispersion, yet would tie it to any other
    # by chance. So the noise is also measured from what the term leaves of each circuit's score.
    shares = np.einsum("cpt,cpt->ct", slopes, slopes)
    left = each - shares / (shares.sum(axis=0) + 1e-30) * each.sum(axis=0)
    noise = np.maximum(norm * residuals.dispersion, np.sum(left**2, axis=0) / _SCATTER)
    gain, z = (float(np.max(spread * squares / scale)) for scale in (norm, noise))
    return Finding(z**0.5, gain / excess, window.complete)


def _known(problem: Linearization, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes by the flaws and the smaller terms, and their inverse normal matrix.

    The sweeps may leave a smaller term out, or up to 9 standard errors off. That term times another
    qubit's Z would make up for it, once that qubit has relaxed or if its ZZ is strong.
    """
    window = problem.window
    # Incomplete settings would let the smaller terms imitate anything.
    smaller = window.complete & (window.layout.weight[problem.axes.lead] < len(window.qubits))
    # Slow noise that the tested qubits share would be an interaction too.
    known = [key != (COVARIANCE, window.qubits) for key in problem.keys]
    own = problem.by_free(np.flatnonzero(smaller | (problem.free != 0)))
    columns = np.concatenate([problem.by_flaw[:, :, known], own], axis=2)
    precision = np.append(
        problem.field("width")[known] ** -2.0, np.full(own.shape[2], window.first_time**2)
    )
    flat = columns[order].reshape(-1, len(precision)).astype(float)
    gram = flat.T @ flat
    return flat, inverse(gram, precision + 1e-9 * gram.diagonal())
