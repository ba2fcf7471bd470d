"""What a run's data remembers of its design, so that it can be analysed with no backend."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...algebra.paulis import Support
from ...dynamics.blocks import stored_blocks, stored_layer
from ...model.storage import stamped
from ..circuits.evolution import Evolution
from ..circuits.gate_layer import GateLayer
from ..device import calibration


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


def _layer(layer: GateLayer) -> dict[str, Any]:
    return {
        "gates": stored_blocks(layer.blocks),
        "frames": [[qubit, angles.tolist()] for qubit, angles in layer.frames.items()],
        "circuit": stored_layer(layer.as_run()),
    }
