"""Whatever well-formed counts come in, the analysis ends in rows, and never raises."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate, SXGate, iSwapGate

from qiskit_lindblad_learning.design.frames import draw_frames
from qiskit_lindblad_learning.dynamics.blocks import split_layer
from qiskit_lindblad_learning.dynamics.program import Frames, Program
from qiskit_lindblad_learning.inference.options import Options
from qiskit_lindblad_learning.learning import analyse
from tests.devices import chain
from tests.reference import with_counts

MEANS = {"0Z": 1, "1Z": -1, "+X": 1, "-X": -1, "rY": 1, "lY": -1}


def program_of(n, rng):
    layer = QuantumCircuit(n)
    if n == 1:
        layer.append(SXGate(), [0])
    else:
        gate = [CZGate(), CZGate(), CXGate(), iSwapGate()][rng.integers(4 if n == 2 else 2)]
        layer.append(gate, (rng.permutation(2) + rng.integers(n - 1)).tolist())
    blocks = split_layer(layer, range(n))
    frames = draw_frames(range(n), blocks, chain(n), chain(n), rng)
    return Program.of_layer(blocks, then=[Frames(frames)])


def ones(kind, settings, qubit, rng):
    """One qubit's chance to read 1 in each circuit."""
    ideal = np.array(
        [MEANS.get(s["prep"][-1 - qubit] + s["basis"][-1 - qubit], 0) for s in settings]
    )
    time = np.array([s["time"] for s in settings]) / max(s["time"] for s in settings)
    means = [
        0.95 * ideal * np.exp(-time),
        0.95 * ideal * np.cos(rng.uniform(0, 30) * time**2),
        np.where(time > 0, rng.uniform(-1, 1, len(time)), 0.95 * ideal),
        0.95 * ideal * np.where(np.arange(len(time)) < len(time) / 2, 1, np.cos(5 * time)),
        np.ones(len(time)),
        -0.9 * ideal,
    ][kind]
    return (1 - means) / 2


def any_records(seed):
    rng = np.random.default_rng(seed)
    n, layered = int(rng.choice([1, 1, 2, 2, 3])), bool(seed % 2)
    program = program_of(n, rng) if layered else Program()
    count = int(rng.choice([2, 3, 6]))
    times = np.array([0, 1, 2, 5, 11, 24])[:count] * (1 if layered else 3e-6)
    times = times[rng.random() < 0.2 :]
    preps, bases = [("01+-rl", "XYZ"), ("01+-rl", "XYZ"), ("+1", "XZ"), ("+", "X")][rng.integers(4)]
    settings = [
        {
            "time": float(rng.choice(times)) if index else float(times[-1]),
            "prep": "".join(rng.choice(list(preps), n)),
            "basis": "".join(rng.choice(list(bases), n)),
            "frame": int(rng.integers(len(program.angles([0])))) if layered else 0,
        }
        for index in range(rng.choice([1, 12, 150]))
    ]
    chances = np.ones((len(settings), 1))
    for qubit in reversed(range(n)):
        own = ones(rng.integers(6), settings, qubit, rng)
        chances = (chances[:, :, None] * np.column_stack([1 - own, own])[:, None]).reshape(
            len(own), -1
        )
    records = with_counts(settings, chances, rng.choice([1, 100, 5000]), rng)
    terms, slow_noise = str(rng.choice(["all", "idle"])), bool(rng.random() < 0.7)
    return (
        records,
        program,
        Options(executor="serial", progress=False, terms=terms, slow_noise=slow_noise),
    )


def check(seed):
    records, program, options = any_records(seed)
    result = analyse(records, 2, "coupling", chain(len(records[0]["prep"])), None, program, options)
    good = result.table[(result.table.quality == "good") & (result.table.name != "goodness_of_fit")]
    assert np.isfinite(good.stderr).all()
    assert np.isfinite([complex(getattr(value, "n", value)) for value in good.value]).all()
    assert result.lindbladian.is_completely_positive
    assert "nan" not in str(result.summary)


@pytest.mark.parametrize("seed", range(24))
def test_the_analysis_ends_in_rows(seed):
    check(seed)
