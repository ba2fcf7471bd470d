"""The circuits that sharpen some chosen values most, after a first round with every setting.

They are picked one at a time. Each is the time and setting at which a shot now lowers the wanted
variances most, and what it would teach is added before the next is picked.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..algebra.paulis import BLOCH, Support
from .information import Information
from .settings import SETTINGS

#: The circuits picked, and the repeats of each. Together they are as many as in a default round.
PICKS, REPEATS = 108, 18

# Beyond this phase from qubits outside a region, its design cannot tell X from Y.
_MAX_STRAY_PHASE = 0.5

# A gain below this share of the best is not worth disturbing a qubit for.
_TIE = 1e-3

_PREP, _BASIS = np.divmod(np.arange(SETTINGS), 3)
_ON_EQUATOR = BLOCH[_PREP, 3] == 0
_ALONG_Z = np.flatnonzero(~_ON_EQUATOR & (_BASIS == 2))
_OTHER_BASIS = 3 * _PREP + np.array([1, 0, 2])[_BASIS]


class Target(NamedTuple):
    """A region, with the combinations of its parameters that are wanted, one in each row."""

    qubits: Support
    information: Information
    wanted: np.ndarray


def focused_design(
    qubits: Sequence[int],
    targets: Sequence[Target],
    shifts: Mapping[int, Mapping[int, float]],
    times: np.ndarray,
    shots: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pick's place in ``times``, ascending, and settings (picks, repeats, qubits).

    ``shifts`` holds how far each neighbour moves a qubit's angular frequency, and ``shots`` is for
    each circuit. Every wanted variance counts relative to what it is at the start.
    """
    targets = [t._replace(wanted=_relative(t)) for t in targets]
    search = _Search(targets, shifts, times)
    nodes, settings = [], rng.choice(_ALONG_Z, (PICKS, REPEATS, len(qubits)))
    place = {qubit: index for index, qubit in enumerate(qubits)}
    for pick in range(PICKS):
        node, chosen, shares = search.best(rng)
        nodes.append(node)
        for qubit, setting in chosen.items():
            swapped = rng.permutation(REPEATS) % 2 * search.blind[qubit][node]
            settings[pick, :, place[qubit]] = np.where(swapped, _OTHER_BASIS[setting], setting)
        for target, share in zip(targets, shares):
            own = settings[pick][:, [place[qubit] for qubit in target.qubits]]
            joint = np.unique(own @ SETTINGS ** np.arange(len(target.qubits)))
            target.information.add(node, joint, share * shots * REPEATS)
    order = np.argsort(nodes, kind="stable")
    return np.array(nodes)[order], settings[order].astype(np.uint8)


def _relative(target: Target) -> np.ndarray:
    variances = np.sum(target.wanted @ target.information.covariance * target.wanted, axis=1)
    return target.wanted / np.sqrt(variances)[:, None]


class _Search:
    """Finds one circuit for all regions at once, improving one qubit's setting at a time."""

    def __init__(
        self,
        targets: Sequence[Target],
        shifts: Mapping[int, Mapping[int, float]],
        times: np.ndarray,
    ):
        self._targets, self._nodes = targets, np.arange(len(times))[:, None]
        active = sorted({qubit for target in targets for qubit in target.qubits})
        #: By qubit, the times at which its repeats measure X and Y in turn.
        self.blind = {qubit: np.zeros(len(times), bool) for qubit in active}
        self._touched: dict[int, set[int]] = {qubit: set() for qubit in active}
        # A neighbour on the equator shortens a qubit's signal. These are the shares left.
        self._strays: list[list[tuple[int, int, np.ndarray]]] = []
        for index, target in enumerate(targets):
            self._strays.append([])
            for qubit in target.qubits:
                self._touched[qubit].add(index)
                for other, shift in shifts.get(qubit, {}).items():
                    if other not in target.qubits:
                        self.blind[qubit] |= abs(shift) * times > _MAX_STRAY_PHASE
                        if other in self._touched:
                            self._touched[other].add(index)
                            left = np.cos(shift * times)[:, None] ** 2
                            self._strays[-1].append((qubit, other, left))

    def best(self, rng: np.random.Generator) -> tuple[int, dict[int, int], list[float]]:
        """Return the time, the settings, and the share of each region's information left."""
        gains = [self._gains(target) for target in self._targets]
        now = {qubit: rng.choice(_ALONG_Z, self._nodes.shape) for qubit in self.blind}
        # A pair may gain only if both qubits change, so each region first tries its own best.
        for index in rng.permutation(len(gains)).tolist():
            own, joint = self._targets[index].qubits, gains[index].argmax(axis=1)[:, None]
            tried = {
                q: np.hstack([now[q], joint // SETTINGS**p % SETTINGS]) for p, q in enumerate(own)
            }
            self._improve(gains, now, tried)
        every = np.tile(np.arange(SETTINGS), self._nodes.shape)
        for qubit in rng.permutation(list(now)).tolist():
            self._improve(gains, now, {qubit: np.hstack([now[qubit], every])})
        node = int(np.argmax(sum(self._value(gains, now, i) for i in range(len(gains)))))
        shares = [float(self._share(now, index)[node, 0]) for index in range(len(gains))]
        return node, {qubit: int(own[node, 0]) for qubit, own in now.items()}, shares

    def _gains(self, target: Target) -> np.ndarray:
        gains = target.information.gains(target.wanted)
        table = gains.reshape(len(gains), *[SETTINGS] * len(target.qubits))
        for place, qubit in enumerate(target.qubits):
            blind = self.blind[qubit]
            table[blind] = (table[blind] + table[blind].take(_OTHER_BASIS, axis=-1 - place)) / 2
        return table.reshape(gains.shape)

    def _improve(
        self, gains: list[np.ndarray], now: dict[int, np.ndarray], tried: dict[int, np.ndarray]
    ) -> None:
        """At each time take the best column of ``tried``, whose first is the present one."""
        touched, trial = set().union(*(self._touched[qubit] for qubit in tried)), now | tried
        values = reduce(np.add, (self._value(gains, trial, index) for index in sorted(touched)))
        values[:, 0] *= 1 + _TIE
        best = values.argmax(axis=1)[:, None]
        now |= {qubit: columns[self._nodes, best] for qubit, columns in tried.items()}

    def _value(self, gains: list[np.ndarray], now: dict[int, np.ndarray], index: int) -> np.ndarray:
        joint = sum(now[q] * SETTINGS**p for p, q in enumerate(self._targets[index].qubits))
        return gains[index][self._nodes, joint] * self._share(now, index)

    def _share(self, now: dict[int, np.ndarray], index: int) -> np.ndarray:
        share = np.ones(self._nodes.shape)
        for qubit, other, left in self._strays[index]:
            share = share * np.where((_BASIS[now[qubit]] < 2) & _ON_EQUATOR[now[other]], left, 1.0)
        return share
