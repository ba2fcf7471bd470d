"""Result tables made from a model and Gaussian noise, without an analysis."""

from itertools import product

import numpy as np
import pandas as pd
from uncertainties import ufloat

COLUMNS = ["name", "value", "stderr", "stderr_imag", "significant", "unit", "components"]


def table_of(rows):
    """Good rows from (name, value, stderr, stderr_imag, significant, unit, components)."""
    rows = [
        (name, x if isinstance(x, complex) else ufloat(x, error), error, *rest)
        for name, x, error, *rest in rows
    ]
    return pd.DataFrame(rows, columns=COLUMNS).assign(quality="good", reason="")


def noisy_table(model, pairs, seed, error=20.0, unit="s", gates=None):
    """Coefficients, T1 and T2, each with this error as a rate, and infidelities of ``gates``."""
    rng, rows = np.random.default_rng(seed), []
    for on in [*zip(model.qubits), *pairs]:
        words = list(product("IXYZ", repeat=len(on)))[1:]
        label = {w: "".join(f"{p}{q}" for p, q in zip(w, on) if p != "I") for w in words}
        for word in (word for word in words if "I" not in word):
            x = model.h.get(label[word], 0) + error * rng.normal()
            rows.append((f"h_{label[word]}", x, error, 0.0, abs(x) > 6 * error, f"rad/{unit}", on))
        for left, right in product(words, repeat=2):
            if left <= right and ("I", "I") not in zip(left, right):
                b, c = label[left], label[right]
                x = complex(model.gamma.get((b, c), 0) + error * rng.normal(size=2) @ [1, 1j])
                rest = error, error * (b != c), abs(x) > 7 * error, f"1/{unit}", on
                both = {f"gamma_{b}_{c}": x, f"gamma_{c}_{b}": x.conjugate() if b != c else x.real}
                rows += [(name, value, *rest) for name, value in both.items()]
    for q in model.qubits:
        x, y, z = (model.gamma.get((f"{p}{q}",) * 2, 0).real for p in "XYZ")
        for name, rate in (("T1", 2 * x + 2 * y), ("T2", x + y + 2 * z)):
            time = 1 / (rate + error * rng.normal())
            rows.append((name, time, error * time**2, 0.0, False, unit, (q,)))
    for on in [] if gates is None else [*gates, *zip(set(model.qubits).difference(*gates))]:
        inside = [row for row in rows if set(row[-1]) <= set(on) and row[4]]
        coherent = sum(row[1] ** 2 for row in inside if row[0][0] == "h")
        rates = sum(row[1] for row in inside if row[0][0] == "g" and not row[3])
        for name, x in (("infidelity", coherent + rates), ("coherent_infidelity", coherent)):
            rows.append((name, x, 3 * error, 0.0, False, "", on))
    return table_of(rows)
