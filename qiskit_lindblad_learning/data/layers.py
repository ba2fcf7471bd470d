"""The program of records that repeat a layer of gates."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from ..algebra.units import is_physical
from ..dynamics.blocks import split_layer
from ..dynamics.ideal import delay_lengths, layer_exposure
from ..dynamics.program import Frames, Program
from .forms import Entries

# Frames whose angles agree to this many digits, in rad, are one.
_DIGITS = 9


def layer_program(
    layer: QuantumCircuit, entries: Entries, qubits: Sequence[int]
) -> tuple[Program, Entries]:
    """Return the program, and the entries with each distinct set of ``"angles"`` as a frame."""
    blocks = split_layer(layer, qubits)
    numbers: dict[tuple[float, ...], int] = {}
    framed = {}
    for name, entry in entries.items():
        if "frame" in entry and "angles" not in entry:
            raise ValueError(
                f"{name} must give its frame's 'angles', got only the number {entry['frame']!r}. "
                "For an experiment's circuits, pass the ExperimentData itself, without layer."
            )
        angles = _angles(name, entry.get("angles", [0.0] * len(qubits)), len(qubits))
        framed[name] = {**entry, "frame": numbers.setdefault(angles, len(numbers))}
    frames = dict(zip(qubits, np.transpose(list(numbers))))
    exposure = layer_exposure(layer, delay_lengths(layer), qubits, blocks, frames)
    return Program.of_layer(blocks, exposure, [Frames(frames)]), framed


def check_depths(entries: Entries, program: Program) -> None:
    """Refuse depths that would be read as times, and times that would be read as depths.

    A laboratory may number its idle records by ``"frame"`` too, but their times have a unit.
    """
    timed = is_physical(program.time_unit) and program.time_unit != "s"
    timed = timed or any(isinstance(e["time"], float) and e["time"] % 1 for e in entries.values())
    for name, entry in entries.items():
        if not (program.period or timed) and (keys := sorted(entry.keys() & {"frame", "angles"})):
            raise ValueError(
                f"{name} has the key {keys[0]!r}, so its time counts the repeats of a layer, and "
                "layer must be that circuit, got None. For an experiment's circuits, pass the "
                "ExperimentData itself."
            )
        if program.period and isinstance(entry["time"], float) and entry["time"] % 1:
            raise ValueError(
                f"{name}['time'] must be a whole number of layers, got {entry['time']!r}"
            )


def _angles(name: str, given: Any, count: int) -> tuple[float, ...]:
    expected = f"{name}['angles'] must list {count} angles in rad, one for each qubit"
    try:
        angles = np.array(json.loads(given) if isinstance(given, str) else given, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}, got {given!r:.60}") from error
    if angles.shape != (count,) or not np.isfinite(angles).all():
        raise ValueError(f"{expected}, got {given!r:.60}")
    return tuple(angles.round(_DIGITS).tolist())
