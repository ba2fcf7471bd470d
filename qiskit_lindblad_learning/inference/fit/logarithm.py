"""A starting Hamiltonian for a pair that has already turned far by the first time.

The nearest unitary to the measured transfer matrix gives the Hamiltonian's eigenvectors, and its
eigenvalues up to whole turns. The next times choose the turns.
"""

from itertools import product

import numpy as np
from scipy import linalg

from ...algebra.layout import full_layout
from ...algebra.transfer import to_generator
from ...algebra.unitaries import pauli_matrices
from ...data.readout import invertible
from ..forward.shadows import Shadows
from ..regions.window import Window

# Later times than these may have decayed, and would multiply the first one's error.
_TIMES_USED = 3

# The share of overlap that a further turn must gain.
_TURN_PRICE = 0.01


def hamiltonian_start(window: Window) -> np.ndarray | None:
    """Return the window's coefficients, or ``None`` if its early times lack settings."""
    times = np.unique(window.times[window.times > 0])[:_TIMES_USED]
    if len(times) < 2 or not window.complete:
        return None
    shadows = Shadows(window.until(times[-1]), invertible(window.readout))
    later = shadows.times > 0
    if not shadows.usable[later, 1:].all():
        return None
    paulis, layout = pauli_matrices(len(window.qubits)), full_layout(len(window.qubits))
    size = paulis.shape[1]
    # The Choi matrices, whose top eigenvector is the unitary read row by row.
    choi = np.einsum("tvw,vik,wlj->tijkl", shadows.transfer[later], paulis, paulis, optimize=True)
    choi = choi.reshape(len(times), size**2, size**2)
    unitary = linalg.polar(np.linalg.eigh(choi[0])[1][:, -1].reshape(size, size))[0]
    triangle, vectors = linalg.schur(unitary, output="complex")
    turns = np.array([(0, *rest) for rest in product(range(-2, 3), repeat=size - 1)])
    energies = (2 * np.pi * turns - np.angle(triangle.diagonal())) / times[0]
    projectors = np.einsum("ia,ja->aij", vectors, vectors.conj()).reshape(size, -1)
    trials = np.exp(-1j * energies[:, None] * times[:, None]) @ projectors
    overlap = np.einsum("nti,tij,ntj->n", trials.conj(), choi, trials).real
    speed = np.ptp(energies, axis=1) * times[0] / (2 * np.pi)
    best = energies[np.argmax(overlap * (1 - _TURN_PRICE * speed))]
    h = np.einsum("vij,ji->v", paulis, (best @ projectors).reshape(size, size)).real / size
    packed = np.zeros((size**2, size**2))
    packed[1:, 0] = h[1:]
    return layout.from_generator @ (to_generator(len(window.qubits)) @ packed.ravel())
