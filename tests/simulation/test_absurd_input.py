"""Input that would hang, fill the memory or overflow the stack is refused."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, IfElseOp
from qiskit.circuit.library import XGate
from qiskit_aer.noise import NoiseModel

from qiskit_lindblad_learning import LayerNoise, Lindbladian, LindbladianSimulator, SlowNoise, learn
from qiskit_lindblad_learning.results.result import failed_result

MODEL = Lindbladian.from_device(1, t1=50e-6)
RECORD = {"time": 0.0, "prep": "0", "basis": "Z", "counts": {"0": 10}}


def nested(copies=1):
    value = 1
    for _ in range(3000):
        value = [value] * copies
    return value


def in_circuit(operation):
    circuit = QuantumCircuit(1, operation.num_clbits)
    circuit.append(operation, [0], range(operation.num_clbits), copy=False)
    return circuit


def nested_gates(levels):
    circuit = in_circuit(XGate())
    for _ in range(levels):
        gate = Gate("wrapped", 1, [])
        gate.definition = circuit
        circuit = in_circuit(gate)
    return circuit


def flips():
    return LayerNoise(nested_gates(20), Lindbladian({"X0": 1e-6}, time_unit="layer"))


def test_absurd_depths_and_times():
    assert flips().expectation("Z0", "0", 10**6) == pytest.approx(np.cos(2))
    assert Lindbladian({"Z0": 1e10}).expectation("X0", "+", 1e-3) == pytest.approx(
        np.cos(2e7), 1e-4
    )
    chain = Lindbladian({f"{p}{q}{p}{q + 1}": 1.0 for q in range(7) for p in "XYZ"})
    driven = Lindbladian({"X0": 1.0}, slow_noise=SlowNoise(spread={0: 1.0}))
    layer, between = QuantumCircuit(8), QuantumCircuit(8)
    layer.rzz(0.9, range(0, 8, 2), range(1, 8, 2))
    between.rxx(0.9, range(1, 7, 2), range(2, 8, 2))
    between.ry(0.8, range(8))
    wide = LayerNoise(layer, Lindbladian(time_unit="layer"))
    for attempt, message in (
        (lambda: flips().expectation("Z0", "0", [1, 10**9]), "depth .* 1,000,000"),
        (lambda: flips().expectation("Z0", "0", range(10**9)), "depth .* entries"),
        (lambda: wide.expectation("Z3", "0" * 8, 10**6, between), "depth .* step by step"),
        (lambda: MODEL.expectation("Z0", "1", 1e9), "time must be at most"),
        (lambda: MODEL.expectation("Z0", "1", 1e308), "time must be at most"),
        (lambda: chain.expectation("Z3", "0" * 8, 1e7), "time .* step by step"),
        (lambda: driven.expectation("Z0", "0", 1e7), "time .* step by step"),
        (lambda: failed_result([(0,)], "", "s").draw(10**9), "count .* 100,000"),
    ):
        with pytest.raises(ValueError, match=message):
            attempt()


@pytest.mark.parametrize("copies", [1, 2])
def test_nested_lists(copies):
    deep = nested(copies)
    for attempt, message in (
        (lambda: flips().expectation("Z0", "0", deep), "depth"),
        (lambda: MODEL.expectation("Z0", "0", deep), "time"),
        (lambda: MODEL.expectation("Z0", deep, 0), "state"),
        (lambda: MODEL.expectation(deep, "0", 0), "observable"),
        (lambda: Lindbladian({"Z0": deep}), "Z0"),
        (lambda: Lindbladian(qubits=deep), "qubits"),
        (lambda: Lindbladian.__json_decode__({"open": deep}), "stored"),
        (lambda: LindbladianSimulator(MODEL).run(deep), "circuits"),
        (lambda: failed_result([(0,)], "", "s").draw(terms=deep), "terms"),
        (lambda: learn(deep), r"records\[0\]"),
        *((lambda k=k: learn([RECORD | {k: deep}]), r"records\[0\]") for k in (*RECORD, "seed")),
    ):
        with pytest.raises(ValueError, match=f"{message}.* nested"):
            attempt()


@pytest.mark.parametrize(
    "cell",
    ["[" * 5000 + "]" * 5000, "[" * 99 + "]" * 99, "[" + "-" * 50_000 + "1]", "{[]: 1}"],
    ids=["too deep to parse", "deep", "signs", "unhashable"],
)
def test_nested_cells(cell, tmp_path):
    (file := tmp_path / "run.csv").write_text(f'time,prep,basis,counts\n0,0,Z,"{cell}"\n')
    with pytest.raises(ValueError, match=r"line 2\['counts'\]"):
        learn(file)


def test_a_file_of_nested_json(tmp_path):
    (file := tmp_path / "run.json").write_text("[" * 100_000 + "]" * 100_000)
    with pytest.raises(ValueError, match="names the columns"):
        learn(file)


def test_nested_circuits():
    gates, branches = nested_gates(2000), QuantumCircuit(1, 1)
    for _ in range(110):
        branches = in_circuit(IfElseOp((branches.clbits[0], 0), branches))
    for attempt in (
        lambda: LayerNoise(gates, flips().lindbladian),
        lambda: flips().expectation("Z0", "0", 1, gates),
        lambda: LindbladianSimulator(MODEL).run(gates),
        lambda: LindbladianSimulator(MODEL).run(branches),
    ):
        with pytest.raises(ValueError, match="nested at most 100"):
            attempt()


def test_huge_numbers_of_shots_are_drawn_at_once_or_refused():
    def run(width, shots, coupled=False, **options):
        zz = {(q, q + 1): 1e3 for q in range(width - 1) if coupled}
        circuit = QuantumCircuit(width)
        circuit.x(0)
        circuit.delay(50, unit="us")
        circuit.measure_all()
        backend = LindbladianSimulator(Lindbladian.from_device(width, t1=50e-6, zz=zz))
        return backend.run(circuit, shots=shots, seed_simulator=1, **options).result().get_counts()

    assert run(2, 10**18)["01"] / 1e18 == pytest.approx(np.exp(-1), 1e-7)
    for attempt, message in (
        (lambda: run(1, 10**9, memory=True), "memory=True"),
        (lambda: run(21, 10**9), "over 20 measured"),
        (lambda: run(9, 10**9, coupled=True), "wide group"),
        (lambda: run(1, 10**9, noise_model=NoiseModel()), "handed to Aer"),
        (lambda: run(1, 10**19), "an integer from 1"),
    ):
        with pytest.raises(ValueError, match=f"shots must .*{message}"):
            attempt()
