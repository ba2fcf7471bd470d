"""Motion under exp(t L)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg, sparse

from .motion import Motion, Paths, path_of
from .propagation import norm_bound, propagate
from .strings import Evolved, Rules, evolve_strings

# The most numbers in one state's path, and in those of a batch: 64 MB.
_MAX_PATH_SIZE = 2**16
_MAX_BATCH_SIZE = 2**24

# Far below the shot noise of any run.
_TOLERANCE = 1e-8


class Idling(Motion):
    """The time counts from the middle of the first pulse to the middle of the last."""

    def space(
        self, rules: Rules, tolerance: float, max_strings: int, start: np.ndarray | None = None
    ) -> Evolved:
        return evolve_strings(rules, self.observables, self._times, tolerance, max_strings, start)

    def evolve(self, adjoints: Sequence[sparse.csr_array], strings: np.ndarray) -> np.ndarray:
        start = np.tile(strings[:, None] == self.observables, (len(adjoints), 1)).astype(float)
        joint = sparse.csr_array(sparse.block_diag(adjoints, format="csr"))
        amplitudes = propagate(joint, start, self._times, _TOLERANCE)
        return amplitudes.reshape(len(self.times), len(adjoints), len(strings), -1).swapaxes(0, 1)

    def paths(
        self,
        adjoint: sparse.csr_array,
        strings: np.ndarray,
        times: np.ndarray,
        frames: np.ndarray,
        initial: np.ndarray,
    ) -> Iterator[Paths]:
        size, norm, dense = len(strings), norm_bound(adjoint), adjoint.toarray().astype(np.float32)
        paulis = np.eye(len(self.observables), size, dtype=np.float32)
        for time, begin, count in zip(*np.unique(times, return_index=True, return_counts=True)):
            # Simpson's rule, with about a radian for each step.
            time = float(time) + self.program.pulse_time
            steps = 2 * min(max(math.ceil(norm * time / 2), 1), _MAX_PATH_SIZE // size)
            step = linalg.expm(dense * (time / steps))
            weights = np.where(np.arange(steps + 1) % 2, 4, 2).astype("f") * (time / steps / 3)
            weights[[0, -1]] /= 2
            observables = path_of(paulis, step.T, steps)[::-1] * weights[:, None, None]
            batch = max(_MAX_BATCH_SIZE // (size * steps), 1)
            for first in range(begin, begin + count, batch):
                some = slice(first, min(first + batch, begin + count))
                yield Paths(some, observables, path_of(initial[some], step, steps))

    @property
    def _times(self) -> np.ndarray:
        return self.times + self.program.pulse_time
