"""Entangling layers, all simulated: python -m tests.benchmarks.layers [CASE ...]

bound     The errors of a CZ's 240 coefficients, against the Cramér-Rao bound of the same circuits.
snapshot  The infidelity of a calibration snapshot's gate, against the channel that Aer applies.
rivals    At a million shots each: InterleavedRB, and qiskit-noise-learning if it is installed.
device    A layer on 156 qubits: the analysis's time and memory, against those of idling.
idling    The processor time and memory of analysing 127 idle qubits.
rough     Those of a layer on them, with Z errors alone and with errors that do not commute with Z.
"""

import sys
import time
from functools import cache, reduce
from importlib.util import find_spec
from itertools import product

import numpy as np
from loky import get_reusable_executor
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.quantum_info import PTM, Kraus, Operator, Pauli, SparsePauliOp, process_fidelity
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import InterleavedRB
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2
from scipy.linalg import expm, expm_frechet, hadamard

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator, covering_layers
from qiskit_lindblad_learning.data.stored_design import design_of, program_of
from qiskit_lindblad_learning.experiment.device.calibration import coupled_pairs
from tests.benchmarks.scale import measured
from tests.devices import compare, rms, row
from tests.experiment.running import experiment_on, rows_of
from tests.reference import transfer_generator
from tests.rough_layers import RoughLayer, drawn_errors

SHOTS, SEEDS = 1_000_000, range(5)
READOUT = np.array([[0.01, 0.02], [0.015, 0.025]])
WORDS = ["".join(word) for word in product("IXYZ", repeat=2)]
CZ = QuantumCircuit(2).compose(CZGate())


def cz_error():
    """Phases, a partial swap, relaxation, dephasing and a correlated flip, for each gate."""
    coherent = Lindbladian({"Z0": 3e-3, "Z1": -5e-3, "ZZ": 7.5e-3, "XX": 1.5e-3, "YY": 1.5e-3})
    decay = Lindbladian.from_device(2, t1=[1500, 2000], t2=[600, 800])
    return coherent + decay + Lindbladian(gamma={("XY", "XY"): 5e-4})


def confusion(up, down):
    return np.array([[1 - up, down], [up, 1 - down]])


def aer_with(error, seed):
    target = Target(num_qubits=2, dt=1e-9)
    for gate in (RZGate(Parameter("a")), SXGate(), XGate(), Measure(), Delay(Parameter("t"))):
        target.add_instruction(gate, {(0,): None, (1,): None})
    target.add_instruction(CZGate(), {(0, 1): None, (1, 0): None})
    noise, channel = NoiseModel(["rz", "sx", "x", "cz"]), PTM(expm(transfer_generator(error)))
    noise.add_quantum_error(QuantumError(Kraus(channel)), "cz", (0, 1))
    swapped = channel.data.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
    noise.add_quantum_error(QuantumError(Kraus(PTM(swapped))), "cz", (1, 0))
    for qubit, errors in enumerate(READOUT):
        noise.add_readout_error(ReadoutError(confusion(*errors).T), [qubit])
    return AerSimulator(
        target=target, noise_model=noise, method="density_matrix", seed_simulator=seed
    )


