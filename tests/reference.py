"""Simulated counts from QuTiP's operators, sharing no physics with the package."""

import re
from collections import defaultdict
from functools import cache, reduce
from itertools import product

import numpy as np
import qutip
from qiskit.quantum_info import Statevector
from scipy.linalg import expm

from qiskit_lindblad_learning.algebra.nodes import lobatto_nodes
from qiskit_lindblad_learning.algebra.supports import resolve
from qiskit_lindblad_learning.design.settings import draw_settings
from qiskit_lindblad_learning.experiment.circuits.building import schedule
from tests.flaws import PULSES

PAULI = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
EIGENSTATES = {"X": "+-", "Y": "rl", "Z": "01"}


@cache
def pauli(label, n):
    """The operator of a label such as "X0Z2", with qubit 0 as the last factor."""
    letters = {int(q): letter for letter, q in re.findall("([XYZ])([0-9]+)", label)}
    return qutip.tensor([PAULI[letters.get(q, "I")] for q in reversed(range(n))])


def liouvillian(model):
    """The column-stacked superoperator, straight from the definition."""
    n = model.num_qubits
    total = 0 * qutip.spre(pauli("", n))
    for a, value in model.h.items():
        total += -1j * value * (qutip.spre(pauli(a, n)) - qutip.spost(pauli(a, n)))
    rows = defaultdict(int)
    for (b, c), value in model.gamma.items():
        rows[b] += value * pauli(c, n).full()
    for b, weighted in rows.items():
        left = pauli(b, n)
        right = qutip.Qobj(weighted, dims=left.dims).to("csr")
        both = qutip.spre(right * left) + qutip.spost(right * left)
        total += qutip.sprepost(left, right) - both / 2
    return total.full()


def transfer_generator(model):
    """``tr(P_v L(P_w)) / 2^n``."""
    n = model.num_qubits
    strings = (qutip.tensor([PAULI[p] for p in word]) for word in product("IXYZ", repeat=n))
    basis = np.column_stack([string.full().ravel("F") for string in strings])
    return (basis.conj().T @ liouvillian(model) @ basis).real / 2**n


def design(n, max_time, rng, num_times=6, num_settings=324, locality=2, coupling=None, **options):
    """Records without counts. ``max_time`` may instead list the times."""
    times = np.array(max_time, float) if np.ndim(max_time) else lobatto_nodes(max_time, num_times)
    supports = resolve("all" if coupling is None else "coupling", range(n), locality, coupling)
    settings = draw_settings(range(n), supports, len(times), num_settings, rng, **options)
    return list(schedule(times, settings))


def probabilities(model, settings, readout=(0.0, 0.0), preparation_error=0.0):
    """Each setting's outcome probabilities; ``readout`` is (P(1|0), P(0|1)), or one a qubit."""
    n, generator = model.num_qubits, liouvillian(model)
    errors = np.broadcast_to(readout, (n, 2))[::-1]
    confusion = reduce(np.kron, [np.array([[1 - u, d], [u, 1 - d]]) for u, d in errors])
    channel = cache(lambda time: expm(time * generator))
    state = {}
    for letter in "+-rl01":
        pure = Statevector.from_label(letter).to_operator().data
        state[letter] = (1 - 2 * preparation_error) * pure + preparation_error * np.eye(2)
    kets = {
        basis: np.column_stack([Statevector.from_label(letter).data for letter in letters])
        for basis, letters in EIGENSTATES.items()
    }
    frame = cache(lambda basis: reduce(np.kron, [kets[letter] for letter in basis]))
    start = cache(lambda prep: reduce(np.kron, [state[letter] for letter in prep]).ravel("F"))
    result = []
    for setting in settings:
        rho = (channel(setting["time"]) @ start(setting["prep"])).reshape(2**n, -1, order="F")
        turn = frame(setting["basis"])
        result.append(confusion @ np.sum(turn.conj() * (rho @ turn), axis=0).real.clip(min=0))
    return np.array(result) / np.sum(result, axis=1, keepdims=True)


def turning(operator):
    """The superoperator of -i [operator, .]."""
    return -1j * (qutip.spre(operator) - qutip.spost(operator)).full()


def conjugation(unitary):
    return np.kron(np.conj(unitary), unitary)


def frequency_mixture(flaws, n, span):
    """Shifts in Hz, shaped (nodes, qubits), and weights, for lags of up to ``span``."""
    variances, modes = np.linalg.eigh(flaws.covariance(n))
    factors = []
    for width, mode in zip(variances.clip(min=0) ** 0.5, modes.T):
        # With this many Gauss-Hermite nodes the envelope is right to 1e-6.
        angle = 2 * np.pi * width * span * np.abs(mode).sum()
        count = int(4 + 2 * angle + angle**2 / 3) if angle > 1e-6 else 1
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        factors.append([(x * width * mode, w / weights.sum()) for x, w in zip(nodes, weights)])
    for axis, parity in zip(np.eye(n), flaws.each("parity", n)):
        factors += [[(parity * axis, 0.5), (-parity * axis, 0.5)]] if parity else []
    each = [tuple(zip(*choice)) for choice in product(*factors)]
    return np.array([sum(x) for x, _ in each]), np.array([np.prod(w) for _, w in each])


