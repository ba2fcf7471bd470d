"""What a run's data remembers of its design, so that it can be analysed with no backend."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algebra.paulis import Support
from ...dynamics.blocks import restored_blocks, stored_blocks, stored_layer
from ...dynamics.program import Evolve, Frames, Program
from ...model.storage import check_version, stamped
from ..circuits.evolution import Evolution
from ..circuits.gate_layer import GateLayer
from ..device import calibration

#: Where the design sits in the metadata of the experiment's data.
KEY = "lindblad_learning"


def describe(
    options: Mapping[str, Any],
    evolution: Evolution,
    times: np.ndarray,
    num_settings: int,
    coupling: list[Support] | None,
) -> dict[str, Any]:
    """Return the design, in forms that survive JSON. ``options`` are the experiment's."""
    device, idling = evolution.device, options["evolution"] is None and options["layer"] is None
    return stamped(
        seed=options["seed"],
        locality=options["locality"],
        supports=options["supports"],
        coupling=None if coupling is None else [list(pair) for pair in coupling],
        times=times.tolist(),
        num_settings=num_settings,
        scanned=len(evolution.scan_labels(times, num_settings)),
        time_unit=evolution.unit,
        # Only an idling qubit feels the same Lindbladian during the pulses as between them.
        pulse_time=calibration.pulse_time(device.backend, device.qubits) if idling else 0.0,
        exposure=[] if idling else [list(item) for item in evolution.exposure().items()],
        layer=_layer(evolution) if isinstance(evolution, GateLayer) else None,
    )


def design_of(metadata: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the design in the metadata of an experiment's data."""
    if KEY not in metadata:
        raise ValueError(
            "experiment_data must come from a LindbladianLearningExperiment, got metadata "
            f"with the keys {list(metadata)}. For other counts, use learn()."
        )
    check_version("this experiment data", metadata[KEY])
    if is_dry_run(metadata):
        raise ValueError("the data must hold measured counts, got that of a dry run")
    return metadata[KEY]


def is_dry_run(metadata: Mapping[str, Any]) -> bool:
    """Whether the data is that of a run which the service did not carry out."""
    return bool(metadata.get(KEY, {}).get("dry_run"))


def program_of(design: Mapping[str, Any]) -> Program:
    """Return what the analysis needs of a design. Fields that format 1 lacks take defaults."""
    exposure = dict(design.get("exposure", ()))
    if layer := design.get("layer"):
        frames = Frames({qubit: np.array(angles) for qubit, angles in layer["frames"]})
        steps = Program.of_layer(restored_blocks(layer["gates"]), exposure, [frames]).steps
    else:
        steps = (Evolve(exposure=exposure),)
    return Program(steps, design["time_unit"], design.get("pulse_time", 0.0), from_experiment=True)


def _layer(layer: GateLayer) -> dict[str, Any]:
    return {
        "gates": stored_blocks(layer.blocks),
        "frames": [[qubit, angles.tolist()] for qubit, angles in layer.frames.items()],
        "circuit": stored_layer(layer.as_run()),
    }
