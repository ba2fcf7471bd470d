"""The framework's JSON, for code outside this folder."""

import json
from typing import Any

from qiskit_experiments.framework import ExperimentEncoder


def as_json(value: Any) -> str:
    """Return the text that ``ExperimentDecoder`` loads."""
    return json.dumps(value, cls=ExperimentEncoder)
