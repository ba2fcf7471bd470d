"""The terms that a gate's exchanges may pass for, which no number of shots tells from them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...algebra.unitaries import pauli_basis, pauli_matrices
from ...dynamics.exchanges import ClockExchange
from ...dynamics.lone_gate import keeps_up
from ...dynamics.program import Gate

# The rms of a share that is anything from 0 to 1, and of a shift of h in squares of the angle. The
# latter is cot(slip / 2) / 4, and beyond 0.3 the misfit shows.
_ABSORBED, _SHIFT = 0.6, 0.3

_ONE = np.eye(4)


def passes_for(gate: Gate, exchanges: Sequence[ClockExchange]) -> Iterator[np.ndarray]:
    """Yield changes of one layer's generator, each at one standard deviation.

    Where the fit follows an exchange, only the sign of its shift of the levels is open. Elsewhere,
    frames that happen to be near a resonance show its jumps, and the others show shifts of any
    kind. Whatever else it does is left to the misfit.
    """
    if not (seen := [exchange for exchange in exchanges if exchange.angle]):
        return
    if keeps_up(gate):
        yield from (_generator(np.diag(exchange.shifts)) for exchange in seen)
        return
    for exchange in seen:
        jumps = [a @ j @ a.conj().T for _, a in gate.pulses for j in exchange.transition.jumps]
        yield _ABSORBED * exchange.angle**2 * _generator(0 * _ONE, jumps)
    shift = _SHIFT * len(gate.pulses) * sum(exchange.angle**2 for exchange in seen)
    yield from (_generator(shift * pauli) for pauli in pauli_matrices(2)[1:])


def _generator(hamiltonian: np.ndarray, jumps: Sequence[np.ndarray] = ()) -> np.ndarray:
    own = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2
    whole = np.kron(own, _ONE) + np.kron(_ONE, own.conj())
    whole = whole + sum(np.kron(jump, jump.conj()) for jump in jumps)
    return (pauli_basis(2) @ whole @ pauli_basis(2).conj().T).real
