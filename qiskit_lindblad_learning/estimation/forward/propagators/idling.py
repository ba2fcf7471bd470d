"""Motion under exp(t L)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from ....model.heisenberg import Evolved, Rules, evolve_strings
from ....model.propagation import norm_bound, propagate
from ...regions.window import runs
from .motion import Motion, path_of

# The most numbers in one state's path, and in those of a batch: 64 MB.
_MAX_PATH_SIZE = 2**16
_MAX_BATCH_SIZE = 2**24

# Far below the shot noise of any run.
_TOLERANCE = 1e-8


class Idling(Motion):
    """The time counts from the middle of the first pulse to the middle of the last."""

    def space(
        self, rules: Rules, tolerance: float, max_strings: int, start: np.ndarray | None
    ) -> Evolved:
        return evolve_strings(rules, self.observables, self._times, tolerance, max_strings, start)

    def evolve(self, adjoints: Sequence[sparse.csr_array], strings: np.ndarray) -> np.ndarray:
        start = np.tile(strings[:, None] == self.observables, (len(adjoints), 1)).astype(float)
        joint = sparse.csr_array(sparse.block_diag(adjoints, format="csr"))
        amplitudes = propagate(joint, start, self._times, _TOLERANCE)
        return amplitudes.reshape(len(self.groups), len(adjoints), len(strings), -1).swapaxes(0, 1)

    def slopes(
        self, adjoint: sparse.csr_array, strings: np.ndarray, circuits: slice, initial: np.ndarray
    ) -> np.ndarray:
        window, size = self.window, len(strings)
        times, measured = window.times[circuits], window.measured[circuits]
        width = sum(16 ** len(region) for region in window.regions)
        result = np.zeros((len(times), measured.shape[1] - 1, width), np.float32)
        norm, dense = norm_bound(adjoint), adjoint.toarray().astype(np.float32)
        paulis = np.eye(len(self.observables), size, dtype=np.float32)
        for node in runs(times):
            if times[node.start] == 0:
                continue
            # Simpson's rule, with about a radian for each step.
            time = float(times[node.start]) + window.pulse_time
            steps = 2 * min(max(math.ceil(norm * time / 2), 1), _MAX_PATH_SIZE // size)
            step = linalg.expm(dense * (time / steps))
            weights = np.where(np.arange(steps + 1) % 2, 4, 2).astype("f") * (time / steps / 3)
            weights[[0, -1]] /= 2
            observables = path_of(paulis, step.T, steps)[::-1] * weights[:, None, None]
            batch = max(_MAX_BATCH_SIZE // (size * steps), 1)
            for first in range(node.start, node.stop, batch):
                some = slice(first, min(first + batch, node.stop))
                states = path_of(initial[some], step, steps)
                self.contract(observables, states, measured[some], result[some])
        return result

    @property
    def _times(self) -> np.ndarray:
        return self.window.times[[group.start for group in self.groups]] + self.window.pulse_time
