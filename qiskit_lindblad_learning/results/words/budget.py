"""What limits each gate of a layer, and what calibration could remove, in words."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...algebra.chance import RESOLVED_Z
from ...algebra.paulis import Support, digit, index_of, support_of
from ...algebra.supports import closure
from ...dynamics.program import Gate
from ...inference.forward.propagators.ladder import layer_matrix
from ...model.lindbladian import Lindbladian

_MAX_IDLE_LISTED = 4


_MIXED = "noise that the gate spreads over several kinds"


def budget_lines(good: pd.DataFrame, model: Lindbladian, gates: Sequence[Gate]) -> Iterator[str]:
    """Yield a line for each gate, the worst first, and then the idle qubits."""
    names = {gate.qubits: gate.name for gate in gates}
    total, coherent = (
        dict(zip(good.components[good.name == name], good.value[good.name == name]))
        for name in ("infidelity", "coherent_infidelity")
    )
    terms = defaultdict(list)
    for row in good[good.significant].itertuples():
        terms[row.components].append(row)
    rates: dict[Support, dict[str, float]] = defaultdict(dict)
    for (b, c), value in model.gamma.items():
        if b == c:
            rates[support_of(b)][b] = value.real
    ranked = sorted(total, key=lambda support: -total[support].n)
    idle = [support for support in ranked if support not in names]
    for support in [*(s for s in ranked if s in names), *idle[:_MAX_IDLE_LISTED]]:
        own = [row for part in closure([support]) for row in terms[part]]
        line = f"{names.get(support, 'idling')} on {', '.join(map(str, support))}: "
        line += _short(total[support].n) + _noise(rates, support, layer_matrix(gates, support))
        yield line + _calibration(own, coherent.get(support))
    if rest := idle[_MAX_IDLE_LISTED:]:
        yield f"idling on {len(rest)} more qubits: at most {_short(total[rest[0]].n)}"


def _noise(rates: Mapping[Support, Mapping[str, float]], support: Support, gate: np.ndarray) -> str:
    """Each entry on the diagonal of gamma adds itself to the infidelity.

    Repeats cannot tell a Pauli error from those that the gate turns it into, so a cause is named
    only if they all have it.
    """
    causes: dict[str, float] = defaultdict(float)
    reached = np.linalg.matrix_power(np.eye(len(gate)) + (np.abs(gate) > 0.1), len(gate)) > 0
    for part in closure([support]):
        for label, rate in rates[part].items():
            found = {
                _cause(int(i), support) for i in np.flatnonzero(reached[index_of(label, support)])
            }
            causes[found.pop() if len(found) == 1 else _MIXED] += rate
    if not causes:
        return ""
    cause = max(causes, key=causes.__getitem__)
    return f", of which {_short(causes[cause])} is {cause}"


def _cause(pauli: int, support: Support) -> str:
    letters = {qubit: digit(pauli, place) for place, qubit in enumerate(support)}
    flipped = [qubit for qubit, letter in letters.items() if letter in (1, 2)]
    touched = flipped or [qubit for qubit, letter in letters.items() if letter]
    if len(touched) == 2:
        return "flips of both qubits" if flipped else "fluctuating ZZ"
    return ("relaxation" if flipped else "dephasing") + f" of {touched[0]}" * (len(support) > 1)


def _calibration(rows: Sequence[Any], coherent: Any) -> str:
    """Each Hamiltonian coefficient adds its square."""
    turns = [row for row in rows if row.name.startswith("h_")]
    if not turns or coherent is None or coherent.n < RESOLVED_Z * coherent.s:
        return ""
    top = max(turns, key=lambda row: abs(row.value.n))
    letters, h = _letters(top.name[2:]), top.value.n
    if letters == "ZZ":
        what = f"a conditional phase of {4 * h:.2g} rad"
    elif len(letters) == 1:
        what = f"a turn of {top.components[0]} about {letters} by {2 * h:.2g} rad"
    else:
        what = f"a turn about {top.name[2:]} by {2 * h:.2g} rad"
    share = _short(min(h**2, coherent.n))
    return f". Calibration could remove {_short(coherent.n)}, of which {share} is {what}"


def _letters(label: str) -> str:
    return re.sub("[0-9]", "", label)


def _short(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-")
