"""From a result's table and the rows that a user wants, to the targets of a second round."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ...algebra.layout import full_layout, place_of
from ...algebra.paulis import Support, index_of
from ...design.focus import Target
from ...design.information import Information, Qubit
from ...dynamics.program import Program
from ...model.lindbladian import Lindbladian
from ...results.comparison.rows import is_coefficient

_DERIVED = ("T1", "T2", "T2_echo", "frequency_noise", "detuning", "zz")

# A decay that the first round did not resolve is taken to be this many times its last node.
_UNRESOLVED_DECAY = 10.0


def chosen_rows(table: pd.DataFrame, rows: Any) -> list[tuple[str, Support]]:
    """Return the name and qubits of each row of the plain ``table`` that ``rows`` asks for."""
    listed = list(rows) if isinstance(rows, list | set | pd.Series) else [rows]
    found: list[tuple[str, Support]] = []
    for item in listed:
        name, *on = item if isinstance(item, tuple) and item else (item,)
        named = table.qubits[table.name == name] if isinstance(name, str) else []
        matches = [qubits for qubits in named if not on or set(qubits) == set(np.ravel(on))]
        if not matches or not (name in _DERIVED or name.startswith(("h_", "gamma_"))):
            raise ValueError(
                f"rows must name coefficients of the result or its {', '.join(_DERIVED)}, such as "
                f"['zz', ('T1', 3), 'gamma_Z0_Z1'], got {item!r}"
            )
        if len(matches[0]) > 2:
            raise ValueError(f"rows must act on one or two qubits, got {item!r}")
        found += [(name, qubits) for qubits in matches]
    if not found:
        raise ValueError(f"rows must name at least one row, got {rows!r}")
    return list(dict.fromkeys(found))


class FirstRound:
    """The device as a plain table has it, in units of the round's ``last`` time."""

    def __init__(self, table: pd.DataFrame, last: float, program: Program):
        self._last, self._program = last, program
        good = table[table.quality == "good"]
        derived = good[~is_coefficient(good.name)]
        self._values = dict(zip(zip(derived.name, derived.qubits), np.real(derived.number)))
        terms = good[good.name.str.startswith("h_") & good.significant]
        self._h: dict[Support, dict[str, float]] = defaultdict(dict)
        #: How far each neighbour moves a qubit's angular frequency.
        self.shifts: dict[int, dict[int, float]] = defaultdict(dict)
        for name, on, value in zip(terms.name, terms.qubits, np.real(terms.number) * last):
            self._h[on][name[2:]] = value
            if len(on) == name.count("Z") == 2:
                self.shifts[on[0]][on[1]] = self.shifts[on[1]][on[0]] = 2 * value
        self._pairs = sorted(
            {on for on in table.qubits[is_coefficient(table.name)] if len(on) == 2}
        )

    def targets(
        self, rows: Iterable[tuple[str, Support]], times: np.ndarray, shots: np.ndarray
    ) -> list[Target]:
        """Return the regions that hold ``rows``, given the round's ``shots`` at each of ``times``.

        A qubit's own row is wanted in each of its pairs, since their terms can pass for it.
        """
        wanted: dict[Support, list[tuple[str, Support]]] = defaultdict(list)
        for name, on in rows:
            for region in [pair for pair in self._pairs if set(on) <= set(pair)] or [on]:
                wanted[region].append((name, on))
        found = []
        for region, names in wanted.items():
            qubits = [self._qubit(qubit) for qubit in region]
            information = Information(self._generator(region), qubits, times)
            information.start(shots)
            slopes = [s for row in names for s in self._slopes(*row, region, information.size)]
            found.append(Target(region, information, np.array(slopes)))
        return found

    def _time(self, name: str, qubit: int) -> float:
        return self._values.get((name, (qubit,)), _UNRESOLVED_DECAY * self._last) / self._last

    def _qubit(self, qubit: int) -> Qubit:
        names = ("readout_error_0", "readout_error_1", "frequency_noise", "parity_splitting")
        *readout, noise, splitting = (self._values.get((name, (qubit,)), 0.0) for name in names)
        angle = self._program.turn(qubit, self._last)
        spread = max(noise**2 - splitting**2, 0.0) ** 0.5
        return Qubit((max(readout[0], 0), max(readout[1], 0)), spread * angle, splitting * angle)

    def _generator(self, region: Support) -> np.ndarray:
        """Pairs' dissipators are left out: they are weak, or show in T1 and T2."""
        parts = {region, *((qubit,) for qubit in region)}
        h = {label: value for part in parts for label, value in self._h[part].items()}
        t1 = [self._time("T1", qubit) for qubit in region]
        names = ["T2_echo" if ("T2_echo", (q,)) in self._values else "T2" for q in region]
        t2 = np.minimum(list(map(self._time, names, region)), 2 * np.array(t1)).tolist()
        decay = Lindbladian.from_device(region, t1=t1, t2=t2)
        return Lindbladian(h, decay.gamma, qubits=region).generator()

    def _slopes(self, name: str, on: Support, region: Support, size: int) -> list[np.ndarray]:
        """Return, up to a factor, how a row's real numbers follow from the region's parameters."""
        layout, unit = full_layout(len(region)), np.eye(size)
        local = tuple(map(region.index, on))
        if name in ("detuning", "zz"):
            name = "h_" + "".join(f"Z{qubit}" for qubit in on)
        if name not in _DERIVED:
            b, c = [*(index_of(label, on) for label in name.split("_")[1:]), 0][:2]
            index = layout.span[local].start + place_of(len(on))[b, c]
            return [unit[part] for part in {index, layout.partner[index]}]
        variance = unit[layout.size + local[0]]
        if name == "frequency_noise":
            return [variance]
        decays = np.zeros(4 ** len(region))
        decays[np.arange(1, 4) << 2 * local[0]] = [0, 0, 1] if name == "T1" else [0.5, 0.5, 0]
        rate = np.pad(-np.diag(decays).ravel() @ layout.to_generator, (0, size - layout.size))
        return [rate + variance * self._time("T2", on[0]) / 2 if name == "T2" else rate]
