"""The maps of twirled boxes, against rates worked out by hand and samplomatic's own circuits."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import DensityMatrix, Pauli, QubitSparsePauli

from qiskit_lindblad_learning import Lindbladian
from tests.whole_device.models import GATE, PULSE, error, written

samplomatic = pytest.importorskip("samplomatic", "0.21")
QUIET = Lindbladian(qubits=range(4))


def boxed(build, qubits=(2, 1), site="after", **twirl):
    circuit = QuantumCircuit(4, 1)
    notes = [samplomatic.Twirl(**twirl), samplomatic.InjectNoise("a", site=site)]
    with circuit.box(notes):
        circuit.noop(qubits)
        build(circuit)
    return circuit


def rates(noise, circuit):
    found = noise.noise_maps(circuit)["a"].to_sparse_list()
    return {"".join(f"{p}{q}" for p, q in zip(text, on)): rate for text, on, rate in found}


@pytest.mark.parametrize("site, label", [("after", "X1"), ("before", "Z0X1")])
def test_a_map_has_the_boxs_order_of_qubits_and_its_site(site, label):
    noise = written(QUIET, {("cz", (1, 2)): error(gamma={("X2", "X2"): 0.01})})
    assert rates(noise, boxed(lambda c: c.cz(2, 1), site=site)) == pytest.approx({label: 0.01})


def test_a_spectator_idles_through_the_pulses_and_the_gate_and_feels_crosstalk():
    idle = QUIET + Lindbladian(gamma={(p, p): 1e4 for p in ("X3", "Y3", "Z3")})
    noise = written(idle, {("cz", (1, 2)): error(gamma={("Z3", "Z3"): 0.002})})
    each = 1e4 * (GATE + 2 * PULSE)
    found = rates(noise, boxed(lambda c: c.cz(1, 2), qubits=(3, 1, 2)))
    assert found == pytest.approx({"X2": each, "Y2": each, "Z2": each + 0.002})
    assert rates(noise, boxed(lambda c: c.cz(1, 2))) == {}


def test_the_dressing_costs_what_samplomatics_circuits_lose():
    flaw = error(gamma={("Z1", "Z1"): 0.01})
    noise, rng, found = written(QUIET, {("sx", (1,)): flaw}), np.random.default_rng(0), []
    circuit, channel = QuantumCircuit(4), flaw.to_channel(1.0, [1])
    with circuit.box([samplomatic.Twirl()]):
        for turn, angle in zip((circuit.rz, circuit.rx, circuit.rz), ParameterVector("a", 3)):
            turn(angle, 1)
        circuit.cz(1, 2)
    with circuit.box([samplomatic.Twirl(dressing="right")]):
        circuit.noop([1, 2])
    template, samplex = samplomatic.build(circuit)
    for angles in rng.uniform(0, 2 * np.pi, (100, 3)):
        (values,) = samplex.sample({"parameter_values": angles}, 1, rng=rng)["parameter_values"]
        steps = template.assign_parameters(values).data
        steps = steps[: [step.name for step in steps].index("cz")]
        own = [s.operation for s in steps if s.qubits == (template.qubits[1],)]
        # Each Pauli goes back through the ideal dressing, and then forth through the noisy one.
        for letter in "XYZ":
            state = DensityMatrix((np.eye(2) + Pauli(letter).to_matrix()) / 2)
            for gate in reversed(own):
                state = state.evolve(gate.inverse())
            for gate in own:
                state = state.evolve(gate)
                state = state.evolve(channel) if gate.name == "sx" else state
            found.append(-np.log(state.expectation_value(Pauli(letter)).real))
    ours = noise.noise_maps(boxed(lambda c: c.cz(1, 2), site="before"))["a"]
    decays = [-np.log(ours.pauli_fidelity(QubitSparsePauli("I" + letter))) for letter in "XYZ"]
    assert np.ptp(decays) > 0.005
    assert decays == pytest.approx(np.reshape(found, (-1, 3)).mean(0), abs=0.002)


def test_a_last_measurement_has_its_readout_error():
    noise = written(QUIET, readout_errors=dict.fromkeys(range(4), (0.01, 0.03)))
    found = noise.noise_maps(boxed(lambda c: c.measure(2, 0), site="before"))["a"]
    assert found.pauli_fidelity(QubitSparsePauli("ZI")) == pytest.approx(0.96)
    with pytest.warns(UserWarning, match="changes no outcome"):
        noise.noise_maps(boxed(lambda c: c.measure(2, 0), site="after"))


@pytest.mark.parametrize(
    "circuit, message",
    [
        (boxed(lambda c: c.cx(1, 2)), "cx on 1, 2 was not learned"),
        (boxed(lambda c: (c.cz(1, 2), c.cz(0, 1))), "one layer of gates"),
        (boxed(lambda c: c.cz(1, 2), decomposition="rzrx"), "rx was not learned"),
        (boxed(lambda c: c.cz(1, 2)).compose(boxed(lambda c: c.cz(0, 1))), "its own reference"),
        (QuantumCircuit(4), "must hold a box"),
        ("cz", "must be a QuantumCircuit"),
    ],
)
def test_what_has_no_map_is_refused(circuit, message):
    with pytest.raises(ValueError, match=message):
        written(QUIET).noise_maps(circuit)


def test_a_bad_gate_warns():
    noise = written(QUIET, doubts={("cz", (1, 2)): "it drifted"})
    with pytest.warns(UserWarning, match=r"cz on 1, 2.*it drifted"):
        noise.noise_maps(boxed(lambda c: c.cz(2, 1)))
