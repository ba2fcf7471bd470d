"""The infidelity of each gate of a layer, and of each idle qubit."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from ...algebra.layout import full_layout
from ...algebra.paulis import Support
from ...inference.combine.recovery import Recovery
from .exchanges import clock_infidelity, exchange_rows
from .rates import positions
from .row import Row, real_row


def blocks(recovery: Recovery) -> list[Support]:
    """Return each gate's qubits, and each idle qubit."""
    found = set(map(recovery.program.unit_of, recovery.pool.qubits))
    return sorted(found & recovery.layout.span.keys())


def gate_rows(recovery: Recovery, depth: float) -> Iterator[Row]:
    """The process infidelity is 1 - tr exp(L) / d^2, for the terms within the block.

    As for T1, a weak term that reaches outside the block counts as its alias within it. The
    exchanges that follow the clock are in no term, and are added.
    """
    found = [_rows(recovery, support, depth) for support in blocks(recovery)]
    yield from (pair[kind] for kind in range(2) for pair in found)
    yield from exchange_rows(recovery, depth)


def _rows(recovery: Recovery, support: Support, depth: float) -> list[Row]:
    local, size = full_layout(len(support)), 4 ** len(support)
    index = positions(recovery.layout, support)
    own = recovery.sparse_rows[index]
    values, errors = own @ recovery.pool.values / depth, recovery.sparse_errors[index] / depth
    # An angle's square is too large by its variance on average, and has noise even at zero.
    noise, rows = errors[local.coherent] ** 2, []
    for name, linear in (
        ("infidelity", local.coherent | local.diagonal),
        ("coherent_infidelity", local.coherent),
    ):
        used = linear | (recovery.significant[index] & (name == "infidelity"))
        generator = local.to_generator @ np.nan_to_num(values * used).clip(-10, 10)
        channel = linalg.expm(generator.reshape(size, size))
        slopes = -(channel.T.ravel() @ local.to_generator) / size / depth
        combined = sparse.csr_array([slopes[linear]]) @ own[np.flatnonzero(linear)]
        (error,) = recovery.pool.errors(combined)
        value = 1 - channel.trace() / size - noise.sum() + 0 * values[linear].sum()
        error = max(error**2 - 2 * np.sum(noise**2), 2 * np.sum(noise**2)) ** 0.5
        if name == "infidelity":
            clock = clock_infidelity(recovery.program, support)
            value, error = value + clock.value, np.hypot(error, clock.error)
        verdict = recovery.read(own[np.flatnonzero(linear)], [support] * linear.sum()).verdict
        rows.append(real_row(name, value, error, "", support, next(filter(None, verdict), None)))
    return rows
