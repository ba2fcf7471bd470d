"""The experiment that learns a whole device."""

import dataclasses
import secrets
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, Options
from qiskit_experiments.framework import BaseAnalysis, ExperimentConfig, ExperimentData

from ..algebra import checks
from ..data.stored_design import KEY
from ..design.forecast import Forecast
from ..dynamics.blocks import restored_layer, stored_layer
from ..experiment.circuits.building import build_circuits
from ..experiment.circuits.gate_layer import GateLayer
from ..experiment.experiment import LindbladianLearningExperiment
from ..experiment.runner import Runner
from ..model.storage import check_version, stamped
from .analysis import DeviceLearningAnalysis
from .parts import PULSES, described_device, instructions_of, layers_of

# The most shots of a default run, which is then about 40 minutes on a transmon device.
_MAX_SHOTS = 7_950_000

# Pulses are so good that their default depth is 500. This one resolves an error of 2e-4 to 7%, and
# keeps their circuits as small as those of the two-qubit gates.
_MAX_PULSE_DEPTH = 128


class DeviceForecast(Forecast):
    """A forecast whose table has the rows of every part, and the column ``part``."""

    @property
    def typical_error(self) -> float:
        """The median standard error of the gates' coefficients. Idling has another unit."""
        gates = self.table[self.table.unit.str.endswith("/layer")]
        return Forecast(self.circuits, self.shots, self.device_time, gates).typical_error


