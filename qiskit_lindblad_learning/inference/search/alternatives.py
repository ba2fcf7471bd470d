"""Solutions that may fit as well as the model: from the fringes, and from the design's symmetries.

None of these decides anything. They only say where a second solution is likely to lie, and the
likelihood then shows whether it does.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...algebra.layout import Terms, embedded, exact_terms, full_layout, place_of
from ...algebra.paulis import Support, digit
from ...algebra.supports import closure, clusters, num_coefficients
from ...algebra.unitaries import pauli_matrices
from ...data.dataset import grid_step
from ...dynamics.spectrum import SHAPE, VARIANCE, Key
from ..fit.branches import SAME_BRANCH
from ..fit.free_rotation import free_rotation
from ..fit.start import Start, plausible_frequencies
from ..forward.flaws.surroundings import COUPLING, direction
from ..forward.flaws.wander import WANDER
from ..regions.freedom import Freedom
from ..regions.verdicts import TIE, Kind, Verdict
from ..regions.working import WorkingModel
from .contest import Proposal

#: Until it has turned this far by the first time, in rad, a rotation is under half as fast as any
#: other that looks the same there.
SAFE_ANGLE = 2.0

# After this many lifetimes the second time holds no phase, and the first stands alone.
_FADED_LIFETIMES = 3.5

# In rad: far enough from Z for a drive to act at first order, and near enough to find a weak one.
_TILT = 0.4

# Of (detuning, splitting). Slower beats and a faster decay are one ridge, which the errors cover.
_RIDGE = np.array([-np.inf, 1.2])

_ANOTHER = Verdict(Kind.AMBIGUOUS)
_ONE_AXIS = Verdict(
    Kind.AMBIGUOUS,
    detail="fringes along one axis do not show which way a qubit turns, or whether it beats. "
    "Measure both X and Y",
)


def alternatives(
    model: WorkingModel, start: Start, regions: Sequence[Support]
) -> Iterator[Proposal]:
    """Yield every proposal. Those that can say most about the cause come first."""
    if model.program.period:
        yield from _exchanged_noise(model)
        return
    unused = _unused_axes(model)
    yield from _resting_neighbours(model, closure(regions))
    yield from _mirror_images(model, unused)
    yield from _beats_for_detunings(model, [qubit for qubit in unused if len(unused[qubit]) == 1])
    yield from _from_fringes(model, start)
    yield from _couplings_for_noise(model, closure(regions))
    yield from _tilted_axes(model)
    yield from _whole_turns(model, regions, start.explained)


def _proposal(
    model: WorkingModel,
    verdict: Verdict,
    terms: Terms,
    flaws: Mapping[Key, float] | None = None,
    price: float = 0.0,
) -> Proposal:
    allowed = {
        support: values * model.freedom.allowed(support) for support, values in terms.items()
    }
    supports = [*terms, *(on for _, on in flaws or ())]
    return Proposal(model.updated(allowed, flaws).patch(supports), verdict, price)


def _terms(model: WorkingModel, support: Support) -> np.ndarray:
    return model.terms.get(support, np.zeros(num_coefficients(len(support)))).copy()


def _frequencies(model: WorkingModel, qubit: int) -> np.ndarray:
    """Return its detuning and its splitting."""
    detuning = 2 * _terms(model, (qubit,))[place_of(1)[3, 0]]
    return np.array([detuning, model.flaw(SHAPE, qubit) ** 0.25])


def _price(model: WorkingModel, qubit: int, frequencies: Sequence[float]) -> float:
    """Every octave of detuning is as likely beforehand. A user can apply any, but not any beat."""
    limit = plausible_frequencies(model)[1]
    theirs, ours = (
        2 * np.log1p(abs(each[0])) + 3 * TIE * (each[1] > limit)
        for each in (np.array(frequencies), _frequencies(model, qubit))
    )
    return float(theirs - ours)


def _with_fringes(
    model: WorkingModel,
    verdict: Verdict,
    qubit: int,
    detuning: float,
    spread: float,
    splitting: float,
    decay: float | None = None,
) -> Proposal:
    own, at = _terms(model, (qubit,)), place_of(1)
    own[at[3, 0]] = detuning / 2
    if decay is not None:
        own[at[3, 3]] = (decay - own[at[1, 1]] - own[at[2, 2]]) / 2
    noise: dict[Key, float] = {
        (VARIANCE, (qubit,)): spread**2 + splitting**2,
        (SHAPE, (qubit,)): splitting**4,
    }
    fitted = model.freedom.slow_noise and model.program.exposes(qubit)
    price = _price(model, qubit, [detuning, splitting])
    return _proposal(model, verdict, {(qubit,): own}, noise if fitted else None, price)


def _from_fringes(model: WorkingModel, start: Start) -> Iterator[Proposal]:
    """The other optima of a qubit's fringes, and the other sign of a ZZ that they leave open."""
    for qubit, solutions in start.rivals.items():
        seen = [_frequencies(model, qubit)]
        for each in solutions:
            own = np.array([each.detuning, each.splitting])
            gaps = np.abs(np.maximum(own, _RIDGE) - np.maximum(seen, _RIDGE))
            if gaps.max(axis=1).min() > SAME_BRANCH:
                seen.append(own)
                numbers = each.detuning, each.spread, each.splitting, each.decay
                yield _with_fringes(model, _ANOTHER, qubit, *numbers)
    for pair in start.unsure:
        own = _terms(model, pair) * (1 - 2 * direction(COUPLING))
        detail = "the sign of a ZZ is open. Prepare each of its qubits in 0 and in 1 too"
        yield _proposal(model, Verdict(Kind.AMBIGUOUS, detail=detail), {pair: own})


