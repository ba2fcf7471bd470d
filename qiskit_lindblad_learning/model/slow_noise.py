"""Frequency noise that is constant within a shot."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from ..algebra import checks
from ..algebra.supports import clusters
from ..dynamics.spectrum import COVARIANCE, SHAPE, VARIANCE, Key
from .storage import check_version, stamped

# A repair of the correlations by more than this is no longer within a fit's usual error.
_SLIGHT_REPAIR = 0.1


class SlowNoise:
    """Shifts of the qubits' frequencies that are drawn anew for each shot.

    Frequencies are in cycles per time unit of the model, so in Hz for ``"s"``. A shift of f moves
    h_Z by pi f. Instances are immutable, and ``+`` combines independent sources.

    Args:
        spread: By qubit, the standard deviation of a Gaussian shift.
        parity: By qubit, a further shift of plus or minus this, each in half of the shots.
        correlation: By pair of qubits, the correlation coefficient of their Gaussian shifts.

    >>> SlowNoise(spread={0: 3e3}) + SlowNoise(spread={0: 4e3}, parity={1: 2e3})
    SlowNoise(spread={0: 5000.0}, parity={1: 2000.0})
    """

    def __init__(
        self,
        spread: Mapping[int, float] | None = None,
        parity: Mapping[int, float] | None = None,
        correlation: Mapping[tuple[int, int], float] | None = None,
    ):
        self._spread, self._parity = _sizes("spread", spread), _sizes("parity", parity)
        given: dict[tuple[int, int], float] = {}
        for key, value in _items("correlation", correlation):
            pair = checks.distinct_qubits("each key of correlation", key)
            if len(pair) != 2:
                raise ValueError(f"each key of correlation must be two qubits, got {key!r}")
            if abs(number := checks.finite(f"correlation[{key}]", value)) > 1:
                raise ValueError(
                    f"correlation[{key}] must be from -1 to 1, got {checks.shown(value)}"
                )
            if number and not self._spread.keys() >= set(pair):
                raise ValueError(f"correlation must join qubits that have a spread, got {key}")
            if given.setdefault((min(pair), max(pair)), number) != number:
                raise ValueError(f"correlation must have one value for each pair, got two at {key}")
        self._correlation = {pair: value for pair, value in sorted(given.items()) if value}

    @property
    def spread(self) -> Mapping[int, float]:
        """The non-zero standard deviations, by qubit."""
        return MappingProxyType(self._spread)

    @property
    def parity(self) -> Mapping[int, float]:
        """The non-zero splittings, by qubit."""
        return MappingProxyType(self._parity)

    @property
    def correlation(self) -> Mapping[tuple[int, int], float]:
        """The non-zero correlation coefficients, by ascending pair of qubits."""
        return MappingProxyType(self._correlation)

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits that have any slow noise, ascending."""
        return tuple(sorted({*self._spread, *self._parity}))

    def covariance(self, qubits: Sequence[int]) -> np.ndarray:
        """Return the covariance matrix of the Gaussian shifts of ``qubits``.

        Coefficients that were fitted pair by pair may belong to no distribution. Their matrix then
        loses its negative eigenvalues and keeps the spreads, with a warning if much changes.
        """
        place, result = {q: i for i, q in enumerate(qubits)}, np.eye(len(qubits))
        for group in clusters(self._correlation):
            if len(inside := [i for i, q in enumerate(group) if q in place]) > 1:
                rows = [place[group[i]] for i in inside]
                result[np.ix_(rows, rows)] = self._repaired(group)[np.ix_(inside, inside)]
        widths = [self._spread.get(qubit, 0.0) for qubit in qubits]
        return result * np.outer(widths, widths)

    def __add__(self, other: "SlowNoise") -> "SlowNoise":
        if not isinstance(other, SlowNoise):
            return NotImplemented
        if twice := sorted(self._parity.keys() & other._parity.keys()):
            raise ValueError(f"a qubit can have one parity splitting, got two on qubits {twice}")
        spread = {
            q: math.hypot(self._spread.get(q, 0), other._spread.get(q, 0))
            for q in {*self._spread, *other._spread}
        }
        shared: dict[tuple[int, int], float] = {}
        for part in (self, other):
            for (a, b), value in part._correlation.items():
                share = part._spread[a] / spread[a] * (part._spread[b] / spread[b])
                shared[a, b] = max(-1.0, min(1.0, shared.get((a, b), 0.0) + value * share))
        return SlowNoise(spread, self._parity | other._parity, shared)

    def __bool__(self) -> bool:
        return bool(self._spread or self._parity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SlowNoise) and vars(self) == vars(other)

    def __repr__(self) -> str:
        parts = [f"{name[1:]}={values}" for name, values in vars(self).items() if values]
        return f"SlowNoise({', '.join(parts)})"

    def __json_encode__(self) -> dict[str, Any]:
        return stamped(
            spread=[[*item] for item in self._spread.items()],
            parity=[[*item] for item in self._parity.items()],
            correlation=[[a, b, value] for (a, b), value in self._correlation.items()],
        )

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "SlowNoise":
        check_version("this SlowNoise", value)
        correlation = {(a, b): number for a, b, number in value["correlation"]}
        return cls(dict(value["spread"]), dict(value["parity"]), correlation)

    def _numbers(self, qubits: Sequence[int], turn: Callable[[int], float]) -> dict[Key, float]:
        """Return the numbers of a ``Spectrum``, given each qubit's ``Program.turn``."""
        noisy = sorted(set(qubits).intersection(self.qubits))
        angles = np.array([turn(qubit) for qubit in noisy])
        covariance = self.covariance(noisy) * np.outer(angles, angles)
        numbers: dict[Key, float] = {
            (COVARIANCE, (noisy[a], noisy[b])): covariance[a, b]
            for a, b in np.argwhere(np.triu(covariance, 1))
        }
        for qubit, angle, variance in zip(noisy, angles, covariance.diagonal()):
            splitting = self._parity.get(qubit, 0.0) * angle
            numbers[VARIANCE, (qubit,)] = variance + splitting**2
            numbers[SHAPE, (qubit,)] = splitting**4
        return numbers

    def _scaled(self, factor: float) -> "SlowNoise":
        spread, parity = ({q: v * factor for q, v in d.items()} for d in (self.spread, self.parity))
        return SlowNoise(spread, parity, self._correlation)

    def _named(self) -> list[tuple[str, float]]:
        return [
            *((f"spread_{q}", value) for q, value in self._spread.items()),
            *((f"parity_{q}", value) for q, value in self._parity.items()),
            *((f"correlation_{a}_{b}", value) for (a, b), value in self._correlation.items()),
        ]

    def _repaired(self, group: Sequence[int]) -> np.ndarray:
        given = np.array([[self._correlation.get((a, b), 0.0) for b in group] for a in group])
        given += given.T + np.eye(len(group))
        values, vectors = np.linalg.eigh(given)
        if values[0] >= 0:
            return given
        result = vectors * values.clip(min=0) @ vectors.T
        result /= np.sqrt(np.outer(result.diagonal(), result.diagonal()))
        if (change := np.abs(result - given).max()) > _SLIGHT_REPAIR:
            warnings.warn(
                f"no distribution has the slow noise's correlations on qubits {list(group)}, so "
                f"they were changed by up to {change:.2g}",
                stacklevel=3,
            )
        return result


def _items(name: str, mapping: Any) -> Iterable[tuple[Any, Any]]:
    if not isinstance(mapping, Mapping | None):
        raise ValueError(f"{name} must be a dictionary, got {checks.shown(mapping)}")
    return (mapping or {}).items()


def _sizes(name: str, mapping: Any) -> dict[int, float]:
    sizes = {
        checks.integer(f"each qubit of {name}", q, 0): checks.positive(name, value, or_zero=True)
        for q, value in _items(name, mapping)
    }
    return {qubit: value for qubit, value in sorted(sizes.items()) if value}
