"""Exact simulated shots of many idle qubits with ZZ on every edge.

Relaxation is unravelled into jumps and dephasing and slow noise into random phases. A qubit
prepared or measured along Z is then classical, and the rest fall into small groups that are
measured one by one.
"""

from collections import Counter, defaultdict

import numpy as np

from tests.flaws import PULSES, Flaws


def lattice_records(model, settings, shots, rng, readout=(0.01, 0.02), flaws=None):
    """Records for a model with T1, T2, detuning, ZZ and correlated dephasing alone.

    ``flaws`` replaces ``readout``. Its pulses take no time.
    """
    n, flaws = model.num_qubits, flaws or Flaws(readout=readout)
    assert not flaws.pulse_time
    decay = np.array([4 * model.gamma.get((f"X{q}",) * 2, 0).real for q in range(n)])
    field = np.array([model.h.get(f"Z{q}", 0.0) for q in range(n)])
    dephasing = [[model.gamma.get((f"Z{a}", f"Z{b}"), 0).real for a in range(n)] for b in range(n)]
    rates, modes = np.linalg.eigh(dephasing)
    zz = np.zeros((n, n))
    for label, value in model.h.items():
        if len(pair := [int(q) for q in label.split("Z")[1:]]) == 2:
            zz[pair, pair[::-1]] = value
    variances, shared = np.linalg.eigh(flaws.covariance(n))
    parity, wrong = (flaws.each(name, n)[:, None] for name in ("parity", "preparation"))
    pulses = {letter: _pulses(letter, flaws, n) for letter in PULSES}
    records = []
    for setting in settings:
        time = setting["time"]
        noise = modes * np.sqrt(rates.clip(min=0) * time) @ rng.normal(size=(n, shots))
        if variances.any() or parity.any():
            shift = shared * np.sqrt(variances.clip(min=0)) @ rng.normal(size=(n, shots))
            noise += np.pi * time * (shift + parity * rng.choice([-1, 1], (n, shots)))
        flipped = rng.random((n, shots)) < wrong if wrong.any() else np.zeros((n, shots), bool)
        first, last = (
            np.array([pulses[letter][q] for q, letter in enumerate(setting[key][::-1])])
            for key in ("prep", "basis")
        )
        start = np.where(flipped[:, None], first[:, :, 1:], first[:, :, :1])
        bits = _shots(time, start, last, decay, field[:, None] * time + noise, zz, rng)
        bits ^= rng.random(bits.shape) < flaws.flip_chances(bits)
        keys = (bits[::-1].T + np.uint8(48)).copy().view(f"S{n}").ravel().astype(str)
        records.append({**setting, "counts": dict(Counter(keys.tolist()))})
    return records


def _pulses(letter, flaws, n):
    """Each qubit's unitary, shaped (qubits, 2, 2)."""
    (quarters, azimuth), tilt = PULSES[letter], flaws.each("tilt", n)
    half = quarters * (np.pi / 2 + flaws.each("overrotation", n)) / 2
    flat, up = np.cos(tilt) * 1j**azimuth, np.sin(tilt)
    axis = np.array([[up, flat.conj()], [flat, -up]])
    return np.moveaxis(np.eye(2)[:, :, None] * np.cos(half) - 1j * np.sin(half) * axis, 2, 0)


def _shots(time, start, last, decay, angle, zz, rng):
    """Return the true bits, shaped (qubits, shots) like ``angle``, the phi of exp(-i phi Z).

    ``start`` holds the amplitudes, shaped (qubits, 2, shots), and ``last`` the measuring pulses.
    """
    excited = rng.random(angle.shape) < np.abs(start[:, 1]) ** 2
    lifetime = rng.exponential(size=angle.shape) / decay[:, None]
    jumped = excited & (lifetime < time)
    ones = np.abs(last[:, 1]) ** 2
    bits = rng.random(angle.shape) < np.where(excited & ~jumped, ones[:, 1:], ones[:, :1])
    quantum = np.abs(start[:, :, 0].prod(axis=1) * last[:, 0].prod(axis=1)) > 1e-9
    # The time integral of Z: of a classical qubit, and of a quantum one's two branches.
    after_jump = np.where(jumped, time - 2 * lifetime, time)
    angle = angle + zz @ (np.where(excited & ~jumped, -time, after_jump) * ~quantum[:, None])
    near = defaultdict(set)
    for a, b in np.argwhere(zz * np.outer(quantum, quantum)):
        near[a].add(b)
    waiting, live, state = set(np.flatnonzero(quantum)), [], np.ones(angle.shape[1], complex)
    while waiting:
        q = min(waiting & set().union(*(near[other] for other in live)) or waiting)
        waiting.remove(q)
        upper = start[q, 1] * np.exp(2j * angle[q] - decay[q] * time / 2) * ~jumped[q]
        state = np.stack([state * np.where(jumped[q], 1, start[q, 0]), state * upper])
        live.insert(0, q)
        for other in near[q] & set(live) if time else ():
            own, theirs = (_branches(after_jump[p], time, live, p) for p in (q, other))
            state = state * np.exp(-1j * zz[q, other] * own * theirs / time)
        for done in [p for p in live if not near[p] & waiting]:
            zero, one = np.moveaxis(state, live.index(done), 0)
            live.remove(done)
            both = np.stack([a * zero + b * one for a, b in last[done]])
            weights = (np.abs(both) ** 2).reshape(2, -1, angle.shape[1]).sum(axis=1)
            bits[done] = rng.random(angle.shape[1]) * weights.sum(axis=0) < weights[1]
            state = np.where(bits[done], *both[::-1]) / np.sqrt(np.choose(bits[done], weights))
    return bits


def _branches(ground, time, live, qubit):
    shape = [2 if other == qubit else 1 for other in live]
    return np.stack([ground, np.full_like(ground, -time)]).reshape(*shape, -1)
