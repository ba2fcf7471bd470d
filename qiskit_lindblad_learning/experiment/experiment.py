"""The experiment."""

import dataclasses
import secrets
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit_experiments.framework import BaseAnalysis, ExperimentConfig, ExperimentData

from ..algebra import checks, supports
from ..algebra.paulis import Support
from ..data.identity import setup_of
from ..data.stored_design import KEY, program_of
from ..design import budget, focus, idling
from ..design.forecast import Forecast, expected_errors
from ..design.settings import draw_settings
from ..inference.options import Options as LearningOptions
from ..inference.options import check_for_layer, fitted_supports
from ..model.lindbladian import Lindbladian
from ..model.storage import check_version, stamped
from ..paper.guarantee import Plan
from .analysis import LindbladianLearningAnalysis
from .circuits.building import build_circuits, schedule
from .circuits.evolution import Evolution, make_evolution
from .circuits.gate_layer import GateLayer
from .device import calibration
from .device.native import Device
from .options import checked_options, gate_pairs, with_pairs
from .planned_analysis import PlannedAnalysis, options_of
from .runner import Part
from .running import device_time
from .saving import stored_circuits, stored_design
from .schedules.base import Schedule
from .schedules.plan import Planned, experiment_options
from .schedules.second_round import SecondRound, first_round, picks_for


