"""Reading the design that an experiment stores with its data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..dynamics.blocks import restored_blocks
from ..dynamics.program import Evolve, Frames, Program
from ..model.storage import check_version

#: Where the design sits in the metadata of the experiment's data.
KEY = "lindblad_learning"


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
    if "parts" in design:
        raise ValueError(
            "the data must be that of one experiment, got that of a whole device. Use "
            "DeviceLearningAnalysis, whose learn(data, part) analyses one part."
        )
    exposure = dict(design.get("exposure", ()))
    if layer := design.get("layer"):
        frames = Frames({qubit: np.array(angles) for qubit, angles in layer["frames"]})
        steps = Program.of_layer(restored_blocks(layer["gates"]), exposure, [frames]).steps
    else:
        steps = (Evolve(exposure=exposure),)
    return Program(steps, design["time_unit"], design.get("pulse_time", 0.0), from_experiment=True)


def as_played(program: Program, records: Sequence[Mapping[str, Any]]) -> Program:
    """Templates prepare and measure with other pulses. A mixture is taken as pulses not known."""
    counts = {record.get("pulses", 1) for record in records}
    return replace(program, two_pulses=counts == {2}, from_experiment=len(counts) < 2)
