"""Which circuits an experiment runs, as a value that it holds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qiskit.providers import BackendV2


class Schedule:
    """The usual one: random settings at Chebyshev nodes. A second round and a plan have others."""

    def nodes(self, usual: Callable[[], tuple[np.ndarray, int]]) -> tuple[np.ndarray, int]:
        """Return the times that will run, and the number of settings for each."""
        return usual()

    def settings(self, times: np.ndarray, usual: Callable[[], np.ndarray]) -> np.ndarray:
        """Return the settings, shaped (times, settings, qubits)."""
        return usual()

    def stored(self) -> dict[str, Any]:
        """Return what the data must remember of it."""
        return {}

    def own_jobs(
        self, circuits: Any, backend: BackendV2 | None, options: Mapping[str, Any]
    ) -> list | None:
        """Run circuits that no ordinary job can take. With a sampler, ``backend`` is ``None``."""
        return None
