"""The counts of a gate over the depth, with the ideal layer and the frames undone.

A circuit's outcomes jump from depth to depth, as the ideal gates move its state about. So at each
depth all circuits are fitted together, by how much of the ideal outcome is left and by how far the
state has turned away from it. The model's outcomes go through the same linear fit.
"""

import numpy as np
from scipy.linalg import expm

from ..algebra.paulis import Support, digit, spell
from ..algebra.transfer import entries_of, z_turn
from ..inference.forward.propagators.ladder import layer_matrix
from ..inference.forward.residuals import Residuals
from ..inference.regions.window import Window, runs
from ..inference.regions.working import WorkingModel
from .curves import Panel, Series, predicted

# Of a pair's 15 rotations, those that differ most from none.
_MAX_TURNS = 4

# A point with a larger error, or with one this many times the usual, would fill the panel.
_MAX_ERROR, _MAX_RATIO = 0.25, 5.0

# In rad: a turn small enough to be linear, and far above rounding.
_STEP = 1e-6


def layer_panels(model: WorkingModel, qubits: Support) -> list[Panel]:
    """Return the decay and the rotation of one gate or idle qubit."""
    window = model.window(qubits)
    if not window.read.any():
        return []
    prediction, parts = predicted(window), _parts(qubits)
    colouring = Residuals(prediction).colouring
    columns = prediction.read(_ideal_slopes(window, np.array(list(parts.values()))))
    names = [*parts, *(f"about {spell(p, qubits)}" for p in range(1, 4 ** len(qubits)))]
    # Unequal readout errors add a constant to each parity.
    constants = np.broadcast_to(np.eye(columns.shape[1]), colouring.shape)
    columns = np.concatenate([columns, constants], axis=2) * window.seen[:, :, None]
    found = np.empty((3, len(window.nodes), columns.shape[2]))
    for index, node in enumerate(window.nodes):
        weights = np.sqrt(window.shots[node])[:, None]
        design = (weights[..., None] * columns[node]).reshape(-1, columns.shape[2])
        inverse = np.linalg.pinv(design, rcond=1e-4)
        solver = inverse.reshape(len(inverse), len(weights), -1) * weights
        errors = np.sqrt(np.sum(np.einsum("kcp,cpq->kcq", solver, colouring[node]) ** 2, (1, 2)))
        errors[(inverse @ design).diagonal() < 0.99] = np.inf
        values, fitted = (
            np.tensordot(solver, each[node], 2)
            for each in (prediction.observed, prediction.parities)
        )
        found[:, index] = values, errors, fitted
    depths, every = window.time_scale * np.unique(window.times), []
    usual = np.ma.median(np.ma.masked_invalid(found[1, :, : len(names)]), axis=1).filled(np.inf)
    for name, own in zip(names, found.transpose(2, 0, 1)):
        kept = own[1] < np.minimum(_MAX_RATIO * usual, _MAX_ERROR)
        values, errors, fitted = own[:, kept]
        every.append(Series(name, depths[kept], values, errors, fitted, depths[kept], fitted))
    turns = sorted(every[len(parts) :], key=lambda each: -np.sum((each.values / each.errors) ** 2))
    turns = turns if model.program.measured.isdisjoint(qubits) else []
    panels = [
        Panel(qubits, title, quantity, [each for each in series if len(each.times)])
        for title, quantity, series in (
            ("decay", "share of the ideal outcome", every[: len(parts)]),
            ("largest rotations", "turn (rad, while small)", turns[:_MAX_TURNS]),
        )
    ]
    return [panel for panel in panels if panel.series]


def _parts(qubits: Support) -> dict[str, np.ndarray]:
    """Divide the Paulis of the prepared state among the curves of decay."""
    letters = np.array([digit(np.arange(4 ** len(qubits)), p) for p in range(len(qubits))])
    weight, parts = np.count_nonzero(letters, axis=0), {}
    for qubit, own in zip(qubits, letters):
        parts[f"Z{qubit}"] = (weight == 1) & (own == 3)
        parts[f"X{qubit} and Y{qubit}"] = (weight == 1) & np.isin(own, (1, 2))
    return parts | ({"both qubits": weight == 2} if len(qubits) > 1 else {})


def _ideal_slopes(window: Window, parts: np.ndarray) -> np.ndarray:
    """Return the ideal parities' slopes by each part of the state, and by each rotation.

    A rotation is spread evenly over the repeats, so it shows only in the frames that add it up.
    The shape is (circuits, parities, parts and then rotations).
    """
    count, program = len(window.qubits), window.program
    size, gates = 4**count, layer_matrix(program.gates, window.qubits)
    axes = np.zeros((size, size, size))
    for pauli in range(1, size):
        rows, columns, values = entries_of(np.array([pauli]), np.array([0]), np.array([0.5]), count)
        axes[pauli, rows, columns] = values
    turns = np.array([z_turn(count, place) for place in range(count)])
    frames = expm(np.tensordot(program.angles(window.qubits), turns, 1))
    slopes = np.empty((len(window.times), 2**count - 1, len(parts) + size - 1))
    for same in runs(window.times, window.frame):
        depth = round(window.times[same.start] / program.period)
        errors = np.eye(size) + _STEP / max(depth, 1) * axes
        whole = np.linalg.matrix_power(frames[window.frame[same.start]] @ errors @ gates, depth)
        maps = np.concatenate([whole[0] * parts[:, None], (whole[1:] - whole[0]) / _STEP])
        slopes[same] = np.einsum(
            "kcpw,cw->cpk", maps[:, window.measured[same, 1:]], window.initial[same]
        )
    return slopes
