"""What a run's data remembers of its design, so that it can be analysed with no backend."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..estimation.data.protocol import Protocol
from ..model.paulis import Support
from ..model.storage import check_version, stamped
from . import calibration
from .evolution import Evolution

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
    device, idling = evolution.device, options["evolution"] is None
    return stamped(
        seed=options["seed"],
        locality=options["locality"],
        supports=options["supports"],
        coupling=None if coupling is None else [list(pair) for pair in coupling],
        times=times.tolist(),
        num_settings=num_settings,
        time_unit=evolution.unit,
        # Only an idling qubit feels the same Lindbladian during the pulses as between them.
        pulse_time=calibration.pulse_time(device.backend, device.qubits) if idling else 0.0,
        exposure=[] if idling else [list(item) for item in evolution.exposure().items()],
    )


def design_of(metadata: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the design in the metadata of an experiment's data."""
    if KEY not in metadata:
        raise ValueError(
            "experiment_data must come from a LindbladianLearningExperiment, got metadata "
            f"with the keys {list(metadata)}. For other counts, use learn()."
        )
    check_version("this experiment data", metadata[KEY])
    return metadata[KEY]


def protocol_of(design: Mapping[str, Any]) -> Protocol:
    """Return what the analysis needs of a design. Fields that format 1 lacks take defaults."""
    return Protocol(
        design["time_unit"],
        from_experiment=True,
        pulse_time=design.get("pulse_time", 0.0),
        exposure=dict(design.get("exposure", ())),
    )
