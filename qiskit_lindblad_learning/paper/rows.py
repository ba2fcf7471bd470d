"""A plan's whole algorithm, with an error bar and a verdict for each coefficient."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..algebra.chance import TERM_Z
from ..algebra.layout import Layout
from ..algebra.nodes import endpoint_weights
from ..inference.combine import dealias
from ..model.lindbladian import Lindbladian
from .guarantee import Plan
from .recovery import as_model, coefficients, extension_sums, own_inversion
from .shadows import Shots, generator_entries, local_transfer, shots_by_time

# Error bars come from this many redraws of the shot noise, and so are good to 1 / sqrt(2 * 256).
_REDRAWS = 256
_REDRAWS_AT_ONCE = 64


OUTSIDE_THE_THEOREM = (
    "the transfer matrix of qubit {} does not start from the identity, so the theorem does not "
    "apply: preparation or readout is imperfect, or strength is too low. Use method='fit'"
)


class Planned(NamedTuple):
    """The algorithm's output. Dictionaries hold h_a under (a, "") and gamma_bc under (b, c)."""

    model: Lindbladian
    #: The standard errors of the real and imaginary parts, as one complex number.
    errors: dict[tuple[str, str], complex]
    #: Likewise, the theorem's bound on the interpolation bias, which ``errors`` include.
    biases: dict[tuple[str, str], complex]
    #: The fewest shots that a node had.
    shots: float
    #: Why the theorem does not apply, or "".
    problem: str


def run_plan(records: Sequence[Mapping[str, Any]], plan: Plan, qubits: Sequence[int]) -> Planned:
    """Run Algorithm 1 and the plan's de-aliasing. ``qubits`` name the letters from the right."""

    def named(label: str) -> str:
        return re.sub("[0-9]+", lambda found: str(qubits[int(found[0])]), label)

    found = generator_entries(records, plan.locality)
    entries = {(named(v), named(w)): value for (v, w), value in found.items()}
    layout, sums = extension_sums(entries, plan.locality)
    identity, kept = sparse.eye_array(layout.size, format="csr"), np.ones(layout.size, bool)
    if plan.dealias == "dense":
        rows = dealias.dense(layout, identity)
    else:
        degree = plan.dissipative_degree or 0
        rows, kept = dealias.thresholded(layout, identity, sums, plan.accuracy, degree)
    values = rows @ sums

    nodes = {time: shots for time, shots in shots_by_time(records).items() if time}
    rate = plan.locality * plan.strength
    # Interpolating the q nodes misses R(0) by at most this; the slope's bias is rate times it.
    remainder = float(np.prod([rate * time for time in nodes]))
    bias = rate * remainder * abs(rows).sum(axis=1)
    variance = np.mean((rows @ _redrawn_sums(nodes, layout, qubits)) ** 2, axis=1)
    # A term that is set to zero is off by its residual too.
    errors = np.sqrt(variance + bias**2 + (~kept * values) ** 2)
    return Planned(
        as_model(layout, kept * values),
        coefficients(layout, errors),
        coefficients(layout, bias),
        min(shots.total for shots in nodes.values()),
        _problem(nodes, qubits, remainder),
    )


def _redrawn_sums(
    nodes: Mapping[float, Shots], layout: Layout, qubits: Sequence[int]
) -> np.ndarray:
    """Return samples of the shot noise of the local extension sums, shaped (sums, redraws)."""
    rng, result = np.random.default_rng(0), np.zeros((layout.size, _REDRAWS))
    for weight, shots in zip(endpoint_weights(np.array([0.0, *nodes]))[1:], nodes.values()):
        shares = shots.shares[:, None]
        for part in np.split(result, _REDRAWS // _REDRAWS_AT_ONCE, axis=1):
            noise = rng.normal(size=(len(shares), _REDRAWS_AT_ONCE)) * np.sqrt(shares / shots.total)
            noise -= shares * noise.sum(axis=0)
            for support, span in layout.span.items():
                local = local_transfer(shots.cells, noise, tuple(map(qubits.index, support)))
                part[span] += weight * own_inversion(len(support)) @ local.reshape(len(local), -1).T
    return result


def _problem(nodes: Mapping[float, Shots], qubits: Sequence[int], remainder: float) -> str:
    """Extrapolate each qubit's transfer matrix to t = 0, where the theorem takes it as known."""
    weights = endpoint_weights(np.array(list(nodes)), derivative=0)
    # One shot's variance is at most 3^2 on one qubit.
    noise = np.sqrt(weights**2 @ [9 / shots.total for shots in nodes.values()])
    for place, qubit in enumerate(qubits):
        found = [local_transfer(s.cells, s.shares[:, None], (place,))[0] for s in nodes.values()]
        if np.abs(np.tensordot(weights, found, 1) - np.eye(4)).max() > remainder + TERM_Z * noise:
            return OUTSIDE_THE_THEOREM.format(qubit)
    return ""
