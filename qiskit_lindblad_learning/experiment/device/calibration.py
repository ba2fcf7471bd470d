"""What a backend reports about its qubits, with the gaps filled in."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from ...algebra import checks
from ...algebra.paulis import Support, support_of
from ...algebra.units import Unstated
from ...data.readout import contrast, readable
from ...design.idling import IdleQubits
from ...model.lindbladian import Lindbladian

# Room for what calibrations leave out, in Hz: each qubit's detuning, and each coupler's ZZ.
_UNREPORTED_DETUNING = 5e3
_UNREPORTED_ZZ = 5e3
_USUAL_REPETITION_DELAY = 250e-6

# Measured transmons also have this much slow noise, and a few are detuned this far, in Hz.
_UNREPORTED_NOISE = 2e3
_LARGEST_DETUNING = 100e3
_SHIFT_RANGE = 2.5


def coupled_pairs(backend: BackendV2 | None, qubits: Sequence[int]) -> list[Support] | None:
    """Return the coupled pairs among ``qubits``, or ``None`` without a coupling map."""
    if backend is None or backend.coupling_map is None:
        return None
    chosen = set(qubits)
    edges = backend.coupling_map.get_edges()
    return sorted({(min(edge), max(edge)) for edge in edges if chosen.issuperset(edge)})


def coherence_model(backend: BackendV2 | None, qubits: Sequence[int]) -> Lindbladian | None:
    """Return the reported T1 and T2 as a model, or ``None`` if no qubit has either.

    A missing value is replaced by the median of the device.
    """
    properties = (backend and backend.target.qubit_properties) or []
    times = np.array([[_usable(getattr(p, key, None)) for key in ("t1", "t2")] for p in properties])
    if not np.isfinite(times).any():
        return None
    medians = [
        np.nanmedian(column) if np.isfinite(column).any() else math.inf for column in times.T
    ]
    t1, t2 = np.where(np.isnan(times), medians, times)[list(qubits)].T
    return Lindbladian.from_device(qubits, t1=t1.tolist(), t2=np.minimum(t2, 2 * t1).tolist())


def reported_model(backend: BackendV2 | None, qubits: Sequence[int]) -> Lindbladian | None:
    """Return all that the backend says of idle ``qubits``. A simulator reports its own model."""
    if isinstance(known := getattr(backend, "lindbladian", None), Lindbladian):
        chosen = set(qubits)
        h = {a: value for a, value in known.h.items() if chosen.issuperset(support_of(a))}
        gamma = {k: value for k, value in known.gamma.items() if chosen.issuperset(support_of(*k))}
        return Lindbladian(h, gamma, qubits=qubits)
    if (model := coherence_model(backend, qubits)) is None:
        return None
    return model + Lindbladian.from_device(qubits, zz=reported_zz(backend, qubits))


def assumed_model(
    model: Any, backend: BackendV2 | None, qubits: Sequence[int], unit: str, max_time: float
) -> Lindbladian:
    """Return the model for a forecast: the one given, the one reported, or plain slow decay."""
    if not isinstance(model, Lindbladian | None):
        raise ValueError(f"model must be a Lindbladian or None, got {model!r}")
    if model is None and unit == "s":
        model = reported_model(backend, qubits)
    if model is None:
        return Lindbladian.from_device(qubits, t1=2 * max_time, t2=2 * max_time, time_unit=unit)
    # A model that states no unit is in that of the experiment, be it seconds or layers.
    return model if isinstance(model._unit, Unstated) else model.in_unit(unit)


def idle_strengths(backend: BackendV2 | None, qubits: Sequence[int]) -> np.ndarray:
    """Estimate each idle qubit's local strength in 1/s; zero with nothing to go on."""
    if (model := reported_model(backend, qubits)) is None:
        return np.zeros(len(qubits))
    load = model._strengths()
    if not hasattr(backend, "lindbladian"):
        for qubit in qubits:
            load[qubit] += 2 * math.pi * _UNREPORTED_DETUNING
        for pair in coupled_pairs(backend, qubits) or ():
            for qubit in pair if f"Z{pair[0]}Z{pair[1]}" not in model.h else ():
                load[qubit] += math.pi * _UNREPORTED_ZZ
    return np.array([load[qubit] for qubit in qubits])


