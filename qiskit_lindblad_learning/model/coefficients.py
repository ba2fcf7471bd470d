"""Checked dictionaries of h and gamma, from each way of stating a model."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Complex
from typing import Any

import numpy as np

from ..algebra import checks
from ..algebra.checks import ROUNDING
from ..algebra.operators import canonical, expand
from ..algebra.paulis import Support, index_of, label_of, parse, support_of
from ..algebra.transfer import Generator, entries_of

Coherent = dict[str, float]
Dissipative = dict[tuple[str, str], complex]

#: The widest term whose local generator is built: 4^8 entries.
MAX_TERM_QUBITS = 8


def checked_h(h: Mapping[str, Any]) -> Coherent:
    """Return the non-zero Hamiltonian coefficients under canonical labels."""
    result: Coherent = defaultdict(float)
    for label, value in _items("h", h):
        number = _number(f"h[{label!r}]", value)
        if abs(number.imag) > ROUNDING * abs(number):
            raise ValueError(f"h[{label!r}] must be real, got {checks.shown(value)}")
        result[_label("h", label)] += number.real
    return {label: value for label, value in result.items() if value}


def checked_gamma(gamma: Mapping[tuple[str, str], Any]) -> Dissipative:
    """Return the non-zero entries of a Hermitian gamma, filling in missing mirror entries."""
    given: Dissipative = defaultdict(complex)
    for key, value in _items("gamma", gamma):
        if not isinstance(key, tuple) or len(key) != 2:
            raise ValueError(f"each key of gamma must be a pair of Pauli labels, got {key!r}")
        given[_label("gamma", key[0]), _label("gamma", key[1])] += _number(f"gamma[{key}]", value)
    slack = ROUNDING * max(map(abs, given.values()), default=0)
    result = {}
    for (b, c), value in given.items():
        mirror = given.get((c, b), value.conjugate())
        if abs(mirror.conjugate() - value) > slack:
            raise ValueError(
                f"gamma must be Hermitian, got {value} at {(b, c)} and {mirror} at {(c, b)}"
            )
        if mean := (value + mirror.conjugate()) / 2:
            result[b, c], result[c, b] = mean, mean.conjugate()
    return result


def from_operators(hamiltonian: Any, jump_operators: Iterable[Any]) -> tuple[Coherent, Dissipative]:
    """Return h and gamma of a Hamiltonian and of jump operators, bare or as (rate, operator)."""
    h: dict[str, Any] = defaultdict(float)
    gamma: Dissipative = defaultdict(complex)
    if hamiltonian is not None:
        h.update(expand("hamiltonian", hamiltonian))
        h.pop("", None)
    for jump in jump_operators:
        rate, operator = jump if isinstance(jump, tuple) else (1.0, jump)
        rate = checks.positive("the rate of a jump operator", rate, or_zero=True)
        terms = expand("each of jump_operators", operator)
        trace = terms.pop("", 0j)
        for b, left in terms.items():
            # A multiple of the identity in a jump operator acts as a Hamiltonian.
            h[b] -= rate * (trace.conjugate() * left).imag
            for c, right in terms.items():
                gamma[b, c] += rate * left * right.conjugate()
    return h, gamma


def from_device(
    qubits: Sequence[int], t1: Any, t2: Any, detuning: Any, zz: Any
) -> tuple[Coherent, Dissipative]:
    """Return h and gamma of relaxation and coherence times, detunings and ZZ couplings."""
    h: Coherent = {}
    gamma: Dissipative = {}
    decay, coherence = _rates("t1", t1, qubits), _rates("t2", t2, qubits)
    for q, rate in decay.items():
        gamma[f"X{q}", f"X{q}"] = gamma[f"Y{q}", f"Y{q}"] = rate / 4
        gamma[f"X{q}", f"Y{q}"] = -1j * rate / 4
    for q, rate in coherence.items():
        dephasing = rate - decay.get(q, 0) / 2
        if dephasing < -ROUNDING * rate:
            raise ValueError(
                f"t2 must be at most twice t1, got a ratio of {decay[q] / (rate or math.nan):.3g} "
                f"on qubit {q}"
            )
        gamma[f"Z{q}", f"Z{q}"] = max(dephasing, 0) / 2
    for q, frequency in checks.per_qubit("detuning", detuning, qubits).items():
        if frequency is not None:
            h[f"Z{q}"] = math.pi * checks.finite("detuning", frequency)
    for key, frequency in _items("zz", {} if zz is None else zz):
        pair = checks.distinct_qubits("each key of zz", key)
        if len(pair) != 2 or not set(pair) <= set(qubits):
            raise ValueError(f"each key of zz must be two of the qubits {list(qubits)}, got {key}")
        h[f"Z{pair[0]}Z{pair[1]}"] = math.pi / 2 * checks.finite("zz", frequency)
    return h, gamma


def packed_terms(
    h: Mapping[str, float], gamma: Mapping[tuple[str, str], complex]
) -> dict[Support, tuple[np.ndarray, ...]]:
    """Return, for each support, the rows, columns and values of its terms in ``theta``."""
    packed: dict[Support, list[tuple[int, int, float]]] = defaultdict(list)
    for label, rate in h.items():
        support = support_of(label)
        packed[support].append((index_of(label, support), 0, rate))
    for labels, value in gamma.items():
        support = support_of(*labels)
        b, c = (index_of(label, support) for label in labels)
        packed[support].append((b, c, value.real if b <= c else -value.imag))
    return {support: tuple(map(np.array, zip(*terms))) for support, terms in packed.items()}


def local_generators(h: Mapping[str, float], gamma: Mapping[tuple[str, str], complex]) -> Generator:
    """Return the generator of the terms on each support."""
    packed = packed_terms(h, gamma)
    if wide := [support for support in packed if len(support) > MAX_TERM_QUBITS]:
        raise ValueError(
            f"a term can be evolved on at most {MAX_TERM_QUBITS} qubits, got one on {wide[0]}"
        )
    return {s: entries_of(b, c, values, len(s)) for s, (b, c, values) in packed.items()}


def unsymmetric(h: Mapping[str, float], gamma: Mapping[tuple[str, str], complex]) -> set[int]:
    """Return the qubits whose turn about Z changes the model."""
    found = {q for label in h for q, letter in parse(label).items() if letter != 3}
    change: dict[tuple[int, str, str], complex] = {}
    for (b, c), value in gamma.items():
        for q in support_of(b, c):
            for side, label in enumerate((b, c)):
                if (letter := parse(label).get(q, 0)) in (1, 2):
                    turned = label_of(parse(label) | {q: 3 - letter})
                    key = (q, b, turned) if side else (q, turned, c)
                    change[key] = change.get(key, 0) + (value if letter == 1 else -value)
    slack = ROUNDING * max(map(abs, gamma.values()), default=0)
    return found | {q for (q, _, _), value in change.items() if abs(value) > slack}


def _rates(name: str, times: Any, qubits: Sequence[int]) -> dict[int, float]:
    return {
        qubit: 0.0 if time == math.inf else 1 / checks.positive(name, time)
        for qubit, time in checks.per_qubit(name, times, qubits).items()
        if time is not None
    }


def _items(name: str, mapping: Any) -> Iterable[tuple[Any, Any]]:
    if not isinstance(mapping, Mapping):
        raise ValueError(f"{name} must be a dictionary, got {checks.shown(mapping)}")
    return mapping.items()


def _label(name: str, label: str) -> str:
    if not (result := canonical(label, f"each label of {name}")):
        raise ValueError(f"each label of {name} must act on some qubit, got {label!r}")
    return result


def _number(name: str, value: Any) -> complex:
    if not isinstance(value, Complex) or not cmath.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {checks.shown(value)}")
    return complex(value)
