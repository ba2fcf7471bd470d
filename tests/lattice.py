"""Exact simulated shots of many idle qubits with ZZ on every edge.

Relaxation is unravelled into jumps and dephasing into random phases. A qubit prepared or measured
along Z is then classical, and the rest fall into small groups that are measured one by one.
"""

from collections import Counter, defaultdict

import numpy as np

AZIMUTH = {"+": 0, "r": np.pi / 2, "-": np.pi, "l": -np.pi / 2, "X": 0, "Y": np.pi / 2}


def lattice_records(model, settings, shots, rng, readout=(0.01, 0.02)):
    """Records for a model with T1, T2, detuning, ZZ and correlated dephasing alone."""
    n = model.num_qubits
    decay = np.array([4 * model.gamma.get((f"X{q}",) * 2, 0).real for q in range(n)])
    field = np.array([model.h.get(f"Z{q}", 0.0) for q in range(n)])
    dephasing = [[model.gamma.get((f"Z{a}", f"Z{b}"), 0).real for a in range(n)] for b in range(n)]
    rates, modes = np.linalg.eigh(dephasing)
    zz = np.zeros((n, n))
    for label, value in model.h.items():
        if len(pair := [int(q) for q in label.split("Z")[1:]]) == 2:
            zz[pair, pair[::-1]] = value
    errors = np.broadcast_to(readout, (n, 2))
    records = []
    for setting in settings:
        time = setting["time"]
        noise = modes * np.sqrt(rates.clip(min=0) * time) @ rng.normal(size=(n, shots))
        bits = _shots(setting, decay, field[:, None] * time + noise, zz, rng)
        bits ^= rng.random(bits.shape) < np.where(bits, errors[:, 1:], errors[:, :1])
        keys = (bits[::-1].T + np.uint8(48)).copy().view(f"S{n}").ravel().astype(str)
        records.append({**setting, "counts": dict(Counter(keys.tolist()))})
    return records


def _shots(setting, decay, angle, zz, rng):
    """``angle`` is each qubit's phi in exp(-i phi Z), shaped (qubits, shots)."""
    time, prep, basis = setting["time"], setting["prep"][::-1], setting["basis"][::-1]
    excited = rng.random(angle.shape) < np.array([[{"0": 0, "1": 1}.get(p, 0.5)] for p in prep])
    lifetime = rng.exponential(size=angle.shape) / decay[:, None]
    jumped = excited & (lifetime < time)
    along_z = np.array([[b == "Z"] for b in basis])
    bits = np.where(along_z, excited & ~jumped, rng.random(angle.shape) < 0.5)
    quantum = np.array([p not in "01" and b != "Z" for p, b in zip(prep, basis)])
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
        turn = 1j * (AZIMUTH[prep[q]] - AZIMUTH[basis[q]] + 2 * angle[q]) - decay[q] * time / 2
        state = np.stack([state, state * np.exp(turn) * ~jumped[q]])
        live.insert(0, q)
        for other in near[q] & set(live) if time else ():
            own, theirs = (_branches(after_jump[p], time, live, p) for p in (q, other))
            state = state * np.exp(-1j * zz[q, other] * own * theirs / time)
        for done in [p for p in live if not near[p] & waiting]:
            zero, one = np.moveaxis(state, live.index(done), 0)
            live.remove(done)
            both = np.stack([zero + one, zero - one])
            weights = (np.abs(both) ** 2).reshape(2, -1, angle.shape[1]).sum(axis=1)
            bits[done] = rng.random(angle.shape[1]) * weights.sum(axis=0) < weights[1]
            state = np.where(bits[done], *both[::-1]) / np.sqrt(np.choose(bits[done], weights))
    return bits


def _branches(ground, time, live, qubit):
    shape = [2 if other == qubit else 1 for other in live]
    return np.stack([ground, np.full_like(ground, -time)]).reshape(*shape, -1)