class DeviceLearningExperiment(Runner):
    """Learn idling, the one-qubit pulses and every two-qubit gate, and make one model of them.

    Its parts are ordinary experiments: idling, ``sx`` on every qubit, ``x`` on every qubit, and the
    :func:`covering_layers`. They take under 8 million shots together, whatever the number of
    qubits. The analysis adds the rows of every part, and the artifacts ``"summary"`` and
    ``"device_noise"``, which is a :class:`DeviceNoise`. Each keyword is an experiment option too.

    Args:
        physical_qubits: The qubits, in any order.
        backend: The backend, which may also be given to ``run``.
        seed: Makes the circuits repeatable. ``None`` is resolved once and stored.
        measured: The physical qubits whose mid-circuit measurement is learned too. That adds one
            part, or a few if some of them share a neighbour.
        exchanges: Whether to scan each two-qubit gate for a swap and leakage.
    """

    def __init__(
        self,
        physical_qubits: Iterable[int],
        backend: BackendV2 | None = None,
        seed: int | None = None,
        *,
        measured: Iterable[int] = (),
        exchanges: bool = True,
    ):
        qubits = checks.distinct_qubits("physical_qubits", physical_qubits)
        if not isinstance(backend, BackendV2 | None):
            raise ValueError(f"backend must be a BackendV2 or None, got {backend!r}")
        super().__init__(qubits, DeviceLearningAnalysis(), backend, backend_run=None)
        self.set_experiment_options(seed=seed, measured=measured, exchanges=exchanges)

    @classmethod
    def _default_experiment_options(cls) -> Options:
        """Default experiment options: the constructor's keywords."""
        options = super()._default_experiment_options()
        options.update_options(seed=None, measured=[], exchanges=True)
        return options

    def set_experiment_options(self, **fields: Any) -> None:
        """Set experiment options, which are checked at once."""
        if fields.get("seed", 0) is None:
            fields["seed"] = secrets.randbits(32)
        if shared := {name: fields[name] for name in ("seed", "exchanges") if name in fields}:
            checked = LindbladianLearningExperiment([0], **shared).experiment_options
            fields |= {name: getattr(checked, name) for name in shared}
        if "measured" in fields:
            given = checks.entries("measured", fields["measured"])
            fields["measured"] = list(checks.distinct_qubits("measured", given) if given else ())
            if others := sorted(set(fields["measured"]).difference(self.physical_qubits)):
                raise ValueError(f"measured must be among physical_qubits, got {others}")
        super().set_experiment_options(**fields)

    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits of each part in turn, on qubits 0, 1, ... as ``physical_qubits``."""
        parts = self._parts()
        return [each for part in parts for each in build_circuits(*part._to_run(), native=False)]

    def forecast(self, shots: int | None = None, *, sampler: Any = None) -> Forecast:
        """Return the cost of the whole run and its expected error bars, without running it.

        Args:
            shots: Shots for each circuit. By default, as ``run`` would take.
            sampler: The sampler that ``run`` will get, for its backend, shots and ``rep_delay``.
        """
        run = self if sampler is None else self._configured(None, sampler, False, {})
        found = {name: part.forecast(shots) for name, part in run._named_parts().items()}
        return DeviceForecast(
            sum(each.circuits for each in found.values()),
            sum(each.shots for each in found.values()),
            sum(each.device_time for each in found.values()),
            pd.concat([f.table.assign(part=name) for name, f in found.items()], ignore_index=True),
        )

    def run(
        self,
        backend: BackendV2 | None = None,
        sampler: Any = None,
        analysis: Any = "default",
        timeout: float | None = None,
        backend_run: bool | None = None,
        **run_options: Any,
    ) -> ExperimentData:
        """Submit the circuits of every part and queue the analysis.

        The arguments are those of :meth:`LindbladianLearningExperiment.run`. ``shots`` is for each
        circuit, and ``max_execution_time`` caps all parts together.
        """
        run = self._configured(backend, sampler, backend_run, run_options)
        if isinstance(analysis, BaseAnalysis):
            run.analysis = analysis
        return run._started(sampler, timeout, bool(analysis))

    def config(self) -> ExperimentConfig:
        """Return the configuration, in forms that survive JSON."""
        arguments = {"args": (list(self.physical_qubits),), "kwargs": {"backend": self.backend}}
        return dataclasses.replace(super().config(), **arguments)

    def __json_encode__(self) -> dict[str, Any]:
        return stamped(config=self.config(), analysis=self.analysis)

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "DeviceLearningExperiment":
        check_version("this experiment", value)
        experiment = cls.from_config(value["config"])
        experiment.analysis = value["analysis"]
        return experiment

    def _parts(self) -> list[LindbladianLearningExperiment]:
        return list(self._named_parts().values())

    def _named_parts(self) -> dict[str, LindbladianLearningExperiment]:
        if self.backend is None:
            raise ValueError("backend must be given, since the parts depend on its gates, got None")
        stored = {} if self._earlier is None else {p["name"]: p for p in self._earlier["parts"]}
        layers = {name: p["written"] and restored_layer(p["written"]) for name, p in stored.items()}
        measured = self.experiment_options.measured
        layers = layers or layers_of(self.backend, self.physical_qubits, measured)
        parts = {name: self._part(layer) for name, layer in layers.items()}
        for number, (name, part) in enumerate(parts.items()):
            part._number, part._earlier = number, stored.get(name)
            if name in PULSES and part._nodes()[1][-1] > _MAX_PULSE_DEPTH:
                part.set_experiment_options(max_time=_MAX_PULSE_DEPTH)
        if getattr(self.run_options, "shots", None) is None:
            shots = _default_shots(parts.values())
            for part in parts.values():
                part.set_run_options(shots=shots)
        return parts

    def _part(self, layer: QuantumCircuit | None) -> LindbladianLearningExperiment:
        own = self.experiment_options
        part = LindbladianLearningExperiment(
            self.physical_qubits, self.backend, layer=layer, seed=own.seed, exchanges=own.exchanges
        )
        part.set_experiment_options(max_circuits=own.max_circuits)
        part.set_run_options(**vars(self.run_options))
        part.set_transpile_options(
            **{name: getattr(self.transpile_options, name) for name in self._set_transpile_options}
        )
        part._backend_run = self._backend_run
        if isinstance(self.analysis, DeviceLearningAnalysis):
            part.analysis = self.analysis._of_a_part()
        return part

    def _setup(self) -> str:
        # The gates in use change with the calibration, and the run's jobs must keep one tag.
        return f"{zlib.crc32(repr(['device', *self.physical_qubits]).encode()):08x}"

    def _metadata(self) -> dict[str, Any]:
        parts = [{"name": name, **_described(part)} for name, part in self._named_parts().items()]
        design = stamped(
            seed=self.experiment_options.seed,
            setup=self._setup(),
            coupling=parts[0]["coupling"],
            device=described_device(self.backend, self.physical_qubits),
            parts=parts,
        )
        return {**super()._metadata(), KEY: design}


def _described(part: LindbladianLearningExperiment) -> dict[str, Any]:
    design, layer = part._stored_design(), part._nodes()[0]
    if not isinstance(layer, GateLayer):
        return {**design, "instructions": [], "written": None}
    steps = instructions_of(layer.native, part.backend)
    return {**design, "instructions": steps, "written": stored_layer(part.experiment_options.layer)}


def _default_shots(parts: Iterable[LindbladianLearningExperiment]) -> int:
    """Return the shots of every circuit: about what its part would take alone, within the limit."""
    alone, circuits = [], 0
    for part in parts:
        evolution, times, count = part._nodes()
        alone.append(part._shots(len(times) * count))
        circuits += len(times) * count + len(evolution.scan_labels(times, count))
    return max(min(max(alone), _MAX_SHOTS // circuits), 1)
