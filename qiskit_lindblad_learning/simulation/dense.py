"""Outcome probabilities of a small group of qubits, from its whole Pauli vector."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..algebra.paulis import Support
from ..data.readout import outcome_matrix
from ..dynamics.averaging import points as shift_points
from ..dynamics.matrices import sparse_generator
from ..dynamics.propagation import propagate
from ..dynamics.spectrum import Spectrum
from ..model.coefficients import local_generators, unsymmetric
from ..model.lindbladian import Lindbladian
from ..model.slow_noise import SlowNoise
from .flaws import Flaws
from .gates import Gate, Measurement
from .idling import Idle, IdleTerms, Play, play
from .reading import Moment

#: The most qubits whose transfer matrices are held whole.
MAX_MATRIX_QUBITS = 4

_MAX_CACHED = 50_000
# In numbers: what a cache of matrices may hold, and what is evolved at once.
_CACHE_SIZE = 2**24
_BATCH_SIZE = 2**20

Steps = tuple[Idle | Play, ...]
#: For each qubit of a group its gates, and the time that they are given.
GroupEnds = tuple[tuple[tuple[Gate, ...], ...], float]

# Of the average over slow noise: below the shot noise of 1e9 shots of one circuit.
_TOLERANCE = 1e-5


class Course(NamedTuple):
    """What a body does to one group: programs, each with its number of repeats."""

    group: Support
    runs: tuple[tuple[Steps, int], ...]
    shared: bool

    @property
    def records(self) -> Support:
        """What stands for each bit that it measures and keeps, in their order."""
        plays = (step for program, _ in self.runs for step in program if isinstance(step, Play))
        return tuple(step.gate.record for step in plays if step.gate.record is not None)


class _Shifts(NamedTuple):
    """How frequency shifts act in a course."""

    #: The qubits whose shifts must be evolved with the rest.
    mixed: Support
    #: For the other shifted qubits, the sign that flips leave, and the signed time in s.
    exposure: dict[int, tuple[int, float]]
    duration: float


class Dense:
    """Evolves Pauli vectors, and remembers what it has solved.

    Arrays of vectors are shaped (shifts, 4, ..., 4, columns), with an axis for each qubit. A
    measurement whose bit is kept doubles the columns.
    """

    def __init__(self, model: Lindbladian, flaws: Flaws, cluster_of: Mapping[int, Support]):
        self._terms, self._flaws = IdleTerms(model), flaws
        self._noise = model.slow_noise or SlowNoise()
        self._shifted = {*self._noise.qubits, *flaws.wander}
        self._mixed = unsymmetric(model.h, model.gamma) if self._shifted else set()
        self._mixed.update(*self._noise.correlation)
        self._remembered = lru_cache(_MAX_CACHED)(self._solve)
        self._shifts = lru_cache(_MAX_CACHED)(self._find_shifts)
        self._ends = lru_cache(_MAX_CACHED)(partial(ends_program, cluster_of=cluster_of))
        self._generator = lru_cache(4096)(self._build_generator)
        self._turning = lru_cache(4096)(_turning)
        sizes = {n: min(_CACHE_SIZE >> 4 * n, _MAX_CACHED) for n in range(1, MAX_MATRIX_QUBITS + 1)}
        self._idle_matrix = {n: lru_cache(size)(self._exponential) for n, size in sizes.items()}
        self._mean_matrix = {n: lru_cache(size)(self._whole) for n, size in sizes.items()}

    def probabilities(
        self,
        opening: GroupEnds,
        course: Course,
        closing: GroupEnds,
        measured: Support,
        wander: Mapping[int, float],
    ) -> np.ndarray:
        """Return the distribution of the measured qubits and then the records, the first lowest.

        It includes the readout errors, unless crosstalk makes them depend on other groups.
        """
        if own := wander and {q: wander[q] for q in course.group if q in wander}:
            return self._solve(opening, course, closing, measured, own)
        return self._remembered(opening, course, closing, measured)

    def _solve(
        self,
        opening: GroupEnds,
        course: Course,
        closing: GroupEnds,
        measured: Support,
        wander: Mapping[int, float] | None = None,
    ) -> np.ndarray:
        group, shifts, wander = course.group, self._shifts(course), wander or {}
        starts = [np.array([1, 0, 0, 1 - 2 * self._flaws.preparation.get(q, 0.0)]) for q in group]
        state = reduce(np.multiply.outer, starts)[None, ..., None]
        state = self._run(state, group, self._ends(group, opening, False))
        offsets = np.array([wander.get(qubit, 0.0) for qubit in shifts.mixed])
        costly = (
            shifts.mixed or len(group) < MAX_MATRIX_QUBITS or sum(n for _, n in course.runs) > 1
        )
        if course.shared and costly and len(group) <= MAX_MATRIX_QUBITS and not offsets.any():
            state = self._mean_matrix[len(group)](course) @ state.ravel()
        else:
            state = self._averaged(state, course, offsets)
        for qubit, (sign, time) in shifts.exposure.items():
            angle = 2 * np.pi * (time + (sign * opening[1] + closing[1]) / 2)
            state = _applied(self._envelope(qubit, angle, wander), state, group, (qubit,))
        state = self._run(state, group, self._ends(group, closing, True))[0]
        rest = [i for i, qubit in enumerate(group) if qubit not in measured]
        front = state.transpose([group.index(qubit) for qubit in reversed(measured)] + rest + [-1])
        parities = front[(slice(None, None, 3),) * len(measured) + (0,) * len(rest)]
        readout = {} if self._flaws.crosstalk else self._flaws.readout
        matrix = _readout_matrix(tuple([readout.get(qubit, (0.0, 0.0)) for qubit in measured]))
        probabilities = (matrix @ parities.reshape(len(matrix), -1)).T.ravel().clip(min=0)
        return probabilities / probabilities.sum()

    def _find_shifts(self, course: Course) -> _Shifts:
        shifted = [qubit for qubit in course.group if qubit in self._shifted]
        mixed = self._mixed.intersection(shifted)
        exposure, elapsed = dict.fromkeys(shifted, (1, 0.0)), dict.fromkeys(shifted, 0.0)
        for program, count in course.runs if shifted else ():
            mixed.update(*(step.gate.mixes for step in program if isinstance(step, Play)))
            for qubit in shifted:
                sign, time = 1, 0.0
                for step in (step for step in program if qubit in step.qubits):
                    if isinstance(step, Idle):
                        time += step.duration
                        elapsed[qubit] += step.duration * count
                    elif step.gate.ideal.flips:
                        sign, time = -sign, -time
                for _ in range(count):
                    exposure[qubit] = (sign * exposure[qubit][0], sign * exposure[qubit][1] + time)
        return _Shifts(
            tuple(qubit for qubit in shifted if qubit in mixed),
            {qubit: value for qubit, value in exposure.items() if qubit not in mixed},
            max(elapsed.values(), default=0.0),
        )

    def _envelope(self, qubit: int, angle: float, wander: Mapping[int, float]) -> np.ndarray:
        """Return the mean turn of a qubit that turns by ``angle`` for each Hz of its shift."""
        size = np.exp(-((angle * self._noise.spread.get(qubit, 0.0)) ** 2) / 2)
        size *= np.cos(angle * self._noise.parity.get(qubit, 0.0))
        turn = size * np.exp(1j * angle * wander.get(qubit, 0.0))
        matrix = np.eye(4)
        matrix[1:3, 1:3] = [[turn.real, -turn.imag], [turn.imag, turn.real]]
        return matrix

    def _whole(self, course: Course) -> np.ndarray:
        size = 4 ** len(course.group)
        identity = np.eye(size).reshape(1, *[4] * len(course.group), size)
        return self._averaged(identity, course, 0.0).reshape(*identity.shape[:-1], -1, size)

    def _averaged(self, start: np.ndarray, course: Course, offsets: Any) -> np.ndarray:
        """Take vectors through a course, and average over the shifts of its mixed qubits."""
        group, shifts, size = course.group, self._shifts(course), 4 ** len(course.group)
        # With a turn of 1 the shifts stay in Hz.
        spectrum = Spectrum(self._noise._numbers(shifts.mixed, lambda _: 1.0), shifts.mixed)
        points, weights = shift_points(spectrum, 2 * np.pi * shifts.duration, _TOLERANCE)
        batch = max(1, _BATCH_SIZE // max(start.size, min(size, 4**MAX_MATRIX_QUBITS) ** 2))
        total: Any = 0.0
        for first in range(0, len(points), batch):
            moved = dict(zip(shifts.mixed, (points[first : first + batch] + offsets).T))
            state, matrices = start, dict[Idle, np.ndarray]()
            for program, count in course.runs:
                if count > 2 and len(group) <= MAX_MATRIX_QUBITS:
                    identity = np.eye(size).reshape(1, *[4] * len(group), size)
                    once = self._run(identity, group, program, moved, matrices)
                    power = np.linalg.matrix_power(once.reshape(-1, size, size), count)
                    state = _applied(power, state, group, group[::-1])
                    continue
                for _ in range(count):
                    state = self._run(state, group, program, moved, matrices)
            share = weights[first : first + batch]
            total += np.tensordot(share, state, 1)[None] if len(state) > 1 else share.sum() * state
        return total

    def _run(
        self,
        state: np.ndarray,
        group: Support,
        program: Steps,
        shifts: Mapping[int, np.ndarray] | None = None,
        matrices: dict[Idle, np.ndarray] | None = None,
    ) -> np.ndarray:
        for step in program:
            if isinstance(step, Play):
                gate = step.gate
                if isinstance(gate, Measurement) and gate.record is not None:
                    each = [_applied(branch, state, group, gate.qubits) for branch in gate.branches]
                    state = np.concatenate(each, axis=-1)
                    continue
                action: Any = gate.transfer if step.part is None else gate.parts[step.part][1]
            else:
                own = {q: shifts[q] for q in step.qubits if q in shifts} if shifts else {}
                if len(step.qubits) > MAX_MATRIX_QUBITS:
                    action = self._propagation(step, own)
                elif not own or matrices is None:
                    action = self._idle_matrix[len(step.qubits)](step)
                elif (action := matrices.get(step)) is None:
                    action = matrices[step] = self._exponential(step, own)
            state = _applied(action, state, group, step.qubits)
        return state

    def _exponential(self, step: Idle, shifts: Mapping[int, np.ndarray] | None = None) -> Any:
        generator = self._generator(step.qubits, step.busy).toarray()
        for qubit, values in (shifts or {}).items():
            generator = (
                generator + values[:, None, None] * self._turning(step.qubits, qubit).toarray()
            )
        return linalg.expm(generator * step.duration)

    def _propagation(self, step: Idle, shifts: Mapping[int, np.ndarray]) -> Any:
        def action(vectors: np.ndarray) -> np.ndarray:
            results = []
            for i in range(max([len(vectors), *map(len, shifts.values())])):
                generator = self._generator(step.qubits, step.busy)
                for qubit, values in shifts.items():
                    generator = generator + values[i] * self._turning(step.qubits, qubit)
                start = vectors[i % len(vectors)]
                results.append(propagate(generator, start, np.array([step.duration]))[0])
            return np.array(results)

        return action

    def _build_generator(self, cluster: Support, busy: frozenset[Support]) -> sparse.csr_array:
        return sparse_generator(local_generators(*self._terms.during(cluster, busy)), cluster)


def ends_program(
    group: Support, ends: GroupEnds, waits: bool, cluster_of: Mapping[int, Support]
) -> Steps:
    """Return the gates at one end of a circuit. A group that ``waits`` idles throughout."""
    moments = [Moment(ends[1], group, None)] if waits else []
    for gates in ends[0]:
        lengths = [gate.duration for gate in gates]
        moments += [Moment(sum(lengths[i:]), g.qubits, g) for i, g in enumerate(gates)]
    return tuple(play([*moments, Moment(0.0, group, None)], cluster_of, sliced=True))


def _turning(cluster: Support, qubit: int) -> sparse.csr_array:
    """Return the generator of a shift of 1 Hz."""
    return sparse_generator(local_generators({f"Z{qubit}": np.pi}, {}), cluster)


@lru_cache(2048)
def _readout_matrix(errors: tuple[tuple[float, float], ...]) -> np.ndarray:
    return outcome_matrix(np.array(errors)) if errors else np.ones((1, 1))


def _applied(action: Any, state: np.ndarray, group: Support, qubits: Sequence[int]) -> np.ndarray:
    """Apply a matrix, one for each shift, or a function to the axes of ``qubits``."""
    axes = [1 + group.index(qubit) for qubit in reversed(qubits)]
    order = [0, *axes, *[axis for axis in range(1, state.ndim) if axis not in axes]]
    front = state.transpose(order)
    vectors = front.reshape(len(front), 4 ** len(axes), -1)
    vectors = action(vectors) if callable(action) else action @ vectors
    back = sorted(range(len(order)), key=order.__getitem__)
    return vectors.reshape(-1, *front.shape[1:]).transpose(back)
