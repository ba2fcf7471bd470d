"""Each two-qubit gate's swap and leakage. A value of exactly 0 says that none was seen."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...algebra.chance import QUBIT_Z
from ...algebra.layout import embedded, full_layout
from ...algebra.paulis import Support
from ...algebra.unitaries import transfer_matrix
from ...dynamics.exchanges import LEAKS, ClockExchange, Transition
from ...dynamics.program import Gate, Program
from ...inference.combine.recovery import Recovery
from ...inference.exchanges.search import USUAL_ANGLE
from ...inference.forward.flaws.gate_effects import LEAK
from ...inference.regions.verdicts import Kind, Verdict
from .rates import positions
from .row import Row, real_row

# The sums h_XX + h_YY and h_XY - h_YX are the two parts of a swap's angle.
_SWAP = np.eye(16)[[5, 9]] + np.eye(16)[[10, 6]] * [[1], [-1]]

# With a larger error, the scan has not even ruled out a transition of the usual size.
_MAX_ERROR = USUAL_ANGLE / 2


class Share(NamedTuple):
    """A sum of squared angles, or of chances."""

    value: float
    error: float


def exchange_rows(recovery: Recovery, depth: float) -> Iterator[Row]:
    """Yield the rows of the gates that were scanned."""
    program = recovery.program
    gates = [program.gate_on[on[0]] for on in program.exchanges if on in recovery.layout.span]
    yield from (_swap_row(recovery, gate, depth) for gate in gates)
    yield from (_leakage_row(recovery, gate) for gate in gates)


def clock_infidelity(program: Program, block: Support) -> Share:
    """Return what the exchanges that follow the clock add to a block's infidelity."""
    swap, leak = clock_swap_infidelity(program, block), _squares(program, block, LEAKS)
    return Share(swap.value + leak.value / 4, np.hypot(swap.error, leak.error / 4))


def clock_swap_infidelity(program: Program, block: Support) -> Share:
    """Return the swap's part of that."""
    return Share(*(each / 2 for each in _squares(program, block, [Transition.SWAP])))


def _swap_row(recovery: Recovery, gate: Gate, depth: float) -> Row:
    """The swap that follows the frames is in the Hamiltonian, as what follows the gate turns it."""
    own = recovery.sparse_rows[positions(recovery.layout, gate.qubits)]
    basis = [np.zeros(240), *_hamiltonian_rows()]
    sums = sparse.csr_array(_SWAP @ transfer_matrix(gate.pulses[-1][1]).T @ basis) @ own
    found = recovery.read(sums, [gate.qubits] * 2)
    parts, errors = found.value / depth, found.error / depth
    size, blur = np.hypot(*parts), np.sqrt(np.mean(errors**2))
    if np.hypot(*(parts / errors)) > QUBIT_Z + 0.5:  # Two parts reach further by chance than one.
        framed = np.sqrt(max(size**2 - blur**2, 0.0)), np.hypot(*(parts * errors)) / size
    else:
        framed = 0.0, np.hypot(blur, size / 2)
    (clock,) = _among(recovery.program, gate.qubits, [Transition.SWAP])
    count = len(gate.pulses) ** 0.5
    both = [framed, (count * clock.angle, count * clock.error)]
    value = np.hypot(*(angle for angle, _ in both))
    # How far two errors of each kind move the whole. It is not linear where that kind is 0.
    moves = [np.sqrt(value**2 + 4 * error * (angle + error)) - value for angle, error in both]
    verdict = next(filter(None, found.verdict), None) or _loose([clock])
    return real_row("swap_angle", value, np.hypot(*moves) / 2, "rad", gate.qubits, verdict)


def _leakage_row(recovery: Recovery, gate: Gate) -> Row:
    on, pool = gate.qubits, recovery.pool
    coherent, keys = _squares(recovery.program, on, LEAKS), [(LEAK, on), (LEAK, on[::-1])]
    if not pool.keys.keys() >= set(keys):
        reason = recovery.flags[on] or Verdict(Kind.UNDETERMINED)
        return real_row("leakage", np.nan, np.nan, "", on, reason)
    rows = sparse.csr_array(np.array([[1, 0], [0, 1], [1, 1]])) @ pool.flaws(keys)
    found = recovery.read(rows, [on] * 3, np.inf)
    value, error = (len(gate.pulses) * each[2] for each in found[:2])
    if coherent.value or np.any(found.value > QUBIT_Z * found.error):
        value = max(value + coherent.value, 0.0)
    else:
        value, error = 0.0, error + max(value, 0.0) / 2
    verdict = found.verdict[2] or _loose(_among(recovery.program, on, LEAKS))
    # Only 11 leaks, which is one of four states.
    return real_row("leakage", value / 4, np.hypot(error, coherent.error) / 4, "", on, verdict)


def _hamiltonian_rows() -> np.ndarray:
    """Return the map from a pair's coefficients to h, in the order of the Paulis."""
    layout = full_layout(2)
    packed = np.concatenate([embedded(support, 2) for support in layout.supports])
    return (packed == 16 * np.arange(1, 16)[:, None]).astype(float)


def _among(program: Program, on: Support, kinds: Iterable[Transition]) -> list[ClockExchange]:
    return [each for each in program.exchanges.get(on, ()) if each.transition in kinds]


def _squares(program: Program, on: Support, kinds: Iterable[Transition]) -> Share:
    """Sum over the block's native gates. The error is half of what two errors of an angle add."""
    if not (found := _among(program, on, kinds)):
        return Share(0.0, 0.0)
    angles, errors = np.transpose([(each.angle, each.error) for each in found])
    count = len(program.gate_on[on[0]].pulses)
    spread = np.linalg.norm(2 * errors * (angles + errors))
    return Share(count * float(np.sum(np.sin(angles) ** 2)), count * float(spread))


def _loose(exchanges: Iterable[ClockExchange]) -> Verdict | None:
    sharp = all(each.error < max(_MAX_ERROR, each.angle / 4) for each in exchanges)
    return None if sharp else Verdict(Kind.UNDETERMINED)
