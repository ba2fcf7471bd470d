"""The time and memory of submitting 156 qubits: python -m tests.benchmarks.submitting

Each case runs in a fresh process, with the calibration of FakeFez. In place of the service, a
sampler writes each job as the runtime's encoder does.
"""

import json
import resource
import subprocess
import sys
import time
from types import SimpleNamespace

from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.fake_provider import FakeFez

from qiskit_lindblad_learning import LindbladianLearningExperiment, covering_layers


class Encoding:
    def __init__(self, backend):
        self._backend, self.sizes = backend, []

    def run(self, pubs, shots):
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        self.sizes.append(len(json.dumps({"pubs": pubs}, cls=RuntimeEncoder)))
        return SimpleNamespace(job_id=lambda: f"job{len(self.sizes)}", result=list)


def submit(case):
    sampler = Encoding(backend := FakeFez())
    layer = covering_layers(backend)[0] if case == "layer" else None
    start = time.process_time()
    experiment = LindbladianLearningExperiment(range(156), backend, layer=layer, seed=0)
    experiment.run(sampler=sampler, analysis=None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{case}: {time.process_time() - start:.0f} s, {peak:.2f} GiB, "
        f"{sum(sampler.sizes) / 1e6:.0f} MB in {len(sampler.sizes)} jobs"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        submit(sys.argv[1])
    for case in () if sys.argv[1:] else ("idle", "layer"):
        subprocess.run([sys.executable, "-m", __spec__.name, case], check=True)
