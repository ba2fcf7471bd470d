"""A local stand-in for IBM's service, with its limits, its order of shots and its failures."""

from collections import Counter

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2

from qiskit_lindblad_learning import Lindbladian, LindbladianSimulator

MODEL = Lindbladian.from_device(1, t1=1e-4, t2=8e-5, detuning=3e3)
INSTRUCTIONS = {"cz": 5, "rz": 1, "delay": 1, "sx": 2, "x": 2, "rx": 2, "measure": 10, "barrier": 0}
OPTIONS = type(SamplerV2(AerSimulator()).options)


class IBMBackend(LindbladianSimulator):
    """Taken for a device by its name. Like one, it runs only through a sampler."""

    default_rep_delay, rep_delay_range = 250e-6, (0.0, 0.05)

    def run(self, *_, **__):
        raise RuntimeError("backend.run() is not supported")


class Job:
    #: How many more downloads will break off.
    broken_downloads = 0

    def __init__(self, name, backend, pubs, shots, result, options, seconds):
        self.name, self.device, self.outcome, self.options = name, backend, result, options
        self.labels = [each.metadata.get("bindings", [each.metadata]) for each, _ in pubs]
        self.indices = sorted(label["index"] for own in self.labels for label in own)
        self.shots, self.seconds, self.tags = shots, seconds, options.environment.job_tags

    def usage(self):
        return self.seconds

    def wait_for_final_state(self):
        pass

    def job_id(self):
        return self.name

    def backend(self):
        return self.device

    def status(self):
        return "ERROR" if self.outcome is None else "DONE"

    def result(self):
        if self.outcome is None:
            raise RuntimeError("the control system restarted")
        if self.broken_downloads:
            self.broken_downloads -= 1
            raise ConnectionError("the download broke off")
        return self.outcome


class Service:
    """Runs jobs on a device that goes through ``models`` in the course of each job.

    Submissions are counted from 0. Those in ``failing`` end in an error, and those in
    ``refusing`` raise the exception given. ``unreachable`` says how often the download of each
    breaks off.
    """

    def __init__(self, *models, name="ibm_here", **flaws):
        self.models, self.flaws = models, {"readout_error": 0.01, **flaws}
        self.failing, self.refusing, self.unreachable = (), {}, {}
        self.metadata, self.instructions = True, 26.8e6
        self.device, self.mock = (IBMBackend(models[0], **self.flaws) for _ in range(2))
        self.device.name, self.mock.name, self.device.service = name, "mock_here", self
        self.ran, self.dry, self.submissions = [], [], 0

    def __deepcopy__(self, memo):
        return self

    def backend(self, name):
        return {self.device.name: self.device}[name]

    def job(self, job_id):
        return {job.name: job for job in self.ran + self.dry}[job_id]

    def jobs(self, limit=10, job_tags=()):
        return [job for job in reversed(self.ran) if set(job_tags) <= set(job.tags)][:limit]

    def sampler(self, backend=None):
        return Sampler(self, backend or self.device)

    def submit(self, backend, pubs, shots, options, dry_run):
        number, self.submissions = self.submissions, self.submissions + 1
        if number in self.refusing:
            raise self.refusing[number]
        bound = [[c] if rows is None else list(map(c.assign_parameters, rows)) for c, rows in pubs]
        circuits, load = [circuit for own in bound for circuit in own], Counter()
        for circuit in circuits:
            for step in circuit.data:
                load.update(dict.fromkeys(step.qubits, INSTRUCTIONS[step.name]))
        if (
            len(circuits) * shots > 1e7
            or max(load.values()) + 50 * len(circuits) > self.instructions
        ):
            raise RuntimeError("the job is too large")
        delay = options.execution.rep_delay
        delay = delay if isinstance(delay, float) else backend.default_rep_delay
        waits = [s.params[0] * backend.dt for c in circuits for s in c.data if s.name == "delay"]
        seconds = shots * (delay * len(circuits) + sum(waits) / circuits[0].num_clbits)
        failed = number in self.failing or seconds > 3 * 3600
        result = None if failed else self._results(pubs, self._measure(circuits, shots, number))
        device = self.mock if dry_run else backend
        job = Job(f"job{number}", device, pubs, shots, result, options, seconds)
        job.broken_downloads = self.unreachable.get(number, 0)
        (self.dry if dry_run else self.ran).append(job)
        return job

    def _measure(self, circuits, shots, number):
        """One shot of every circuit, then the next: each memory spans the whole job."""
        parts, share = [], min(shots, 2000) // len(self.models)
        for place, model in enumerate(self.models):
            job = LindbladianSimulator(model, **self.flaws).run(
                circuits, shots=share, memory=True, seed_simulator=9 * number + place
            )
            parts.append([each.data.memory for each in job.result().results])
        for circuit, memories in zip(circuits, zip(*parts)):
            samples = [int(shot, 16) for shot in np.concatenate(memories)]
            yield BitArray.from_samples(samples, circuit.num_clbits)

    def _results(self, pubs, outcomes):
        results = []
        for circuit, rows in pubs:
            bits = next(outcomes)
            if rows is not None:
                stacked = np.array([bits.array, *(next(outcomes).array for _ in rows[1:])])
                bits = BitArray(stacked, bits.num_bits)
            metadata = {"circuit_metadata": dict(circuit.metadata)} if self.metadata else {}
            results.append(SamplerPubResult(DataBin(c=bits, shape=bits.shape), metadata))
        return PrimitiveResult(results)


class Sampler(BaseSamplerV2):
    """Has the runtime's own options. It returns at most 2,000 shots, to keep long runs quick."""

    def __init__(self, service, backend):
        self._service, self._backend, self.options = service, backend, OPTIONS()

    def run(self, pubs, *, shots=None, dry_run=False):
        pubs = [pub if isinstance(pub, tuple) else (pub, None) for pub in pubs]
        shots = shots or self.options.default_shots
        return self._service.submit(self._backend, pubs, shots, self.options, dry_run)
