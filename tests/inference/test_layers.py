"""The error of a layer, from counts that the reference simulated."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, CZGate, ECRGate, RZZGate, ZGate, iSwapGate
from qiskit.quantum_info import Operator
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian
from qiskit_lindblad_learning.design.frames import draw_frames, layer_depths, spread_frames
from qiskit_lindblad_learning.dynamics.blocks import split_layer
from qiskit_lindblad_learning.dynamics.program import Frames, Program
from qiskit_lindblad_learning.inference.checks.judgement import fit_window
from qiskit_lindblad_learning.inference.options import Options
from qiskit_lindblad_learning.learning import analyse
from tests.devices import assert_recovered, chain, compare, rms, row
from tests.flaws import Flaws, derived
from tests.reference import design, flawed_probabilities, liouvillian, repeating, with_counts

DECAY = Lindbladian.from_device(2, t1=[1500, 2500], t2=[1200, 900])
COHERENT = Lindbladian({"Z0Z1": 7.5e-3, "Z0": -5e-3, "X1": 3e-3, "X0X1": 2e-3, "Y0Y1": 2e-3})
ERROR = DECAY + COHERENT + Lindbladian(gamma={("Z0Z1", "Z0Z1"): 4e-4})


def layer_of(gate, qubits=(0, 1), width=2):
    circuit = QuantumCircuit(width)
    circuit.append(gate, qubits)
    return circuit


def learned(layer, error, flaws=None, seed=0, depth=129, shots=500):
    n, rng = layer.num_qubits, np.random.default_rng(seed)
    blocks = split_layer(layer, range(n))
    frames = draw_frames(range(n), blocks, chain(n), chain(n), rng)
    depths = layer_depths(depth, 6)
    settings = design(n, depths, rng, coupling=chain(n))
    for setting, frame in zip(settings, spread_frames(len(depths), 324, rng).T.ravel().tolist()):
        setting["frame"] = frame
    evolve = repeating(Operator(layer).data, frames)
    # Given two errors, the run passes from the first to the second.
    each = [flawed_probabilities(e, settings, flaws or Flaws(), evolve) for e in np.ravel([error])]
    position = np.linspace(0, 1, len(settings))[:, None]
    chances = each[0] + position * (each[-1] - each[0])
    program = replace(Program.of_layer(blocks, then=[Frames(frames)]), from_experiment=True)
    records = with_counts(settings, chances, shots, rng)
    return analyse(records, 2, "coupling", chain(n), None, program, Options())


def infidelity(model):
    channel = expm(liouvillian(model))
    return 1 - channel.trace().real / len(channel)


def assert_infidelity(table, name, qubits, truth, precision):
    found = row(table, name, *qubits)
    assert found.quality == "good"
    assert abs(found.value.n - truth) < 4 * found.stderr < 4 * precision * truth


def dressed():
    circuit = layer_of(ECRGate(), (1, 0))
    circuit.rx(0.7, 0)
    circuit.sx(1)
    return circuit


@pytest.mark.parametrize(
    "layer",
    [*map(layer_of, (CZGate(), CXGate(), iSwapGate(), RZZGate(1.0))), dressed()],
    ids=["CZ", "CX", "iSWAP", "RZZ", "dressed ECR"],
)
def test_every_term_of_a_gates_error(layer):
    result = learned(layer, ERROR)
    found = assert_recovered(result.table, ERROR)
    assert found.stderr.median() < 1e-4
    assert row(result.table, "h_Z0Z1").significant
    assert (row(result.table, "h_Z0").unit, row(result.table, "gamma_Z0_Z0").unit) == (
        "rad/layer",
        "1/layer",
    )
    assert_infidelity(result.table, "infidelity", (0, 1), infidelity(ERROR), 0.06)
    # A gate that moves Z leaves one angle to depth 1 alone, which then sets this error.
    assert_infidelity(result.table, "coherent_infidelity", (0, 1), infidelity(COHERENT), 0.25)
    kept = infidelity(result.lindbladian)
    assert abs(kept - infidelity(ERROR)) < 4 * row(result.table, "infidelity").stderr


def test_the_model_keeps_an_infidelity_made_of_terms_too_weak_to_resolve():
    labels = [f"{a}0{b}1" for a in "XYZ" for b in "XYZ"]
    error = DECAY + Lindbladian(gamma={(label, label): 4e-5 for label in labels})
    result = learned(layer_of(CZGate()), error)
    terms = compare(result.table, error)
    assert terms.significant[~terms.absent & (terms["size"] == 2)].mean() < 0.5
    assert_infidelity(result.table, "infidelity", (0, 1), infidelity(error), 0.06)
    gap = infidelity(result.lindbladian) - infidelity(error)
    assert abs(gap) < 4 * row(result.table, "infidelity").stderr
    assert result.lindbladian.is_completely_positive


@pytest.mark.parametrize("gate", [CZGate(), CXGate(), iSwapGate()], ids=["CZ", "CX", "iSWAP"])
def test_a_gate_on_flawed_qubits(gate):
    flaws = Flaws(
        spread=[1e-3, 0],
        parity=[0, 1.5e-3],
        crosstalk={(0, 1): 0.005},
        preparation=0.01,
        overrotation=[0.01, -0.015],
        tilt=[0.01, 0],
    )
    result = learned(layer_of(gate), ERROR, flaws)
    table = result.table
    terms = compare(table, ERROR)
    assert terms.good.all()
    assert terms.z.abs().max() < 4.8, terms.loc[terms.z.abs().idxmax()]
    assert not (terms.significant & terms.absent).any()
    found = derived(table, ERROR, flaws).set_index("name")
    noise = found.loc[["frequency_noise", "pulse_overrotation", "pulse_tilt", "readout_crosstalk"]]
    assert noise.good.drop("frequency_noise" if gate.name == "iswap" else []).all()
    assert noise.z[noise.good].abs().max() < 4.5, noise.to_string()
    assert_infidelity(table, "infidelity", (0, 1), infidelity(ERROR), 0.1)
    gap = infidelity(result.lindbladian) - infidelity(ERROR)
    assert abs(gap) < 4 * row(table, "infidelity").stderr


def test_crosstalk_between_a_gate_and_its_spectator():
    def spectator(q):
        return Lindbladian.from_device([q], t1=2000, t2=1000) + Lindbladian({f"Z{q}": 4e-3})

    error = ERROR + spectator(2) + Lindbladian({"Z1Z2": 3e-3})
    result = learned(layer_of(CZGate(), width=3), error)
    assert_recovered(result.table, error)
    assert row(result.table, "h_Z1Z2").significant
    assert_infidelity(result.table, "infidelity", (0, 1), infidelity(ERROR), 0.1)
    assert_infidelity(result.table, "infidelity", (2,), infidelity(spectator(0)), 0.1)
    assert "CZ on 0, 1" in str(result.summary)


def test_a_badly_calibrated_gate():
    error = ERROR + Lindbladian({"Z0Z1": 0.2, "Z1": -0.1})
    table = learned(layer_of(CZGate()), error).table
    assert_recovered(table, error)
    assert_infidelity(table, "infidelity", (0, 1), infidelity(error), 0.06)


def test_the_infidelities_of_a_weak_error_cover():
    """Two layers leave each angle so noisy that its square alone would pass for an error."""
    layer, error = layer_of(ZGate(), (0,), 1), Lindbladian.from_device(1, t1=300, t2=200)
    tables = [learned(layer, error, seed=seed, depth=2, shots=100).table for seed in range(24)]
    total, coherent = (
        np.array([(found.value.n, found.stderr) for t in tables for found in [row(t, name)]]).T
        for name in ("infidelity", "coherent_infidelity")
    )
    z = (total[0] - infidelity(error)) / total[1]
    assert rms(z) == pytest.approx(1, abs=3 / np.sqrt(2 * len(z)))
    assert abs(coherent[0].mean()) < 3 * coherent[0].std() / np.sqrt(len(z))


def test_a_partners_preparation_error_is_no_misfit_of_the_pair_beside_the_gate():
    error = DECAY + Lindbladian.from_device([2], t1=2000, t2=1000) + Lindbladian({"Z1Z2": 1e-3})
    result = learned(layer_of(CZGate(), (0, 1), 3), error, Flaws(preparation=[0.015, 0, 0]))
    window = result._model.window((1, 2))
    unaware = {key: value for key, value in window.flaws.items() if key[0] != "preparation_error"}
    assert fit_window(replace(window, flaws=unaware)).misfit is None
