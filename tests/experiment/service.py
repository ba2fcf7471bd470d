"""A local stand-in for IBM's service, with its limits, its order of shots and its failures."""

from collections import Counter

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2

from qiskit_lindblad_learning import LindbladianSimulator

INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "rx": 2, "measure": 10, "barrier": 0}
OPTIONS = type(SamplerV2(AerSimulator()).options)


class IBMBackend(LindbladianSimulator):
    """Taken for a device by its name. Like one, it runs only through a sampler."""

    default_rep_delay = 250e-6

    def run(self, *_, **__):
        raise RuntimeError("backend.run() is not supported")


class Job:
    def __init__(self, name, backend, circuits, shots, result):
        self.name, self.device, self.outcome = name, backend, result
        self.indices, self.shots = [circuit.metadata["index"] for circuit in circuits], shots

    def job_id(self):
        return self.name

    def backend(self):
        return self.device

    def status(self):
        return "ERROR" if self.outcome is None else "DONE"

    def result(self):
        if self.outcome is None:
            raise RuntimeError("the control system restarted")
        return self.outcome


class Service:
    """Runs jobs on a device that goes through ``models`` in the course of each job.

    Submissions are counted from 0. Those in ``failing`` end in an error, and those in
    ``refusing`` raise the exception given.
    """

    def __init__(self, *models, failing=(), refusing=None, metadata=True, instructions=26.8e6):
        self.models, self.failing, self.refusing = models, failing, refusing or {}
        self.metadata, self.instructions = metadata, instructions
        self.backend = IBMBackend(models[0], readout_error=0.01)
        self.jobs, self.submissions = [], 0

    def job(self, job_id):
        return {job.name: job for job in self.jobs}[job_id]

    def sampler(self, backend=None):
        return Sampler(self, backend or self.backend)

    def submit(self, backend, circuits, shots, rep_delay):
        number, self.submissions = self.submissions, self.submissions + 1
        if number in self.refusing:
            raise self.refusing[number]
        load = Counter()
        for circuit in circuits:
            for step in circuit.data:
                load.update(dict.fromkeys(step.qubits, INSTRUCTIONS[step.name]))
        if (
            len(circuits) * shots > 1e7
            or max(load.values()) + 50 * len(circuits) > self.instructions
        ):
            raise RuntimeError("the job is too large")
        seconds = shots * sum(rep_delay + circuit.metadata["time"] for circuit in circuits)
        failed = number in self.failing or seconds > 3 * 3600
        result = None if failed else self._measure(circuits, shots, number)
        self.jobs.append(Job(f"job{number}", backend, circuits, shots, result))
        return self.jobs[-1]

    def _measure(self, circuits, shots, number):
        """One shot of every circuit, then the next: each memory spans the whole job."""
        parts, share = [], min(shots, 2000) // len(self.models)
        for place, model in enumerate(self.models):
            simulator = LindbladianSimulator(model, readout_error=0.01)
            job = simulator.run(
                circuits, shots=share, memory=True, seed_simulator=9 * number + place
            )
            parts.append([each.data.memory for each in job.result().results])
        results = []
        for circuit, memories in zip(circuits, zip(*parts)):
            samples = [int(shot, 16) for shot in np.concatenate(memories)]
            bits = BitArray.from_samples(samples, circuit.num_clbits)
            metadata = {"circuit_metadata": dict(circuit.metadata)} if self.metadata else {}
            results.append(SamplerPubResult(DataBin(c=bits), metadata))
        return PrimitiveResult(results)


class Sampler(BaseSamplerV2):
    """Has the runtime's own options. It returns at most 2,000 shots, to keep long runs quick."""

    def __init__(self, service, backend):
        self._service, self._backend, self.options = service, backend, OPTIONS()

    def run(self, pubs, *, shots=None):
        delay = self.options.execution.rep_delay
        delay = delay if isinstance(delay, float) else self._backend.default_rep_delay
        return self._service.submit(self._backend, pubs, shots or self.options.default_shots, delay)