class LindbladianLearningExperiment(Part):
    """Learn every local Hamiltonian and dissipative coefficient of some qubits.

    Each circuit prepares a random product of Pauli eigenstates, lets it evolve to one of a few
    Chebyshev-Lobatto nodes, and measures in random Pauli bases. At ``locality=2`` the defaults
    cost about 2,000 circuits and a million shots, whatever the number of qubits. Each keyword is
    an experiment option too.

    Args:
        physical_qubits: The qubits, in any order.
        backend: The backend, which may also be given to ``run``.
        locality: The most qubits on which one term acts (k): 1, 2 or 3.
        supports: Where terms may sit. ``"all"``: any set of up to k qubits. ``"coupling"``:
            connected sets of the coupling map. A list of tuples of physical qubits: those and
            their subsets. ``"auto"``: ``"all"`` up to 8 qubits, and above that ``"coupling"``
            plus any pair that the data shows to interact.
        strength: The local strength (Lambda) in 1/s. By default it is estimated from the
            backend's T1, T2 and reported ZZ, with room for unreported detuning and ZZ.
        max_time: The last node. By default it is chosen from ``strength``.
        num_times: The number of nodes, counting t = 0.
        num_settings: The number of circuits for each node.
        evolution: ``None`` to idle. Otherwise a circuit with one parameter (the time), or a
            circuit with none that is nearly the identity, on as many qubits as ``physical_qubits``.
        layer: A circuit of disjoint one- and two-qubit gates and measurements, whose error is
            learned in place of idling. Rates and ``strength`` are then for each layer, and
            ``max_time`` counts layers.
        seed: Makes the circuits repeatable. ``None`` is resolved once and stored. Other qubits
            get independent settings from the same seed.
        balanced: ``False`` draws each setting independently, as in the paper.
        exchanges: Whether a layer also scans delays between its repeats, to find each two-qubit
            gate's swap and leakage. That takes 22% more circuits and shots.

    >>> experiment = LindbladianLearningExperiment([3, 4], strength=1e5)
    >>> len(experiment.circuits())
    1944
    """

    #: Whether it was saved in format 1, whose settings follow from the seed alone and whose times
    #: from the strengths alone.
    _format_1 = False

    def __init__(
        self,
        physical_qubits: Iterable[int],
        backend: BackendV2 | None = None,
        *,
        locality: int = 2,
        supports: str | Sequence[Sequence[int]] = "auto",
        strength: float | None = None,
        max_time: float | None = None,
        num_times: int | None = None,
        num_settings: int | None = None,
        evolution: QuantumCircuit | None = None,
        layer: QuantumCircuit | None = None,
        seed: int | None = None,
        balanced: bool = True,
        exchanges: bool = True,
    ):
        qubits = checks.distinct_qubits("physical_qubits", physical_qubits)
        if not isinstance(backend, BackendV2 | None):
            raise ValueError(f"backend must be a BackendV2 or None, got {backend!r}")
        super().__init__(qubits, LindbladianLearningAnalysis(), backend, backend_run=None)
        self.set_experiment_options(
            locality=locality,
            supports=supports,
            strength=strength,
            max_time=max_time,
            num_times=num_times,
            num_settings=num_settings,
            evolution=evolution,
            layer=layer,
            seed=seed,
            balanced=balanced,
            exchanges=exchanges,
        )

    @classmethod
    def from_plan(
        cls,
        plan: Plan,
        physical_qubits: Iterable[int],
        backend: BackendV2 | None = None,
        *,
        seed: int | None = None,
    ) -> "LindbladianLearningExperiment":
        """Return the paper's algorithm for a plan from :func:`plan_guarantee`.

        Every shot has its own setting, and the coefficients are exactly those that the theorem
        covers. Only the loosest plans fit on a device. A :class:`LindbladianSimulator` takes up
        to 1e18 shots at each node on up to three qubits.
        """
        qubits = checks.distinct_qubits("physical_qubits", physical_qubits)
        options = experiment_options(plan, len(qubits), backend)
        experiment = LindbladianLearningExperiment(qubits, backend, supports="all", locality=1)
        experiment.set_experiment_options(**options, seed=seed)
        experiment.set_run_options(shots=1)
        experiment.analysis = PlannedAnalysis()
        experiment.analysis.set_options(**options_of(plan))
        return experiment

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options: the constructor's keywords, and what other schedules hold."""
        options = super()._default_experiment_options()
        options.update_options(**LindbladianLearningExperiment.__init__.__kwdefaults__ or {})
        options.update_options(picks=None, plan=None)
        return options

    def set_experiment_options(self, **fields: Any) -> None:
        """Set experiment options, which are checked at once."""
        if fields.get("seed", 0) is None:
            fields["seed"] = secrets.randbits(32)
        merged = {**vars(self.experiment_options), **fields}
        merged = checked_options(
            merged, self.physical_qubits, getattr(self.backend, "num_qubits", None)
        )
        if self.backend is not None or merged["supports"] != "coupling":
            self._supports(merged)
        if self.backend is not None and fields.get("layer") is not None:
            self._evolution(merged)
        super().set_experiment_options(**{name: merged[name] for name in fields})

    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits, on qubits 0, 1, ... in the order of ``physical_qubits``."""
        return build_circuits(*self._labels(), native=False)

    def forecast(
        self, shots: int | None = None, model: Lindbladian | None = None, *, sampler: Any = None
    ) -> Forecast:
        """Return the cost of this design and its expected error bars, without running it.

        Args:
            shots: Shots for each circuit. By default, as ``run`` would take.
            model: What to assume of the device. By default, what the backend reports of idle
                qubits, or else plain decay well within ``strength``. For a layer, the reported
                gate errors as depolarising noise.
            sampler: The sampler that ``run`` will get, for its backend, shots and ``rep_delay``.
        """
        if sampler is not None:
            return self._configured(None, sampler, False, {}).forecast(shots, model)
        evolution, times, settings = self._design()
        qubits, count = self.physical_qubits, settings.shape[0] * settings.shape[1]
        shots = self._shots(count) if shots is None else checks.integer("shots", shots, 1)
        model = evolution.assumed_model() if model is None else model
        model = calibration.assumed_model(model, self.backend, qubits, evolution.unit, times[-1])
        readout = dict(zip(qubits, calibration.readout_table(self.backend, qubits)))
        family = self._supports(vars(self.experiment_options))
        chosen = vars(getattr(self.analysis, "options", Options()))
        used = ("preparation_error", "slow_noise", "terms")
        freedom = LearningOptions(**{n: chosen[n] for n in used if n in chosen}).freedom(qubits)
        family = fitted_supports(family, qubits, self.experiment_options.locality, None, freedom)
        program = program_of(self._stored_design())
        table = expected_errors(
            schedule(times, settings, evolution),
            shots,
            qubits,
            family,
            model,
            readout,
            freedom,
            program,
            calibration.coupled_pairs(self.backend, qubits),
        )
        scan = evolution.scan_labels(times, settings.shape[1])
        each = device_time.shot_times(evolution, times, vars(self.run_options), scan)
        seconds = float(settings.shape[1] * each[: len(times)].sum() + each[len(times) :].sum())
        return Forecast(count + len(scan), (count + len(scan)) * shots, shots * seconds, table)

    def follow_up(
        self, result: Any, rows: Any, *, shots: int | None = None, seed: int | None = None
    ) -> "LindbladianLearningExperiment":
        """Return a second round of 1,944 circuits that sharpens ``rows`` most.

        Its ``run(earlier=data)`` analyses both rounds together.

        Args:
            result: What this experiment found: its ``ExperimentData``, table or ``LearningResult``.
            rows: A row or a list of them. A name such as ``"zz"`` or ``"gamma_Z0_Z1"`` means every
                row of that name, and a tuple such as ``("T1", 3)`` the one on those qubits.
            shots: Shots for each circuit. By default a million in all.
            seed: Makes the circuits repeatable. It must differ from this experiment's.
        """
        options = self.experiment_options
        if any(each is not None for each in (options.layer, options.plan, options.picks)):
            raise ValueError(
                "follow_up needs a first round of idling or of an evolution, got a layer, a plan "
                "or a second round. For a third round, call it on the first experiment again."
            )
        size = focus.PICKS * focus.REPEATS
        shots = budget.default_shots(size) if shots is None else checks.integer("shots", shots, 1)
        second = self.copy()
        second.set_experiment_options(seed=seed)
        if (seed := second.experiment_options.seed) == options.seed:
            raise ValueError(f"seed must differ from the first round's, got {seed}")
        evolution, times, count = self._nodes()
        first = evolution, self._stored_design(), self._shots(len(times) * count)
        second.set_experiment_options(picks=picks_for(result, rows, *first, shots, seed))
        second.set_run_options(shots=shots)
        return second

    def run(
        self,
        backend: BackendV2 | None = None,
        sampler: Any = None,
        analysis: Any = "default",
        timeout: float | None = None,
        backend_run: bool | None = None,
        *,
        earlier: ExperimentData | None = None,
        **run_options: Any,
    ) -> ExperimentData:
        """Submit the circuits and queue the analysis, with the options as they are now.

        A run of over an hour on a device warns first, and a plain slip of units is refused. If
        a job fails or a later one is refused, the rest are analysed; see :meth:`resume`.

        Every run option reaches the backend or is refused. On IBM's service, ``max_execution_time``
        caps the whole run, ``job_tags`` go on every job, and ``dry_run=True`` only asks for the
        cost, which becomes the artifacts ``"cost"`` and ``"summary"``.

        A second round from :meth:`follow_up` needs the first one's data as ``earlier``. That is
        left as it is, and the data returned holds both rounds.
        """
        run = self._configured(backend, sampler, backend_run, run_options)
        if self.experiment_options.picks is None:
            if earlier is not None:
                raise ValueError("earlier is for a second round from follow_up, got a first round")
        elif earlier is not None or analysis is not None:
            run._first_round = first_round(earlier, self.physical_qubits)
        if isinstance(analysis, BaseAnalysis):
            run.analysis = analysis
        return run._started(sampler, timeout, bool(analysis))

    def config(self) -> ExperimentConfig:
        """Return the configuration, in forms that survive JSON."""
        arguments = {"args": (list(self.physical_qubits),), "kwargs": {"backend": self.backend}}
        config = super().config()
        options = stored_circuits.storable(config.experiment_options)
        return dataclasses.replace(config, experiment_options=options, **arguments)

    def __json_encode__(self) -> dict[str, Any]:
        return stamped(config=self.config(), analysis=self.analysis, seed_alone=self._format_1)

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "LindbladianLearningExperiment":
        check_version("this experiment", value)
        experiment = cls.from_config(value["config"])
        experiment.analysis = value["analysis"]
        experiment._format_1 = value.get("seed_alone", True)
        return experiment

    def _set_backend(self, backend: BackendV2) -> None:
        if unknown := [qubit for qubit in self.physical_qubits if qubit >= backend.num_qubits]:
            raise ValueError(
                f"physical_qubits must be among the backend's {backend.num_qubits} qubits, "
                f"got {unknown}"
            )
        super()._set_backend(backend)

    def _check(self, num_circuits: int | None = None) -> None:
        if isinstance(layer := self._evolution(vars(self.experiment_options)), GateLayer):
            if isinstance(self.analysis, LindbladianLearningAnalysis):
                own = self.analysis.options
                locality = own.locality or self.experiment_options.locality
                check_for_layer(layer.pairs, locality, own.method)
            layer.warn_of_dead_gates()
        super()._check(num_circuits)

    def _coupling(self, options: Mapping[str, Any]) -> list[Support] | None:
        if self._earlier is not None:
            stored = self._earlier["coupling"]
            return None if stored is None else [tuple(pair) for pair in stored]
        pairs = calibration.coupled_pairs(self.backend, self.physical_qubits)
        if pairs is None and self.backend is not None and options["supports"] == "coupling":
            return list(combinations(sorted(self.physical_qubits), 2))
        # With no coupling map, the layer's own gates are the pairs that are known to be coupled.
        if pairs is None and self.num_qubits > supports.AUTO_ALL_QUBITS:
            return gate_pairs(options["layer"], self.physical_qubits) or None
        return pairs

    def _supports(self, options: Mapping[str, Any]) -> list[Support]:
        qubits = self.physical_qubits
        choice = with_pairs(options["supports"], gate_pairs(options["layer"], qubits))
        return supports.resolve(choice, qubits, options["locality"], self._coupling(options))

    def _evolution(self, options: Mapping[str, Any]) -> Evolution:
        stored_circuits.check_units(options)
        if options["layer"] is None:
            return make_evolution(options["evolution"], self.backend, self.physical_qubits)
        device, coupling = Device(self.backend, self.physical_qubits), self._coupling(options) or []
        scans = options["exchanges"] if self._earlier is None else self._earlier.get("scanned")
        family = self._supports(options)
        return GateLayer(device, options["layer"], coupling, family, options["seed"], bool(scans))

    @property
    def _schedule(self) -> Schedule:
        options = self.experiment_options
        if options.plan is not None:
            entropy = [options.seed, *self.physical_qubits]
            return Planned(options.plan, options.num_settings is None, entropy)
        return Schedule() if options.picks is None else SecondRound(options.picks)

    def _nodes(self) -> tuple[Evolution, np.ndarray, int]:
        """Return the evolution, the times that will run, and the number of settings for each."""
        evolution = self._evolution(vars(self.experiment_options))
        return evolution, *self._schedule.nodes(lambda: self._usual_nodes(evolution))

    def _usual_nodes(self, evolution: Evolution) -> tuple[np.ndarray, int]:
        options = self.experiment_options
        if self._earlier is not None:
            return np.array(self._earlier["times"]), self._earlier["num_settings"]
        max_time, num_times = options.max_time, options.num_times
        count = budget.default_settings(self.num_qubits, options.locality)
        if max_time is None:
            strengths = np.array([options.strength] if options.strength else evolution.strengths())
            if not strengths.any():
                raise ValueError(
                    "the times cannot be chosen, since no backend reports T1 or T2 for this "
                    "evolution. Pass strength (the fastest rate on one qubit, in 1/s) or max_time."
                )
            max_time, num_times = budget.default_times(strengths[strengths > 0], num_times)
            max_time = max_time if options.strength else min(max_time, evolution.default_limit)
            if (qubits := self._idle_qubits()) is not None:
                # With the settings fixed, more nodes would raise the cost.
                counts = (num_times,) if options.num_settings else idling.NODE_COUNTS
                usual, grid = (max_time, num_times), evolution.device.grid
                max_time, num_times = idling.best_times(qubits, usual, counts, grid)
                count = budget.default_settings(self.num_qubits, options.locality, num_times)
        times = evolution.times(max_time, num_times or budget.DEFAULT_TIMES)
        count = options.num_settings or count
        budget.check_circuits(len(times), count, self.num_qubits)
        return times, count

    def _idle_qubits(self) -> idling.IdleQubits | None:
        """Return the reported qubits, if their information is what should choose the nodes."""
        options = self.experiment_options
        given = (options.strength, options.num_times, options.evolution, options.layer)
        # The slope at 0 needs short times, and a triple needs all its settings at each node.
        method = getattr(getattr(self.analysis, "options", None), "method", None)
        special = method == "chebyshev" or min(options.locality, self.num_qubits) == 3
        if self._format_1 or special or any(option is not None for option in given):
            return None
        return calibration.idle_qubits(self.backend, self.physical_qubits)

    def _design(self) -> tuple[Evolution, np.ndarray, np.ndarray]:
        evolution, times, count = self._nodes()
        usual = partial(self._usual_settings, len(times), count)
        return evolution, times, self._schedule.settings(times, usual)

    def _usual_settings(self, num_times: int, count: int) -> np.ndarray:
        options = self.experiment_options
        family = self._supports(vars(options))
        # Parallel experiments often share a seed. With the same settings, a term between two of
        # them would look like a term within each.
        key = () if self._format_1 else self.physical_qubits
        rng = np.random.default_rng(np.random.SeedSequence(options.seed, spawn_key=key))
        return draw_settings(self.physical_qubits, family, num_times, count, rng, options.balanced)

    def _labels(self) -> tuple[Evolution, list[dict[str, Any]]]:
        evolution, times, settings = self._design()
        options = vars(self.experiment_options)
        common = {"seed": options["seed"], "setup": setup_of(self.physical_qubits, options)}
        common |= {"mid_bits": evolution.num_bits} if evolution.num_bits else {}
        scan = evolution.scan_labels(times, settings.shape[1])
        each = enumerate([*schedule(times, settings, evolution), *scan])
        return evolution, [{**label, **common, "index": index} for index, label in each]

    def _stored_design(self) -> dict[str, Any]:
        options = vars(self.experiment_options)
        described = stored_design.describe(options, *self._nodes(), self._coupling(options))
        return {
            **described,
            **self._schedule.stored(),
            "setup": setup_of(self.physical_qubits, options),
        }

    def _metadata(self) -> dict[str, Any]:
        return {**super()._metadata(), KEY: self._stored_design()}
