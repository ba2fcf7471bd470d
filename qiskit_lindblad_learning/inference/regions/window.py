"""One job: a few qubits' counts, and the model in and around them."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...algebra.layout import LocalLayout, local_layout
from ...algebra.paulis import BLOCH, Support, product_values
from ...algebra.transfer import Generator
from ...data.readout import measured_strings
from ...dynamics.program import Program
from ...dynamics.spectrum import Key
from ...dynamics.strings import Rules
from .freedom import Freedom

READOUT = ("readout_error_0", "readout_error_1")

#: The time that is added to those stated, and 1 if it is added to time 0 too. See ``TimeOffset``.
OFFSET, OFFSET_AT_ZERO = "time_offset", "time_offset_at_zero"

_BY_CIRCUIT = (
    "circuits",
    "times",
    "position",
    "frame",
    "prep",
    "basis",
    "read",
    "counts",
    "nearby_ones",
    "trend",
    "excess",
    "curves",
)


@dataclass
class Window:
    """Arrays run over circuits first, sorted by time, then frame, then basis.

    Times are in units of the dataset's last one, and rates in its inverse.
    """

    qubits: Support
    #: The largest supports being learned, as places in ``qubits``.
    regions: tuple[Support, ...]
    #: ``qubits``, then the qubits that the model connects to them.
    sites: list[int]
    #: The model's terms that touch ``sites`` and do not lie within ``qubits``.
    outside: Generator
    #: The model's coefficients within ``qubits``, in the order of ``layout``.
    theta: np.ndarray
    #: The model's other numbers on ``sites``. One that is absent is zero.
    flaws: Mapping[Key, float]
    #: The standard errors of what other windows measure and this one depends on.
    doubts: Mapping[Key, float]
    #: The length of each site's prepared Bloch vector, as far as the user stated it.
    polarization: np.ndarray
    freedom: Freedom
    #: The steps on ``sites`` alone, with their times in the window's unit.
    program: Program
    time_scale: float
    #: The earliest time after 0 and the last at which any of ``qubits`` was read, in the whole run.
    first_time: float
    last_time: float
    #: Pairs of one of ``qubits`` and an outside qubit that may disturb its readout.
    readers: list[tuple[int, int]]
    #: Each circuit's row in the dataset.
    circuits: np.ndarray
    times: np.ndarray
    position: np.ndarray
    frame: np.ndarray
    #: Of every site.
    prep: np.ndarray
    #: Of ``qubits``. One that was not ``read`` has Z, and its ``counts`` are shared out evenly.
    basis: np.ndarray
    read: np.ndarray
    counts: np.ndarray
    #: The share of ones that the outside qubit of each of ``readers`` gave.
    nearby_ones: np.ndarray
    #: ``Record.trend`` of ``qubits``; NaN or ``None`` where the order of the shots is not known.
    trend: np.ndarray | None
    #: What the model is known to miss. The variance that this adds to each parity, and random
    #: curves that it adds to them: (circuits, parities, curves), at one standard deviation each.
    excess: np.ndarray | None = None
    curves: np.ndarray | None = None

    @property
    def layout(self) -> LocalLayout:
        """The order of ``theta``."""
        return local_layout(*self.regions)

    @property
    def readout(self) -> np.ndarray:
        """Each qubit's P(1|0) and P(0|1)."""
        return np.array([[self.flaws[name, (q,)] for name in READOUT] for q in self.qubits])

    @cached_property
    def generator(self) -> np.ndarray:
        """The generator of ``theta``."""
        return (self.layout.to_generator @ self.theta).reshape(4 ** len(self.qubits), -1)

    @property
    def own_generator(self) -> np.ndarray:
        """The generator that ``qubits`` see when all others are mixed."""
        rules = Rules.on(self.outside, self.sites).plus_window(self.generator)
        return rules.restricted(np.arange(4 ** len(self.qubits)))[0].toarray().T

    @property
    def pulse_time(self) -> float:
        """The length of a pulse that prepares or measures."""
        return self.program.pulse_time

    @property
    def late_qubit(self) -> int | None:
        """The qubit whose time offset holds for the window, if the model has one."""
        return next((qubit for qubit in self.qubits if self.flaw(OFFSET, qubit)), None)

    @property
    def elapsed(self) -> np.ndarray:
        """``times`` with the offset."""
        if (qubit := self.late_qubit) is None:
            return self.times
        late = (self.times > 0) | bool(self.flaw(OFFSET_AT_ZERO, qubit))
        return self.times + self.flaw(OFFSET, qubit) * late

    @cached_property
    def shots(self) -> np.ndarray:
        """Each circuit's number of shots."""
        return self.counts.sum(axis=1)

    @cached_property
    def measured(self) -> np.ndarray:
        """The Pauli measured on each subset of ``qubits``, shaped (circuits, subsets)."""
        return measured_strings(self.basis)

    @cached_property
    def seen(self) -> np.ndarray:
        """Whether all qubits of each non-empty subset were read, shaped (circuits, parities)."""
        unread = ~self.read @ 2 ** np.arange(len(self.qubits))
        return unread[:, None] & np.arange(1, 2 ** len(self.qubits)) == 0

    @cached_property
    def by_basis(self) -> dict[int, np.ndarray]:
        """The circuits of each joint basis, which is numbered with the first qubit fastest."""
        joint = (self.basis @ 3 ** np.arange(len(self.qubits))).astype(np.uint8)
        order = np.argsort(joint, kind="stable")
        return {int(joint[order[same.start]]): order[same] for same in runs(joint[order])}

    @cached_property
    def nodes(self) -> list[slice]:
        """The circuits of each time."""
        return runs(self.times)

    @cached_property
    def initial(self) -> np.ndarray:
        """Every Pauli's expectation value on ``qubits`` after perfect pulses."""
        count = len(self.qubits)
        bloch = BLOCH[self.prep[:, :count]]
        bloch[:, :, 1:] *= self.polarization[:count, None]
        return product_values(bloch, np.arange(4**count))

    @cached_property
    def complete(self) -> bool:
        """Whether each qubit had, after 0, the preparations and bases that every term needs."""
        later, found = (self.times > 0) & self.seen[:, -1], True
        for prep, basis in zip(self.prep[later].T, self.basis[later].T):
            signs = (np.bincount(prep, minlength=6) > 0).reshape(3, 2).sum(axis=1)
            found &= bool(
                signs.min() > 0 and signs.max() == 2 and np.bincount(basis, minlength=3).all()
            )
        return found

    def flaw(self, name: str, *qubits: int) -> float:
        """Return one of ``flaws``."""
        return self.flaws.get((name, qubits), 0.0)

    def in_dataset_order(self, values: np.ndarray) -> np.ndarray:
        """Reorder expectation values that run over the circuits."""
        return values[np.argsort(self.circuits)].clip(-1, 1).astype(np.float32)

    def at(self, theta: np.ndarray, flaws: Mapping[Key, float]) -> "Window":
        """Return the same counts with other coefficients, and with some flaws replaced."""
        moved = copy.copy(self)
        vars(moved).pop("generator", None)
        moved.theta, moved.flaws = theta, {**self.flaws, **flaws}
        return moved

    def only(self, circuits: slice | np.ndarray) -> "Window":
        """Return the window with some of its circuits."""
        arrays = {field: getattr(self, field) for field in _BY_CIRCUIT}
        return replace(self, **{f: a[circuits] for f, a in arrays.items() if a is not None})

    def until(self, horizon: float) -> "Window":
        """Return the window without the circuits later than ``horizon``."""
        return self.only(slice(np.searchsorted(self.times, horizon, side="right")))


def runs(*keys: np.ndarray) -> list[slice]:
    """Split an axis into the stretches over which every key is constant."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    edges = [0, *(np.flatnonzero(changes) + 1).tolist(), len(keys[0])]
    return [slice(start, stop) for start, stop in pairwise(edges)]
