"""Simulated devices outside the model. Qubit 0 departs from it, and the others are ordinary.

Each kind takes an ordinary model and a generator, and returns a ``Device``. Where a row's meaning
is blurred, as T1 is if it differs between shots, its truth is the range over ``models``.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import expm

from qiskit_lindblad_learning import Lindbladian, learn
from qiskit_lindblad_learning.dynamics.program import Evolve, Program
from qiskit_lindblad_learning.inference.options import Options
from qiskit_lindblad_learning.learning import analyse
from tests.devices import chain, compare, exchange, indices, transmons
from tests.flaws import Flaws, truths
from tests.reference import (
    conjugation,
    design,
    flawed_probabilities,
    pauli,
    probabilities,
    with_counts,
)

READOUT = (0.01, 0.025)
LAST = 1.5e-4


class Device(NamedTuple):
    #: From settings and readout errors to outcome probabilities.
    chances: Callable
    models: list
    #: By qubit, the range of its T2 where that is not the range over the models.
    free_decay: dict | None = None
    program: Program = Program()


def mixture(models, shares):
    """``shares`` takes the position in the run, from 0 to 1."""

    def chances(settings, readout):
        weights = shares(np.linspace(0, 1, len(settings))[:, None])
        return sum(w * probabilities(m, settings, readout) for w, m in zip(weights, models))

    return chances


def shifted(model, hertz):
    return model + Lindbladian({"Z0": np.pi * hertz})


def free_decay(model, qubit, shifts, shares):
    """When the coherence first falls to 1/e, if the frequency has these shifts in Hz."""
    times = np.linspace(0, 3 * LAST, 10_000)
    size = np.abs(np.exp(2j * np.pi * np.outer(times, shifts)) @ shares)
    size *= np.exp(-times / truths(model, Flaws())["T2_echo"](qubit))
    return times[np.argmax(size < np.exp(-1))]


def third_frequency(model, rng):
    """A parity beat, and a tenth of the signal at a frequency of its own."""
    beat, far = rng.uniform(1e3, 3e3), rng.choice([-1, 1]) * rng.uniform(10e3, 30e3)
    shifts, shares = (beat, -beat, far), (0.45, 0.45, 0.1)
    models = [shifted(model, shift) for shift in shifts]
    # The detuning is that of the beat's centre, or the mean of all three.
    means = [model, shifted(model, np.dot(shifts, shares))]
    return Device(
        mixture(models, lambda _: shares), means, {0: [free_decay(model, 0, shifts, shares)]}
    )


def defect(model, rng):
    """A lossy two-level defect swaps energy with the qubit, which has no ZZ to detune it."""
    model = Lindbladian({a: v for a, v in model.h.items() if a != "Z0Z1"}, model.gamma)
    n, coupling, t1 = model.num_qubits, rng.uniform(2e3, 4e3), rng.uniform(2e-5, 5e-5)
    whole = model + Lindbladian.from_device([n], t1=t1) + exchange(0, n, coupling)
    whole += Lindbladian({f"Z{n}": model.h["Z0"]})

    def chances(settings, readout):
        wider = [{**s, "prep": "0" + s["prep"], "basis": "Z" + s["basis"]} for s in settings]
        return probabilities(whole, wider, readout).reshape(len(settings), 2, -1).sum(axis=1)

    # The defect's loss sets in over its own lifetime, and then reaches this rate.
    rate = 1 / t1 / 2 - np.sqrt(max(1 / t1**2 / 4 - 16 * coupling**2, 0))
    lossy = model + Lindbladian.from_device([0], t1=1 / rate)
    # It need not take half that rate from the coherence, as a Lindbladian's relaxation does.
    return Device(chances, [model, lossy, lossy + Lindbladian(gamma={("Z0", "Z0"): -rate / 4})])


def drifting_t1(model, rng):
    """Relaxation grows faster all through the run."""
    later = model + Lindbladian.from_device([0], t1=rng.uniform(3e-4, 1e-3))
    return Device(mixture([model, later], lambda x: (1 - x, x)), [model, later])


def stepping_frequency(model, rng):
    """The frequency jumps once during the run."""
    step, when = rng.uniform(500, 2000), rng.uniform(0.3, 0.7)
    models = [model, shifted(model, step)]
    t2 = {0: [free_decay(model, 0, (0, step), (when, 1 - when))]}
    return Device(mixture(models, lambda x: (x < when, x >= when)), models, t2)


def flickering_zz(model, rng):
    """The coupling is stronger in a fifth of the shots."""
    more, shares = rng.uniform(3e3, 8e3), (0.8, 0.2)
    models = [model, model + Lindbladian({"Z0Z1": more})]
    # Beside a neighbour in 0 this is frequency noise, and yet T2 is meant to leave out ZZ.
    t2 = {q: [free_decay(model, q, (0, s), shares) for s in (0, more / np.pi)] for q in (0, 1)}
    return Device(mixture(models, lambda _: shares), models, t2)


def bad_reset(model, rng):
    """After it read 1, the qubit starts the next shot of that circuit flipped now and then."""
    share, opposite = rng.uniform(0.03, 0.1), str.maketrans("01+-rl", "10-+lr")

    def chances(settings, readout):
        flipped = [
            {**s, "prep": s["prep"][:-1] + s["prep"][-1].translate(opposite)} for s in settings
        ]
        right, wrong = (probabilities(model, each, readout) for each in (settings, flipped))
        first, second = (each[:, 1::2].sum(axis=1, keepdims=True) for each in (right, wrong))
        failed = share * first / (1 - share * (second - first))
        return (1 - failed) * right + failed * wrong

    return Device(chances, [model])


def late_clock(model, rng):
    """Every wait but the empty one lasts longer than it says."""
    late = rng.uniform(3e-7, 1.5e-6)

    def chances(settings, readout):
        real = [{**s, "time": s["time"] + late * (s["time"] > 0)} for s in settings]
        return probabilities(model, real, readout)

    return Device(chances, [model])


def drifting_readout(model, rng):
    """P(0|1) rises during the run."""
    rise = rng.uniform(0.02, 0.05)

    def chances(settings, readout):
        errors = np.tile(readout, (model.num_qubits, 1)).astype(float)
        before = probabilities(model, settings, errors)
        errors[0, 1] += rise
        x = np.linspace(0, 1, len(settings))[:, None]
        return (1 - x) * before + x * probabilities(model, settings, errors)

    return Device(chances, [model])


def echo(model, rng):
    """All qubits are flipped half way, and back at the end, for as long as T1."""
    n = model.num_qubits
    flip = conjugation(pauli("".join(f"X{q}" for q in range(n)), n).full())

    def evolve(generators, time, frame):
        half = flip @ expm(time / 2 * generators)
        return half @ half

    def chances(settings, readout):
        return flawed_probabilities(model, settings, Flaws(readout=readout), evolve)

    h = {label: value for label, value in model.h.items() if label.count("Z") == 2}
    kept = Lindbladian(h, {(b, c): value for (b, c), value in model.gamma.items() if b == c})
    return Device(
        chances, [kept], program=Program((Evolve(exposure=dict.fromkeys(range(n), 0.0)),))
    )


KINDS = [
    third_frequency,
    defect,
    drifting_t1,
    stepping_frequency,
    flickering_zz,
    bad_reset,
    late_clock,
    drifting_readout,
    echo,
]


def run(kind, seed, n=2, **options):
    """The default design at a million shots, on a chain. Returns the device and the result."""
    rng = np.random.default_rng([seed, 1])
    device = kind(transmons(n, seed), rng)
    settings = design(n, LAST, rng, coupling=chain(n))
    records = with_counts(settings, device.chances(settings, READOUT), 515, rng)
    given = Options(executor="serial", progress=False, **options)
    return device, analyse(records, 2, "auto", chain(n), None, device.program, given)


def scan_settings(rng):
    settings = [
        {"time": time, "prep": prep, "basis": basis}
        for time, (prep, basis) in product(np.linspace(0, LAST, 50), ["+X", "+Y", "1Z", "0Z"])
    ]
    return [settings[i] for i in rng.permutation(len(settings))]


def scan(kind, seed):
    """Ramsey and T1 scans of one qubit, at 50 even times and 4,000 shots."""
    rng = np.random.default_rng([seed, 2])
    device = kind(shifted(transmons(1, seed), 2e4), rng)
    settings = scan_settings(rng)
    records = with_counts(settings, device.chances(settings, READOUT), 4000, rng)
    return device, learn(records, terms="idle", executor="serial", progress=False)


def scores(device, table):
    """The coefficients, T1, T2, detuning and zz: whether each is good, and how far off it is."""
    each = [compare(table, model) for model in device.models]
    errors = np.array([found.error for found in each])
    off = np.maximum(errors.min(axis=0), 0) + np.minimum(errors.max(axis=0), 0)
    terms = each[0].assign(z=off / each[0].stderr, row="coefficient")
    rows = []
    for r in table[table.name.isin(["T1", "T2", "detuning", "zz"])].itertuples():
        on = indices(r.components)
        true = [truths(model, Flaws())[r.name](*on) for model in device.models]
        if r.name == "T2" and device.free_decay:
            true = device.free_decay.get(on[0], true)
        off = r.value.n - np.clip(r.value.n, min(true), max(true))
        rows.append((f"{r.name}{on}", r.name, r.quality == "good", off / r.stderr, r.stderr))
    derived = pd.DataFrame(rows, columns=["name", "row", "good", "z", "stderr"])
    return pd.concat([terms[derived.columns], derived], ignore_index=True)
