"""Three simulated, flawed qubits, with the planted values beside the learned ones."""

from collections.abc import Iterator

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy.optimize import brentq

from .algebra.paulis import Support
from .algebra.units import handy
from .experiment.experiment import LindbladianLearningExperiment
from .learning import learn
from .model.lindbladian import Lindbladian
from .model.slow_noise import SlowNoise
from .results.comparison.rows import plain_rows
from .results.result import LearningResult
from .simulation.simulator import LindbladianSimulator

_T1, _T2_ECHO = (150e-6, 210e-6, 120e-6), (90e-6, 125e-6, 80e-6)
_DETUNING, _ZZ = (2e3, -3e3, 1e3), {(0, 1): 5e3, (1, 2): 3e3}

# Qubits 0 and 1 dephase together at this rate, and qubit 2's frequency jumps up and down by this.
_SHARED, _SPLITTING = 1e3, 8e3


def demonstration(progress: bool = True) -> tuple[LearningResult, str]:
    """Run the default experiment on the simulator. Return the result, and the comparison."""
    own = [1 / (1 / t2 - 2 * _SHARED * (qubit < 2)) for qubit, t2 in enumerate(_T2_ECHO)]
    device = Lindbladian.from_device(3, t1=_T1, t2=own, detuning=_DETUNING, zz=_ZZ)
    device += Lindbladian.from_operators(jump_operators=[(_SHARED, SparsePauliOp(["IIZ", "IZI"]))])
    device += Lindbladian(slow_noise=SlowNoise(parity={2: _SPLITTING}))
    backend = LindbladianSimulator(device, readout_error=(0.01, 0.02), seed_simulator=1)
    data = LindbladianLearningExperiment([0, 1, 2], backend, seed=1).run(analysis=None)
    result = learn(data.block_for_results(), progress=progress)

    rows = {(row.name, row.qubits): row for row in plain_rows(result.table).itertuples()}
    lines = [
        "A simulated device of three qubits, learned from a million shots:\n",
        f"{'':18}{'qubits':8}{'planted':>9}{'learned':>9}{'error':>7}",
    ]
    for name, qubits, planted in _planted():
        row = rows[name, qubits]
        factor, unit = handy(planted, row.unit)
        digits = max(0, 1 - int(np.floor(np.log10(factor * row.stderr))))
        numbers = zip((planted, row.number.real, row.stderr), (9, 9, 7))
        lines.append(
            f"{name:18}{'-'.join(map(str, qubits)):8}"
            + "".join(f"{factor * number:{width}.{digits}f}" for number, width in numbers)
            + f" {unit}{' (bad)' * (row.quality != 'good')}"
        )
    return result, "\n".join(lines)


def _planted() -> Iterator[tuple[str, Support, float]]:
    """The beat ends qubit 2's free decay early, and an echo would undo it."""
    beating = brentq(
        lambda t: np.cos(2 * np.pi * _SPLITTING * t) - np.exp(t / _T2_ECHO[2] - 1),
        0,
        0.25 / _SPLITTING,
    )
    yield from (("T1", (qubit,), value) for qubit, value in enumerate(_T1))
    yield from (("T2", (qubit,), value) for qubit, value in enumerate([*_T2_ECHO[:2], beating]))
    yield "T2_echo", (2,), _T2_ECHO[2]
    yield from (("zz", pair, value) for pair, value in _ZZ.items())
    yield from (("detuning", (qubit,), value) for qubit, value in enumerate(_DETUNING))
    yield "parity_splitting", (2,), _SPLITTING
    yield "gamma_Z0_Z1", (0, 1), _SHARED