def idling(generators, time, frame):
    return expm(time * generators)


def repeating(unitary, frames):
    """The evolution of a layer: its unitary, then exp(L), then each qubit's rz of the frame."""

    def evolve(generators, depth, frame):
        turns = [np.exp(0.5j * frames[q][frame] * np.array([-1, 1])) for q in sorted(frames)]
        after = conjugation(np.diag(reduce(np.kron, turns[::-1])))
        return np.linalg.matrix_power(after @ expm(generators) @ conjugation(unitary), int(depth))

    return evolve


def flawed_probabilities(model, settings, flaws, evolve=idling, wander=None):
    """Each setting's outcome probabilities on a device with ``flaws``.

    ``wander`` shifts each circuit's frequencies, in Hz and shaped (circuits, qubits). It is applied
    at the end, so the model must commute with each Z.
    """
    n, generator = model.num_qubits, liouvillian(model)
    paulis = {(p, q): turning(pauli(f"{p}{q}", n)) for p in "XYZ" for q in range(n)}
    by_shift = np.pi * np.array([paulis["Z", q] for q in range(n)])
    shifts, weights = frequency_mixture(flaws, n, max(s["time"] for s in settings))
    generators = generator + np.tensordot(shifts, by_shift, 1)
    channel = cache(lambda *when: np.tensordot(weights, evolve(generators, *when), 1))

    def pulse(letters):
        total = flaws.pulse_time * generator
        for q, letter in enumerate(reversed(letters)):
            (quarters, azimuth), tilt = PULSES[letter], flaws.each("tilt", n)[q]
            angle = quarters * (np.pi / 2 + flaws.each("overrotation", n)[q])
            flat = np.cos(tilt) * 1j**azimuth
            axis = flat.real, flat.imag, np.sin(tilt)
            total = total + angle / 2 * sum(x * paulis[p, q] for p, x in zip("XYZ", axis))
        return expm(total)

    ground = reduce(np.kron, [np.diag([1 - p, p]) for p in flaws.each("preparation", n)[::-1]])
    bits = np.arange(2**n) >> np.arange(n)[:, None] & 1
    flips = flaws.flip_chances(bits)[:, None]
    confusion = np.where(bits[:, :, None] != bits[:, None], flips, 1 - flips).prod(axis=0)
    start = cache(lambda prep: pulse(prep) @ ground.ravel("F"))
    end = cache(lambda basis: confusion @ pulse(basis)[:: 2**n + 1])
    result = []
    for index, s in enumerate(settings):
        state = channel(s["time"], s.get("frame", 0)) @ start(s["prep"])
        if wander is not None:
            state = state * np.exp(s["time"] * wander[index] @ by_shift.diagonal(0, 1, 2))
        result.append((end(s["basis"]) @ state).real.clip(min=0))
    return np.array(result) / np.sum(result, axis=1, keepdims=True)


def with_counts(settings, chances, shots, rng=None):
    """Records with sampled counts, or without ``rng`` the expected ones."""
    shots = np.broadcast_to(shots, len(settings)).astype(int)
    # Without rounding, the last bits of a probability of 1/2 make the draws depend on the machine.
    rounded = np.round(chances * 2**32)
    rounded /= rounded.sum(axis=1, keepdims=True)
    counts = chances * shots[:, None] if rng is None else rng.multinomial(shots, rounded)
    keys = [f"{i:0{len(settings[0]['prep'])}b}" for i in range(chances.shape[1])]
    return [{**s, "counts": dict(zip(keys, row.tolist()))} for s, row in zip(settings, counts)]


def simulate(model, seed, span=7.0, shots=500, readout=(0.01, 0.02), **options):
    """Records of a design that ends at ``span / model.strength``."""
    rng = np.random.default_rng(seed)
    settings = design(model.num_qubits, np.divide(span, model.strength), rng, **options)
    return with_counts(settings, probabilities(model, settings, readout), shots, rng)


def simulate_flawed(model, flaws, seed, max_time=None, shots=500, wander=None, **options):
    """Like ``simulate``. ``wander`` takes the generator and the number of circuits."""
    rng = np.random.default_rng(seed)
    max_time = 7 / model.strength if max_time is None else max_time
    settings = design(model.num_qubits, max_time, rng, **options)
    shifts = wander and wander(rng, len(settings))
    chances = flawed_probabilities(model, settings, flaws, wander=shifts)
    return with_counts(settings, chances, shots, rng)