def idle_qubits(backend: BackendV2 | None, qubits: Sequence[int]) -> IdleQubits | None:
    """Return what to expect of the readable qubits, or ``None`` unless they plainly idle.

    That is, they decay, and their Hamiltonian holds nothing but Z and ZZ.
    """
    model = reported_model(backend, qubits)
    if model is None or any(set("XY") & set(a) or len(support_of(a)) > 2 for a in model.h):
        return None
    # The rates at which each qubit's X, Y and Z are flipped.
    flips = {qubit: np.zeros(3) for qubit in qubits}
    for (b, c), rate in model.gamma.items():
        for qubit, letter in zip(support_of(b), filter(str.isalpha, b)) if b == c else ():
            flips[qubit] += 2 * rate.real * (np.array(list("XYZ")) != letter)
    shifts: dict[int, list[float]] = {qubit: [] for qubit in qubits}
    couplings = {qubit: [0.0] for qubit in qubits}
    for label, value in model.h.items():
        for qubit in support_of(label):
            shifts[qubit].append(2 * abs(value))
            couplings[qubit].append(2 * abs(value) * (len(support_of(label)) == 2))
    rates = np.array([flips[qubit] for qubit in qubits])
    frequency = np.array([np.linalg.norm(shifts[qubit]) for qubit in qubits])
    fastest = np.array([sum(shifts[qubit]) for qubit in qubits], float)
    noise = np.zeros(len(qubits))
    if not isinstance(known := getattr(backend, "lindbladian", None), Lindbladian):
        frequency = np.hypot(frequency, 2 * math.pi * _UNREPORTED_DETUNING)
        fastest += 2 * math.pi * _LARGEST_DETUNING
        noise += 2 * math.pi * _UNREPORTED_NOISE
    elif (slow := known.slow_noise) is not None:
        sizes = [(slow.spread.get(qubit, 0.0), slow.parity.get(qubit, 0.0)) for qubit in qubits]
        noise = 2 * math.pi * np.linalg.norm(sizes, axis=1)
        fastest += noise
    # The fit searches a neighbour's shift over a smaller range than the qubit's own detuning.
    fastest = np.maximum(fastest, [_SHIFT_RANGE * max(couplings[qubit]) for qubit in qubits])
    errors = readout_table(backend, qubits)
    decay = rates[:, :2].max(axis=1)
    if not (kept := readable(errors) & (decay > 0)).any():
        return None
    columns = rates[:, 2], decay, noise, frequency, fastest, contrast(errors)
    return IdleQubits(*(column[kept] for column in columns))


def readout_errors(backend: BackendV2 | None, qubit: int) -> tuple[float, float]:
    """Return the reported P(1|0) and P(0|1), or zeros."""
    return _readout(backend, _properties(backend), qubit)


def readout_table(backend: BackendV2 | None, qubits: Sequence[int]) -> np.ndarray:
    """Return each qubit's :func:`readout_errors`. The properties can be slow, so are read once."""
    properties = _properties(backend)
    return np.array([_readout(backend, properties, qubit) for qubit in qubits])


def _readout(backend: BackendV2 | None, properties: Any, qubit: int) -> tuple[float, float]:
    try:
        reported = properties.qubit_property(qubit)
        return reported["prob_meas1_prep0"][0], reported["prob_meas0_prep1"][0]
    except Exception:  # Providers raise their own types for a missing qubit.
        error = instruction_property(backend, "measure", (qubit,), "error") or 0.0
        return error, error


def shot_overhead(
    backend: BackendV2 | None, qubits: Sequence[int], rep_delay: float | None = None
) -> float:
    """Return the time in s that a shot takes beside its evolution."""
    readout = max(instruction_property(backend, "measure", (q,), "duration") or 0 for q in qubits)
    if rep_delay is None:
        return readout + (getattr(backend, "default_rep_delay", None) or _USUAL_REPETITION_DELAY)
    return readout + checks.positive("rep_delay", rep_delay, or_zero=True)


def longest_lifetime(backend: BackendV2 | None) -> float | None:
    """Return the longest T1 or T2 that the backend reports for any qubit, if there is one."""
    properties = (backend and backend.target.qubit_properties) or []
    times = [_usable(getattr(p, key, None)) for p in properties for key in ("t1", "t2")]
    return max(filter(math.isfinite, times), default=None)


def pulse_time(backend: BackendV2 | None, qubits: Sequence[int]) -> float:
    """Return the median reported length in s of a pulse on one of ``qubits``, or 0."""
    for name in ("sx", "r"):
        lengths = [instruction_property(backend, name, (q,), "duration") for q in qubits]
        if known := [length for length in lengths if length is not None]:
            return float(np.median(known))
    return 0.0


def instruction_property(
    backend: BackendV2 | None, name: str, qubits: Support, field: str
) -> float | None:
    """Return an instruction's reported ``"duration"`` or ``"error"``, if there is one."""
    if backend is None or name not in backend.target:
        return None
    by_qubits = backend.target[name]
    return getattr(by_qubits.get(qubits, by_qubits.get(None)), field, None)


def reported_zz(backend: BackendV2 | None, qubits: Sequence[int]) -> dict[tuple[int, int], float]:
    """Return each coupler's ZZ in Hz. Backends report it with the opposite sign to ours."""
    general = {entry.name: entry for entry in getattr(_properties(backend), "general", ())}
    factors, found = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3}, {}
    # Names run the two indices together, as in "zz_717", so only the coupling map can split them.
    for a, b in coupled_pairs(backend, qubits) or ():
        entry = general.get(f"zz_{a}{b}") or general.get(f"zz_{b}{a}")
        if entry is not None and entry.value and math.isfinite(entry.value):
            found[a, b] = -entry.value * factors.get(entry.unit, 1.0)
    return found


def _properties(backend: Any) -> Any:
    return backend.properties() if callable(getattr(backend, "properties", None)) else None


def _usable(time: float | None) -> float:
    return time if time is not None and 0 < time < math.inf else math.nan