def chances_and_bound(experiment, settings, error, directions, shots):
    """Each circuit's probabilities, and the bound with unknown readout and perfect preparation."""
    frames = program_of(design_of(experiment._metadata())).angles([0, 1]).T
    generator, ideal = transfer_generator(error), PTM(Operator(CZ)).data.real
    slopes = np.array([expm_frechet(generator, d, compute_expm=False) for d in directions])

    @cache
    def repeated(depth, frame):
        low, high = (0.0 if frame is None else frames[qubit][frame] for qubit in (0, 1))
        turn = PTM(RZGate(high)).tensor(PTM(RZGate(low))).data.real
        step, step_slopes = turn @ expm(generator) @ ideal, turn @ slopes @ ideal
        total, total_slopes = np.eye(16), np.zeros_like(slopes)
        for _ in range(depth):
            total, total_slopes = step @ total, step @ total_slopes + step_slopes @ total
        return total, total_slopes

    axes = np.eye(4)
    bloch = {s: axes[0] + (-1) ** i * axes[1 + i // 2] for i, s in enumerate("+-rl01")}
    low, high = (confusion(*errors) for errors in READOUT)
    changes = [confusion(1, 0) - np.eye(2), confusion(0, 1) - np.eye(2)]
    misreads = [np.kron(high, c) for c in changes] + [np.kron(c, low) for c in changes]
    chances, information = [], 0.0
    for setting in settings:
        total, total_slopes = repeated(setting["time"], setting.get("frame"))
        state = reduce(np.kron, [bloch[letter] for letter in setting["prep"]])
        seen = [hadamard(2) @ axes[[0, "IXYZ".index(letter)]] / 2 for letter in setting["basis"]]
        exact, read = np.kron(*seen) @ total @ state, np.kron(high, low) @ np.kron(*seen)
        jacobian = np.vstack([total_slopes @ state @ read.T, misreads @ exact])
        chances.append(read @ total @ state)
        information += shots * jacobian / chances[-1] @ jacobian.T
    return chances, np.sqrt(np.diag(np.linalg.inv(information)))[: len(directions)]


def unit_generators(found):
    """The generator of each row of `compare`, whose second row of a name is the imaginary part."""
    for name, imaginary in zip(found.name, found.name.duplicated()):
        kind, *labels = name.split("_")
        terms = ({labels[0]: 1},) if kind == "h" else ({}, {tuple(labels): 1j if imaginary else 1})
        yield transfer_generator(Lindbladian(*terms, qubits=[0, 1]))


def bound():
    error = cz_error()
    for seed in SEEDS:
        experiment, rng = experiment_on([0, 1], layer=CZ, seed=seed), np.random.default_rng(seed)
        settings = [label for label in experiment._labels()[1] if "wait" not in label]
        shots = SHOTS // sum("wait" not in setting for setting in settings)
        chances, _ = chances_and_bound(experiment, settings, error, [np.eye(16)], shots)
        data = ExperimentData(experiment=experiment)
        for metadata, counts in zip(settings, rng.multinomial(shots, chances).tolist()):
            outcomes = {f"{outcome:02b}": count for outcome, count in enumerate(counts)}
            data.add_data({"metadata": metadata, "counts": outcomes})
        found = compare(experiment.analysis.learn(data).table, error)
        _, limit = chances_and_bound(experiment, settings, error, [*unit_generators(found)], shots)
        print(
            f"  seed {seed}: median bound {np.median(limit):.2g}, error over bound "
            f"{rms(found.error / limit):.2f} rms, error bar over bound "
            f"{np.median(found.stderr / limit):.2f} median, z rms {rms(found.z):.2f}, "
            f"{found.good.mean():.0%} good"
        )


def snapshot():
    backend, layer = FakeManilaV2(), QuantumCircuit(2)
    layer.cx(0, 1)
    applied = NoiseModel.from_backend(backend)._local_quantum_errors["cx"]
    for pair in ((0, 1), (3, 4)):
        table = rows_of(experiment_on(pair, backend, layer=layer).run(seed_simulator=0))
        found, true = row(table, "infidelity", *pair), 1 - process_fidelity(applied[pair])
        print(
            f"  CX on {pair}: {found.value:.2e} ({found.quality}), Aer applies {true:.3e}, "
            f"z {(found.value.n - true) / found.stderr:.1f}"
        )


def twirled_rates(error):
    """The Pauli-Lindblad rates that give the diagonal of the error's transfer matrix."""
    flips = [[Pauli(a).anticommutes(Pauli(b)) for b in WORDS[1:]] for a in WORDS[1:]]
    fidelities = np.diag(expm(transfer_generator(error)))[1:]
    return np.linalg.solve(flips, -np.log(fidelities) / 2)


def rates_of(noise_map):
    terms = SparsePauliOp.from_sparse_list(noise_map.to_sparse_list(), 2).simplify(atol=0)
    return np.array([dict(terms.to_list()).get(word, 0).real for word in WORDS[1:]])


def by_lindblad_learning(backend, seed):
    data = experiment_on([0, 1], backend, layer=CZ, seed=seed).run()
    infidelity = row(rows_of(data), "infidelity", 0, 1).value
    return infidelity, rates_of(data.artifacts("layer_noise").data.to_pauli_lindblad_map("after"))


def by_interleaved_rb(backend, seed):
    lengths, samples = [1, 8, 20, 40, 70, 110], 50
    experiment = InterleavedRB(CZGate(), [0, 1], lengths, backend, num_samples=samples, seed=seed)
    experiment.analysis.set_options(plot=False, gate_error_ratio=None)
    data = experiment.run(backend_run=True, shots=SHOTS // (2 * len(lengths) * samples))
    # Its error per Clifford is an average gate infidelity, 4/5 of the process infidelity.
    return row(rows_of(data), "EPC").value * 5 / 4, None


def by_noise_learning(backend, seed):
    from qiskit_ibm_runtime import Executor
    from qiskit_noise_learning.protocols import prepare_vanilla_program, process_vanilla_result
    from samplomatic import InjectNoise, Twirl

    boxed, twirls = QuantumCircuit(2), 32
    with boxed.box([Twirl(), InjectNoise("layer")]):
        boxed.cz(0, 1)
    # Its depths count pairs of gates, so these reach as far as ours.
    options = {"num_randomizations": twirls, "fragment_depths": (0, 1, 4, 16, 32, 64)}
    draft = prepare_vanilla_program(backend, [boxed[0]], **options)
    shots = SHOTS // sum(item.size() for item in draft.items)
    program = prepare_vanilla_program(backend, [boxed[0]], shots_per_randomization=shots, **options)
    # With a seed, the local executor gives every circuit the same random stream.
    (noise_map,), _, _ = process_vanilla_result(Executor(backend).run(program).result())
    fidelities = [noise_map.pauli_fidelity(noise_map.generators()[0].from_label(w)) for w in WORDS]
    return 1 - np.mean(fidelities), rates_of(noise_map)


def rivals(tools=(by_lindblad_learning, by_interleaved_rb, by_noise_learning), seeds=SEEDS):
    error = cz_error()
    true, rates = 1 - np.trace(expm(transfer_generator(error))) / 16, twirled_rates(error)
    print(f"  true infidelity {true:.3e}; true Pauli rates {rms(rates):.1e} rms")
    for tool in tools:
        if tool is by_noise_learning and not find_spec("qiskit_noise_learning"):
            print("  qiskit-noise-learning is not installed")
            continue
        start = time.perf_counter()
        infidelities, found = zip(*(tool(aer_with(error, seed), seed) for seed in seeds))
        off = rms([getattr(value, "nominal_value", value) - true for value in infidelities])
        said = "" if found[0] is None else f", Pauli rates by {rms(np.array(found) - rates):.1e}"
        print(
            f"  {tool.__name__[3:]}: infidelity {infidelities[0]:.3e}, off by {off:.1e} rms{said}; "
            f"{(time.perf_counter() - start) / len(seeds):.0f} s a run, simulation included"
        )


def twin(reported, qubits):
    """A snapshot's decay, readout and gate errors, with a few kHz of ZZ on every coupler."""
    rng = np.random.default_rng(0)
    zz = {pair: rng.uniform(2e3, 8e3) for pair in coupled_pairs(reported, qubits)}
    extra = Lindbladian.from_device(qubits, zz=zz)
    return LindbladianSimulator.from_backend(reported, extra, gates=True, seed_simulator=0)


def device(qubits=range(156)):
    backend = twin(reported := FakeFez(), qubits)
    layer = covering_layers(reported, qubits)[0]
    for label, options in (("idling", {}), (f"a layer of {len(layer)} CZs", {"layer": layer})):
        experiment = experiment_on(qubits, backend, **options)
        data = experiment.run(analysis=None).block_for_results()
        with measured(f"{label}, to rows"):
            table = rows_of(experiment.analysis.run(data, progress=False))
        print(f"    {(table.quality == 'good').mean():.1%} of {len(table):,} rows good")
        # Workers that were kept from this analysis would hide their memory from the next.
        get_reusable_executor().shutdown()


def rough_run(rough, qubits=range(127), most=6):
    """A layer of CZs on FakeFez's map, with ZZ on the couplers within groups of ``most`` qubits."""
    backend, rng = FakeFez(), np.random.default_rng(0)
    layer = covering_layers(backend, qubits)[0]
    experiment = experiment_on(qubits, backend, layer=layer)
    program = program_of(design_of(experiment._metadata()))
    units = sorted(set(map(program.unit_of, qubits)))
    truth = RoughLayer(CZGate(), drawn_errors(units, rng, rough), {})
    for pair in sorted(set(coupled_pairs(backend, qubits)) - set(units)):
        wider = truth._replace(zz={**truth.zz, pair: rng.uniform(5e-4, 2e-3)})
        truth = wider if max(map(len, wider.groups())) <= most else truth
    data, labels = ExperimentData(experiment=experiment), experiment._labels()[1]
    each = truth.counts(labels, program.angles(qubits).T, experiment._shots(len(labels)), rng)
    data.add_data([{"metadata": label, "counts": counts} for label, counts in zip(labels, each)])
    return experiment, data, truth


def on_one_core(label, experiment, data):
    experiment.analysis.set_options(executor="serial", progress=False)
    with measured(label):
        start = time.process_time()
        table = experiment.analysis.learn(data).table
        print(f"  {label}: {time.process_time() - start:.0f} s of processor time")
    return table


def idling(qubits=range(127)):
    experiment = experiment_on(qubits, twin(FakeFez(), qubits))
    on_one_core("idling", experiment, experiment.run(analysis=None).block_for_results())


def rough():
    for label in ("Z errors alone", "rough"):
        experiment, data, truth = rough_run(label == "rough")
        table = on_one_core(f"{label}, with ZZ on {len(truth.zz)} couplers", experiment, data)
        found = compare(table, truth.model)
        z = found.z[found.good]
        print(
            f"    {found.good.mean():.1%} of {len(found):,} coefficients good, z rms {rms(z):.2f}, "
            f"max {z.abs().max():.1f}; median error bar {found.stderr.median():.1e}"
        )


CASES = {case.__name__: case for case in (bound, snapshot, rivals, device, idling, rough)}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(name, flush=True)
        CASES[name]()
