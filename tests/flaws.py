"""What a simulated device has beside its Lindbladian, and the rows that it should give."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from tests.devices import indices

# The quarter turns of the pulse that prepares each state or measures each basis, and its azimuth.
PULSES = {"0": (0, 0), "1": (2, 0), "+": (1, 1), "-": (1, -1), "r": (1, 2), "l": (1, 0)}
PULSES |= {"X": (1, -1), "Y": (1, 0), "Z": (0, 0)}


@dataclass(frozen=True)
class Flaws:
    """Each but ``pulse_time`` is one number, or one for each qubit. Frequencies are in Hz."""

    #: The width of a Gaussian shift of the frequency, drawn for each shot.
    spread: object = 0.0
    #: A further shift of plus or minus this.
    parity: object = 0.0
    #: The correlation coefficient of the Gaussian shifts, by ascending pair.
    correlation: Mapping = field(default_factory=dict)
    #: P(1|0) and P(0|1), averaged over the neighbours' states.
    readout: object = (0.01, 0.02)
    #: By (a, b): how much likelier a is misread when b is 1 than when it is 0.
    crosstalk: Mapping = field(default_factory=dict)
    preparation: object = 0.0
    #: In rad: the excess angle of sx, and half that of x.
    overrotation: object = 0.0
    #: In rad: how far the axis of both leans towards Z.
    tilt: object = 0.0
    #: The length of every pulse, during which the Lindbladian acts.
    pulse_time: float = 0.0

    def each(self, name, n):
        return np.broadcast_to(getattr(self, name), (n, 2) if name == "readout" else n)

    def covariance(self, n):
        """Of the Gaussian shifts."""
        matrix = np.eye(n)
        for (a, b), value in self.correlation.items():
            matrix[a, b] = matrix[b, a] = value
        return matrix * np.outer(self.each("spread", n), self.each("spread", n))

    def flip_chances(self, bits):
        """The chance that each of the true ``bits``, shaped (qubits, shots), is misread."""
        errors = self.each("readout", len(bits))
        chances = np.where(bits, errors[:, 1:], errors[:, :1]).astype(float)
        for (a, b), value in self.crosstalk.items():
            chances[a] += value * (bits[b] - 0.5)
        return chances


def ordinary(n, edges, seed):
    """Flaws of the sizes measured on IBM's transmons, where those are known."""
    rng = np.random.default_rng(seed)
    return Flaws(
        spread=rng.uniform(1e3, 4e3, n),
        parity=(3.3e3 * np.exp(0.94 * rng.normal(size=n))).clip(max=15e3),
        readout=rng.uniform([0.005, 0.01], [0.015, 0.035], (n, 2)),
        crosstalk={edge[::way]: rng.uniform(0, 0.003) for edge in edges for way in (1, -1)},
        preparation=(0.012 * np.exp(1.05 * rng.normal(size=n))).clip(max=0.05),
        overrotation=rng.normal(0, 0.01, n),
        tilt=rng.normal(0, 0.01, n),
    )


def truths(model, flaws):
    """The closed form of each derived row, as a function of its qubits, for one-qubit noise."""
    n = model.num_qubits
    spread, parity, readout = (flaws.each(name, n) for name in ("spread", "parity", "readout"))

    def rate(q, **weights):
        return sum(w * model.gamma.get((f"{p}{q}",) * 2, 0).real for p, w in weights.items())

    def free_decay(q):
        markovian = rate(q, X=1, Y=1, Z=2)

        def excess(t):
            gaussian = np.exp(-markovian * t - (2 * np.pi * spread[q] * t) ** 2 / 2)
            return gaussian * np.cos(2 * np.pi * parity[q] * t) - np.exp(-1)

        return brentq(excess, 0, 1 / max(markovian / 2, 4 * parity[q]))

    return {
        "T1": lambda q: 1 / (rate(q, X=2, Y=2) or np.nan),
        "T2": free_decay,
        "T2_echo": lambda q: 1 / rate(q, X=1, Y=1, Z=2),
        "detuning": lambda q: model.h.get(f"Z{q}", 0) / np.pi,
        "zz": lambda a, b: 2 * model.h.get(f"Z{a}Z{b}", 0) / np.pi,
        "frequency_noise": lambda q: np.hypot(spread[q], parity[q]),
        "parity_splitting": lambda q: parity[q],
        "shared_frequency_noise": lambda a, b: flaws.covariance(n)[a, b],
        "pulse_overrotation": lambda q: flaws.each("overrotation", n)[q],
        "pulse_tilt": lambda q: flaws.each("tilt", n)[q],
        "readout_crosstalk": lambda *pair: np.mean(
            [flaws.crosstalk.get(pair[::way], 0) for way in (1, -1)]
        ),
        # A wrong preparation cannot be told from a wrong reading, and is counted as one.
        **{
            f"readout_error_{bit}": lambda q, bit=bit: (
                readout[q, bit] + flaws.each("preparation", n)[q] * (1 - readout[q].sum())
            )
            for bit in (0, 1)
        },
    }


def derived(table, model, flaws):
    """One row for each derived row, with its truth, error and z-score."""
    truth = truths(model, flaws)
    rows = [
        (r.name, on, r.quality == "good", truth[r.name](*on), r.value.n, r.stderr, r.reason)
        for r in table[table.name.isin(truth)].itertuples()
        for on in [indices(r.components)]
    ]
    found = pd.DataFrame(rows, columns=["name", "on", "good", "truth", "value", "stderr", "reason"])
    return found.assign(z=(found.value - found.truth) / found.stderr)


def assert_derived(table, model, flaws, spare=()):
    """Every derived row is good, but for those named in ``spare``, and each good one is right."""
    found = derived(table, model, flaws)
    wrong = np.where(found.good, ~(found.z.abs() < 4.5), ~found.name.isin(spare))
    assert not wrong.any(), found[wrong].to_string()
    return found.set_index(["name", "on"])
