"""Values that rest on one of several equally good solutions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...model.layout import Layout, exact_terms, place_of
from ...model.paulis import Support, digit
from ...model.supports import clusters
from ...model.unitaries import transfer_matrix
from ..fit.branches import SAME_BRANCH
from ..fit.start import Start
from ..forward.flaws.surroundings import COUPLING, direction
from ..forward.propagators.spectrum import SHAPE, VARIANCE
from ..regions.local import LocalEstimate
from ..regions.verdicts import Kind, Mark, Scope, Verdict
from ..regions.working import WorkingModel

# Rates this close, by the last time, are one rate found twice by a search that stops early.
_SAME_DECAY = 0.1


def rivals(start: Start) -> Iterator[Mark]:
    """Yield what differs between the solutions that fit a qubit's fringes as well."""
    ambiguous = Verdict(Kind.AMBIGUOUS)
    yield from (Mark(pair, Scope.ROTATIONS, ambiguous) for pair in start.unsure)
    for qubit, solutions in start.rivals.items():
        values = np.array(
            [(s.detuning, s.splitting, np.hypot(s.spread, s.splitting), s.decay) for s in solutions]
        )
        _, least_beat, least_noise, least_decay = values.min(axis=0)
        # What a qubit can show of its frequencies ends with its coherence.
        blur = SAME_BRANCH * max(1.0, least_noise - least_beat, least_decay / 2)
        if np.ptp(values[:, 0]) > blur:
            yield Mark((qubit,), Scope.PHASE, ambiguous)
        # Measured in X alone, any detuning is also a beat about a detuning that is zero by chance.
        if least_beat < np.pi * blur and (turning := np.abs(values[:, 0]) > blur).any():
            mirror = np.abs(values[:, 1, None] - np.abs(values[turning, 0])).min(axis=1) < blur
            if (mirror & ~turning).any():
                yield Mark((qubit,), Scope.NOISE, ambiguous)
            values = values[turning | ~mirror]
        _, beat, noise, decay = np.ptp(values, axis=0)
        if beat > np.pi * blur or noise > 2 * blur:
            yield Mark((qubit,), Scope.ENVELOPE if decay > _SAME_DECAY else Scope.BEAT, ambiguous)


def with_doubtful_beats(estimate: LocalEstimate, start: Start) -> LocalEstimate:
    """Widen the errors towards the solution without a beat, if they rule it out and the data not.

    With few nodes, a zero of the beat can fall on one by chance. The fit then sits in a narrow
    optimum, and its curvature knows nothing of the broad one that fits nearly as well.
    """
    covariance, variance = estimate.covariance, estimate.variance.copy()
    for place, qubit in enumerate(estimate.qubits):
        keys = [(name, (qubit,)) for name in (VARIANCE, SHAPE)]
        if qubit not in start.steady or keys[0] not in estimate.keys:
            continue
        own, (steady, z) = estimate.layout.span[place,], start.steady[qubit]
        where = [own.start + place_of(1)[3, 3], *map(estimate.place, keys)]
        rate = estimate.values[own][place_of(1).diagonal()[1:]] @ [1, 1, 2]
        change = np.zeros(len(variance))
        change[where] = (steady - [rate, *estimate.values[where[1:]]]) * [0.5, 1, 1]
        # The fit has up to half as much information again as the fringes, and its own noise.
        if not -change[where[2]] > (1.25 * z + 2) * variance[where[2]] ** 0.5:
            continue
        lacking = 1 / z**2 - variance[where[2]] / change[where[2]] ** 2
        variance += lacking * change**2
        covariance = covariance + lacking * np.outer(*[change[estimate.shared]] * 2)
    return replace(estimate, variance=variance, covariance=covariance)


def swapped_noise(model: WorkingModel) -> Iterator[Mark]:
    """Yield the noisy qubits that a gate swaps: each state feels both frequencies in turn."""
    for gate in model.protocol.gates or ():
        swaps = len(gate.qubits) == 2 and abs(transfer_matrix(gate.unitary)[12, 3]) > 0.5
        if swaps and any(model.flaw(VARIANCE, qubit) for qubit in gate.qubits):
            verdict = Verdict(Kind.SWAPPED, qubits=gate.qubits)
            yield from (Mark((qubit,), Scope.BEAT, verdict) for qubit in gate.qubits)


def resting_neighbours(model: WorkingModel, supports: Sequence[Support]) -> Iterator[Mark]:
    """Yield the detunings and ZZ that only show as their sum, since one qubit never leaves 0.

    The fit's errors cannot be relied on to say so: the noise in that qubit's fitted relaxation
    makes it seem to move a little.
    """
    data, drives = model.data, place_of(1)[1:3, 0]
    for pair in supports if model.protocol.gates is None else ():
        if len(pair) != 2 or not model.freedom.allowed(pair) @ direction(COUPLING):
            continue
        prep, basis = data.prep(pair), data.basis(pair)
        fringes = (prep < 4) & (basis < 2) & (data.times > 0)[:, None]
        shown = np.any(fringes & (prep[:, ::-1] != 4), axis=0)
        driven = any(model.terms[q,][drives].any() for q in pair if (q,) in model.terms)
        for qubit, other, seen in zip(pair, pair[::-1], fringes.any(axis=0)):
            if seen and not shown.any() and not driven:
                verdict = Verdict(Kind.RESTING, qubits=(other,))
                yield from (Mark(on, Scope.ROTATIONS, verdict) for on in (pair, (qubit,)))


def unknown_signs(model: WorkingModel, layout: Layout) -> np.ndarray:
    """Return which coefficients change sign in a mirror image that gives the same counts.

    A qubit that is only ever prepared and measured along Z looks the same after half a turn about
    Z. And if no qubit of a coupled group ever lies along, say, Y, then running time backwards and
    reflecting Y changes nothing that is measured. The mirror images that exchange 0 and 1 do not
    count: a qubit is taken to relax towards 0.
    """
    data, flipped = model.data, np.zeros(layout.size, bool)
    # A frame turns the qubit to other axes.
    if model.protocol.gates is not None:
        return flipped
    later = data.times > 0
    axes = np.vstack([data.prep(data.qubits)[later] // 2, data.basis(data.qubits)[later]])
    unused = {q: {1, 2} - set((np.unique(own) + 1).tolist()) for q, own in zip(data.qubits, axes.T)}
    mirrored = {
        qubit: {max(unused[qubit])}
        for group in clusters([*model.terms, *zip(data.qubits)])
        if all(unused[qubit] for qubit in group)
        for qubit in group
    }
    for support, span in layout.span.items():
        if mirrored.keys() >= set(support):
            b, c = exact_terms(len(support))
            flipped[span] |= _odd(support, mirrored) ^ ((c == 0) | (b > c))
        for qubit in support:
            if len(unused[qubit]) == 2:
                flipped[span] |= _odd(support, {qubit: {1, 2}})
    return flipped


def _odd(support: Support, letters: Mapping[int, set[int]]) -> np.ndarray:
    """Return which terms hold an odd number of these letters."""
    count = sum(
        np.isin(digit(side, place), list(letters.get(qubit, ()))).astype(int)
        for side in exact_terms(len(support))
        for place, qubit in enumerate(support)
    )
    return np.asarray(count) % 2 == 1