def _unused_axes(model: WorkingModel) -> dict[int, set[int]]:
    """Return which of X and Y each qubit is never prepared or measured along."""
    data, later = model.data, model.data.times > 0
    axes = np.vstack([data.prep(data.qubits)[later] // 2, data.basis(data.qubits)[later]])
    return {q: {1, 2} - set((np.unique(own) + 1).tolist()) for q, own in zip(data.qubits, axes.T)}


def _mirror_images(model: WorkingModel, unused: Mapping[int, set[int]]) -> Iterator[Proposal]:
    """A qubit that is only prepared and measured along Z looks the same after half a turn about Z.

    And if no qubit of a coupled group ever lies along, say, Y, then running time backwards and
    reflecting Y changes nothing that is measured. The mirror images that exchange 0 and 1 do not
    count: a qubit is taken to relax towards 0.
    """
    mirrors = [({qubit: axes}, False) for qubit, axes in unused.items() if len(axes) == 2]
    for group in clusters([*model.terms, *zip(model.data.qubits)]):
        if all(unused[qubit] for qubit in group):
            mirrors.append(({qubit: {max(unused[qubit])} for qubit in group}, True))
    for letters, backwards in mirrors:
        terms = {}
        for support in (s for s in model.terms if not letters.keys().isdisjoint(s)):
            b, c = exact_terms(len(support))
            count = sum(
                np.isin(digit(side, place), list(letters.get(qubit, ()))).astype(int)
                for side in (b, c)
                for place, qubit in enumerate(support)
            )
            flipped = (np.asarray(count) % 2 == 1) ^ (backwards & ((c == 0) | (b > c)))
            if model.terms[support][flipped].any():
                terms[support] = np.where(flipped, -1, 1) * model.terms[support]
        if terms:
            yield _proposal(model, _ONE_AXIS, terms)._replace(exact=True)


def _beats_for_detunings(model: WorkingModel, qubits: Sequence[int]) -> Iterator[Proposal]:
    """Along one axis the fringes are cos(detuning t) cos(splitting t), which treats both alike."""
    for qubit in qubits if model.freedom.slow_noise else ():
        detuning, splitting = np.abs(_frequencies(model, qubit))
        spread = max(model.flaw(VARIANCE, qubit) - splitting**2, 0.0) ** 0.5
        if detuning != splitting:
            yield _with_fringes(model, _ONE_AXIS, qubit, splitting, spread, detuning)


def _tilted_axes(model: WorkingModel) -> Iterator[Proposal]:
    """Settings that are not complete may show how fast a qubit turns, but not about which axis.

    The fit's errors do not say so. Near no drive at all, a drive changes the speed at second order.
    """
    at, layout = place_of(1), full_layout(1)
    for qubit in model.data.qubits:
        drives = model.freedom.allowed((qubit,))[at[1:3, 0]]
        if not drives.any() or (window := model.window((qubit,))).complete:
            continue
        own = _terms(model, (qubit,))
        speed = np.linalg.eigvals((layout.to_generator @ own).reshape(4, 4)).imag.max() / 2
        along_z = np.copysign(np.cos(_TILT), own[at[3, 0]])
        fields = [speed * np.append(np.sin(_TILT) * axis, along_z) for axis in np.eye(2)[drives]]
        fields = fields if speed else []
        # A turn about a steep axis leaves a part of the state still, and so does a beat that is as
        # fast as the detuning.
        if model.flaw(SHAPE, qubit) ** 0.25 > _RIDGE[1]:
            found = free_rotation(window, np.append(drives, True))
            fields += [found.h] if found and found.h[:2].any() else []
        for field in fields:
            tilted = own * Freedom("idle").allowed((qubit,))
            tilted[at[1:, 0]] = field
            detail = (
                "these settings do not tell a detuning from a drive. Add settings, or leave the "
                "drive out, as terms='idle' does"
            )
            quiet: dict[Key, float] = {(name, (qubit,)): 0.0 for name in (VARIANCE, SHAPE)}
            verdict = Verdict(Kind.AMBIGUOUS, detail=detail)
            yield _proposal(model, verdict, {(qubit,): tilted}, quiet)


def _couplings_for_noise(model: WorkingModel, supports: Sequence[Support]) -> Iterator[Proposal]:
    """A neighbour on the equator splits the fringes through ZZ, much as slow noise does.

    That is of second order in the ZZ, so a fit that starts without one does not find it.
    """
    data = model.data
    for pair in (s for s in supports if len(s) == 2):
        coupling, variances = direction(COUPLING), [model.flaw(VARIANCE, q) for q in pair]
        free = model.freedom.allowed(pair) @ coupling and not _terms(model, pair) @ coupling
        # What slow noise cannot take of it may have passed for wander, or gone to one qubit alone.
        taken = min(variances) or max(*variances, *(model.flaw(WANDER, q) for q in pair))
        if not free or not taken:
            continue
        prep = data.prep(pair)
        if np.any((prep < 4) & (data.basis(pair) < 2) & (prep[:, ::-1] >= 4)):
            continue
        noise: dict[Key, float] = {(name, (q,)): 0.0 for q in pair for name in (SHAPE, WANDER)}
        noise |= {(VARIANCE, (q,)): max(own - taken, 0.0) for q, own in zip(pair, variances)}
        detail = "a ZZ looks like slow noise. Prepare each of its qubits in 0 and in 1 too"
        for sign in (1, -1):
            own = _terms(model, pair) + sign * taken**0.5 / 2 * coupling
            yield _proposal(model, Verdict(Kind.AMBIGUOUS, detail=detail), {pair: own}, noise)


def _resting_neighbours(model: WorkingModel, supports: Sequence[Support]) -> Iterator[Proposal]:
    """Beside a qubit that never leaves 0, ZZ and detuning show only as their sum.

    The fit's errors cannot be relied on to say so: the noise in that qubit's fitted relaxation
    makes it seem to move a little.
    """
    data, at = model.data, place_of(1)[3, 0]
    for pair in (
        s for s in supports if len(s) == 2 and model.freedom.allowed(s) @ direction(COUPLING)
    ):
        prep, basis = data.prep(pair), data.basis(pair)
        fringes = (prep < 4) & (basis < 2) & (data.times > 0)[:, None]
        if not fringes.any() or np.any(fringes & (prep[:, ::-1] != 4)):
            continue
        terms = {support: _terms(model, support) for support in closure([pair])}
        change = max(SAME_BRANCH, *(abs(terms[qubit,][at]) for qubit in pair))
        terms[pair] += change * direction(COUPLING)
        for qubit in pair:
            terms[qubit,][at] -= change
        detail = (
            f"qubit {pair[int(fringes[:, 0].any())]} always stays in 0, so its ZZ looks like "
            "detuning. Prepare it in other states too, or leave that ZZ out of terms"
        )
        yield _proposal(model, Verdict(Kind.AMBIGUOUS, detail=detail), terms)


def _whole_turns(
    model: WorkingModel, regions: Sequence[Support], explained: set[int]
) -> Iterator[Proposal]:
    """The first time cannot tell an energy from one that is a whole turn away. Later ones may."""
    times = np.unique(model.data.times[model.data.times > 0])
    step = grid_step(np.append(0.0, times))
    for support in closure(regions) if len(times) > 1 else ():
        layout, paulis = full_layout(len(support)), pauli_matrices(len(support))
        theta = np.concatenate([_terms(model, part) for part in layout.on(support)])
        own = theta[layout.diagonal].sum() if len(support) == 1 else 0.0
        # The fringes have tried their own aliases, as far as the second time shows them.
        faded = 2 * own * times[1] > _FADED_LIFETIMES
        if len(support) > 2 or (explained.issuperset(support) and not faded):
            continue
        places = np.concatenate([embedded(part, len(support)) for part in layout.supports])
        operators = paulis[places[layout.coherent] // len(paulis)]
        energies, states = np.linalg.eigh(np.tensordot(theta[layout.coherent], operators, 1))
        if np.ptp(energies) * times[0] < SAFE_ANGLE and not faded:
            continue
        for turn in np.kron([[1], [-1]], np.eye(len(energies))[len(support) == 1 :]):
            other = energies + 2 * np.pi / times[0] * turn
            # Of those that even times cannot tell apart, the slowest is believed.
            if step and np.ptp(other) > max(np.pi / step, np.ptp(energies)):
                continue
            h = np.einsum("vij,ji->v", operators, states * other @ states.conj().T).real / len(
                other
            )
            moved = theta.copy()
            moved[layout.coherent] = h.round(9)
            spans = zip(layout.on(support), layout.span.values())
            terms = {part: moved[span] for part, span in spans}
            yield _proposal(model, _ANOTHER, terms)._replace(exact=True)


def _exchanged_noise(model: WorkingModel) -> Iterator[Proposal]:
    """Where a gate moves a qubit's Z, its slow noise may as well be the other qubit's."""
    for gate in model.program.gates:
        if len(gate.qubits) < 2 or gate.is_diagonal:
            continue
        flaws: dict[Key, float] = {
            (name, (qubit,)): model.flaw(name, other)
            for qubit, other in (gate.qubits, gate.qubits[::-1])
            for name in (VARIANCE, SHAPE)
        }
        if any(flaws.values()):
            detail = (
                "the gate exchanges qubits {} and {}, so their slow noise cannot be told apart. "
                "Learn it from idling"
            ).format(*gate.qubits)
            yield _proposal(model, Verdict(Kind.AMBIGUOUS, detail=detail), {}, flaws)
