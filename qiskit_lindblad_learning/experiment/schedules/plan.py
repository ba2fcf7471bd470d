"""The schedule of a plan: the paper's circuits and nothing more."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from ...design import budget
from ...design.settings import SETTINGS
from ...paper import sampling
from ...paper.guarantee import Plan, plan_guarantee
from ..running import jobs
from ..running.finished_job import FinishedJob
from ..running.run_options import for_backend
from .base import Schedule

_PLAN_ARGUMENTS = ("num_qubits", "locality", "strength", "epsilon", "delta", "dissipative_degree")


@dataclass(frozen=True)
class Planned(Schedule):
    """Every shot has its own random setting, and none is taken at t = 0.

    Unless ``by_setting``, each shot is a circuit. Otherwise each setting is one circuit, which runs
    for as many shots as drew it. The counts have the same distribution, but only a simulator can
    take so many.
    """

    #: The option ``plan``: the arguments of :func:`plan_guarantee`.
    arguments: Mapping[str, Any]
    by_setting: bool
    #: The experiment's seed and qubits.
    entropy: Sequence[int]

    def nodes(self, usual: Callable[[], tuple[np.ndarray, int]]) -> tuple[np.ndarray, int]:
        times, count = usual()
        return times[times > 0], len(self._every) if self.by_setting else count

    def settings(self, times: np.ndarray, usual: Callable[[], np.ndarray]) -> np.ndarray:
        return np.tile(self._every, (len(times), 1, 1)) if self.by_setting else usual()

    def stored(self) -> dict[str, Any]:
        return {"plan": self.arguments}

    @property
    def _every(self) -> list[tuple[int, ...]]:
        return list(product(range(SETTINGS), repeat=self.arguments["num_qubits"]))

    def own_jobs(
        self, circuits: list[QuantumCircuit], backend: Any, options: Mapping[str, Any]
    ) -> list | None:
        if not self.by_setting:
            return None
        options = for_backend(options, backend) if backend else options
        plan, count = plan_guarantee(**self.arguments), len(self._every)
        _check_drawable(plan, backend)
        rng, even = np.random.default_rng(self.entropy), np.full(count, 1 / count)
        # Circuits go round the nodes in turn.
        shots = rng.multinomial(plan.shots_per_time, even, plan.degree).T.ravel()
        batches = [[circuit] for circuit in circuits if shots[circuit.metadata["index"]]]
        results = [
            backend.run(batch, **own | {"shots": int(shots[batch[0].metadata["index"]])}).result()
            for batch, own in zip(batches, jobs.job_options(backend, batches, options))
        ]
        # Many finished jobs go back as one, since the framework is slow with thousands.
        joined = copy.copy(results[0])
        joined.results = [each for result in results for each in result.results]
        return [FinishedJob(backend, joined)]


def experiment_options(plan: Any, num_qubits: int, backend: BackendV2 | None) -> dict[str, Any]:
    """Return the options of the experiment that follows a plan."""
    if not isinstance(plan, Plan):
        raise ValueError(f"plan must come from plan_guarantee(), got {plan!r}")
    if num_qubits != plan.num_qubits:
        raise ValueError(
            f"physical_qubits must hold the plan's {plan.num_qubits} qubits, got {num_qubits}"
        )
    if not (small := plan.shots <= _max_circuits(plan)):
        _check_drawable(plan, backend)
    return {
        "locality": plan.locality,
        "supports": "all",
        "max_time": plan.max_time,
        "num_times": plan.degree + 1,
        "num_settings": plan.shots_per_time if small else None,
        "balanced": False,
        "plan": {name: getattr(plan, name) for name in _PLAN_ARGUMENTS},
    }


def _max_circuits(plan: Plan) -> int:
    """The limit of any experiment counts t = 0 among the nodes."""
    return budget.max_circuits(plan.num_qubits) // (plan.degree + 1) * plan.degree


def _check_drawable(plan: Plan, backend: BackendV2 | None) -> None:
    if (
        not hasattr(backend, "lindbladian")
        or plan.num_qubits > sampling.MAX_QUBITS
        or plan.shots_per_time > sampling.MAX_SHOTS
    ):
        raise ValueError(
            f"the plan is too large to run: it needs {plan.shots:.3g} circuits of one shot each, "
            f"and the limit is {_max_circuits(plan):,}. "
            f"A LindbladianSimulator as the backend, without a sampler, takes up to "
            f"{sampling.MAX_SHOTS:.0e} shots a node on up to {sampling.MAX_QUBITS} qubits. "
            "Otherwise raise epsilon, or use the default experiment, whose forecast() gives the "
            "shots needed for a target error."
        )
