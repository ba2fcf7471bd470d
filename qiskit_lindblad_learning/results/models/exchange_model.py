"""The exchanges that follow the clock, as a circuit with irregular timing feels them."""

from collections import defaultdict

import numpy as np

from ...algebra.paulis import spell
from ...algebra.unitaries import pauli_basis
from ...dynamics.program import Program
from ...model.lindbladian import Lindbladian

# Smaller weights of a Pauli in a jump operator are rounding.
_ROUNDING = 1e-9


def exchange_model(program: Program) -> Lindbladian:
    """Return the jumps that they become on average over their phase, with level 2 counted as 1."""
    gamma: dict[tuple[str, str], complex] = defaultdict(complex)
    for on, exchanges in program.exchanges.items():
        jumps = (
            np.sin(exchange.angle) * after @ jump @ after.conj().T
            for exchange in exchanges
            for jump in exchange.transition.jumps
            for _, after in program.gate_on[on[0]].pulses
        )
        for weights in (pauli_basis(2) @ jump.ravel() / 2 for jump in jumps):
            terms = {spell(i, on): w for i, w in enumerate(weights) if abs(w) > _ROUNDING}
            for b, left in terms.items():
                for c, right in terms.items():
                    gamma[b, c] += left * right.conjugate()
    return Lindbladian(gamma=gamma, time_unit="layer")
