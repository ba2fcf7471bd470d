"""The experiment of a plan: the paper's schedule and nothing more."""

import copy
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, Options

from ..design import budget
from ..design.guarantee import Plan, plan_guarantee
from ..design.settings import SETTINGS
from ..model import checks
from ..paper import sampling
from . import jobs
from .evolution import Evolution
from .experiment import LindbladianLearningExperiment
from .finished_job import FinishedJob
from .planned_analysis import PlannedAnalysis, options_of

_PLAN_ARGUMENTS = ("num_qubits", "locality", "strength", "epsilon", "delta", "dissipative_degree")


class PlannedExperiment(LindbladianLearningExperiment):
    """Every shot has its own random setting, and none is taken at t = 0.

    The option ``plan`` holds the arguments of :func:`plan_guarantee`. With ``num_settings``, each
    shot is a circuit. Without, each setting is one circuit, which runs for as many shots as drew
    it. The counts have the same distribution, but only a simulator can take so many.
    """

    @classmethod
    def of(
        cls, plan: Plan, physical_qubits: Iterable[int], backend: BackendV2 | None, seed: int | None
    ) -> "PlannedExperiment":
        """See :meth:`LindbladianLearningExperiment.from_plan`."""
        if not isinstance(plan, Plan):
            raise ValueError(f"plan must come from plan_guarantee(), got {plan!r}")
        qubits = checks.distinct_qubits("physical_qubits", physical_qubits)
        if len(qubits) != plan.num_qubits:
            raise ValueError(
                f"physical_qubits must hold the plan's {plan.num_qubits} qubits, got {len(qubits)}"
            )
        small = plan.shots <= _max_circuits(plan)
        if not small:
            _check_drawable(plan, backend)
        experiment = cls(
            qubits,
            backend,
            locality=plan.locality,
            supports="all",
            max_time=plan.max_time,
            num_times=plan.degree + 1,
            num_settings=plan.shots_per_time if small else None,
            seed=seed,
            balanced=False,
        )
        experiment.set_experiment_options(plan={n: getattr(plan, n) for n in _PLAN_ARGUMENTS})
        experiment.set_run_options(shots=1)
        experiment.analysis = PlannedAnalysis()
        experiment.analysis.set_options(**options_of(plan))
        return experiment

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options."""
        options = super()._default_experiment_options()
        options.update_options(plan=None)
        return options

    @property
    def _by_setting(self) -> bool:
        return self.experiment_options.num_settings is None

    def _nodes(self) -> tuple[Evolution, np.ndarray, int]:
        evolution, times, count = super()._nodes()
        return evolution, times[times > 0], SETTINGS**self.num_qubits if self._by_setting else count

    def _design(self) -> tuple[Evolution, np.ndarray, np.ndarray]:
        if not self._by_setting:
            return super()._design()
        evolution, times, _ = self._nodes()
        every = list(product(range(SETTINGS), repeat=self.num_qubits))
        return evolution, times, np.tile(every, (len(times), 1, 1))

    def _stored_design(self) -> dict[str, Any]:
        return {**super()._stored_design(), "plan": self.experiment_options.plan}

    def _run_jobs(
        self, circuits: list[QuantumCircuit], sampler: Any = None, **options: Any
    ) -> list:
        if not self._by_setting or not circuits:
            return super()._run_jobs(circuits, sampler, **options)
        plan = plan_guarantee(**self.experiment_options.plan)
        _check_drawable(plan, None if sampler else self.backend)
        _, times, count = self._nodes()
        rng = np.random.default_rng([self.experiment_options.seed, *self.physical_qubits])
        # Circuits go round the nodes in turn.
        shots = rng.multinomial(
            plan.shots_per_time, np.full(count, 1 / count), len(times)
        ).T.ravel()
        batches = [[circuit] for circuit in circuits if shots[circuit.metadata["index"]]]
        results = [
            self.backend.run(
                batch, **own | {"shots": int(shots[batch[0].metadata["index"]])}
            ).result()
            for batch, own in zip(batches, jobs.job_options(self.backend, batches, options))
        ]
        # Many finished jobs go back as one, since the framework is slow with thousands.
        joined = copy.copy(results[0])
        joined.results = [each for result in results for each in result.results]
        return [FinishedJob(self.backend, joined)]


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
