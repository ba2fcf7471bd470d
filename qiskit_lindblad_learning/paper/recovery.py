"""Algorithms 2 and 3: from entries of the generator to coefficients."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from scipy import sparse

from ..algebra import checks
from ..algebra.checks import ROUNDING
from ..algebra.layout import Layout, embedded, exact_terms
from ..algebra.operators import canonical
from ..algebra.paulis import Support, phase, spell, support_of
from ..algebra.supports import MAX_LOCALITY, resolve
from ..algebra.transfer import to_coefficients
from ..inference.combine import dealias
from ..model.lindbladian import Lindbladian
from .shadows import Entries


def local_inversion(entries: Entries, qubits: Sequence[int]) -> dict[tuple[str, str], complex]:
    r"""Return the local chi of a set S of up to three qubits, by pair of labels (b, c).

    .. math::

        \chi^S_{b, b \oplus u} = \frac{1}{\xi_{b, b \oplus u} \, 4^{|S|}} \sum_{w \in S}
        \xi_{w \oplus u, w}^{-1} \, L_{w \oplus u, w} \, (-1)^{\langle b, w \rangle}

    Here :math:`P_a P_b = \xi_{ab} P_{a \oplus b}`, and the sign is -1 where P_b and P_w
    anticommute. The result is the true chi_bc plus its *aliases*: the larger terms that equal it
    on S and have the same Pauli on both sides elsewhere.

    >>> local_inversion({("X0", "X0"): -2.0, ("Y0", "Y0"): -2.0}, [0])["Z0", "Z0"].real
    1.0
    """
    support = tuple(sorted(checks.distinct_qubits("qubits", qubits)))
    if (size := len(support)) > MAX_LOCALITY:
        raise ValueError(f"qubits must list at most {MAX_LOCALITY} qubits, got {list(qubits)}")
    generator = _local_generator(_checked(entries), support)
    b, c, w = np.ogrid[: 4**size, : 4**size, : 4**size]
    u, sign = b ^ c, phase(b, w, size) / phase(w, b, size)
    terms = generator[w ^ u, w] * sign / (phase(w ^ u, w, size) * phase(b, c, size))
    labels = [spell(index, support) for index in range(4**size)]
    return {(labels[i], labels[j]): complex(x) for (i, j), x in np.ndenumerate(terms.mean(axis=2))}


def dense_recovery(entries: Entries, locality: int) -> Lindbladian:
    r"""Return Algorithm 2's model: from the largest supports down, subtract every alias.

    .. math::

        \hat\chi_{bc} = \hat\chi^S_{bc} - \sum_{\text{aliases } b'c'} \hat\chi_{b'c'}, \qquad
        \hat\gamma_{bc} = \hat\chi_{bc}, \qquad
        \hat h_a = \tfrac{i}{2} (\hat\chi_{a0} - \hat\chi_{0a})

    S is the support of (b, c), with at most ``locality`` of the qubits that ``entries`` name. The
    model need not be completely positive.

    >>> dense_recovery({("Z0", "Y0"): 6.0, ("Y0", "Z0"): -6.0}, 1).h["X0"]
    3.0
    """
    layout, sums = extension_sums(entries, locality)
    return as_model(
        layout, dealias.dense(layout, sparse.eye_array(layout.size, format="csr")) @ sums
    )


def threshold_recovery(
    entries: Entries, locality: int, dissipative_degree: int, accuracy: float
) -> Lindbladian:
    r"""Return Algorithm 3's model: as :func:`dense_recovery`, but small terms are set to zero.

    An entry of gamma on s qubits is kept, and subtracted from smaller ones, only if its size is
    above

    .. math::

        \tau_s = \eta + 2 D \tau_{s + 1}, \qquad \tau_{k + 1} = 0.

    Hamiltonian terms are always kept.

    Args:
        entries: The generator's entries.
        locality: The most qubits on which one term acts (k).
        dissipative_degree: A bound on the entries of gamma that act on one qubit (D).
        accuracy: A bound on the error of every entry (eta).
    """
    degree = checks.integer("dissipative_degree", dissipative_degree, 0)
    accuracy = checks.positive("accuracy", accuracy, or_zero=True)
    layout, sums = extension_sums(entries, locality)
    identity = sparse.eye_array(layout.size, format="csr")
    residuals, kept = dealias.thresholded(layout, identity, sums, accuracy, degree)
    return as_model(layout, kept * (residuals @ sums))


@cache
def own_inversion(size: int) -> sparse.csr_array:
    """Return :func:`local_inversion` as a map to the real terms that act on all the qubits."""
    return to_coefficients(size)[embedded(range(size), size)]


def coefficients(layout: Layout, values: np.ndarray) -> dict[tuple[str, str], complex]:
    """Name a layout's values: h_a under (a, ""), and gamma_bc under (b, c) for b <= c."""
    result = {}
    for support, span in layout.span.items():
        labels = [spell(index, support) for index in range(4 ** len(support))]
        for k, (b, c) in enumerate(zip(*exact_terms(len(support))), span.start):
            if c == 0 or b <= c:
                imaginary = values[layout.partner[k]] if b < c else 0.0
                result[labels[b], labels[c]] = complex(values[k], imaginary)
    return result


def as_model(layout: Layout, values: np.ndarray) -> Lindbladian:
    """Return the model with a layout's values."""
    terms = {key: value for key, value in coefficients(layout, values).items() if value}
    return Lindbladian(
        {a: value.real for (a, c), value in terms.items() if not c},
        {(b, c): value for (b, c), value in terms.items() if c},
        qubits=set().union(*layout.supports),
    )


def extension_sums(entries: Entries, locality: int) -> tuple[Layout, np.ndarray]:
    """Return every coefficient's local chi, each on its own support."""
    checked = _checked(entries)
    if not (qubits := support_of(*{label for key in checked for label in key if label})):
        raise ValueError(f"entries must name at least one qubit, got {entries!r}")
    layout = Layout(resolve("all", qubits, locality))
    sums = [own_inversion(len(s)) @ _local_generator(checked, s).ravel() for s in layout.supports]
    return layout, np.concatenate(sums)


def _local_generator(entries: Entries, support: Support) -> np.ndarray:
    labels = [spell(index, support) for index in range(4 ** len(support))]
    return np.array([[entries.get((v, w), 0.0) for w in labels] for v in labels])


def _checked(entries: Entries) -> Entries:
    """Return real entries, under labels whose qubits ascend."""
    if not isinstance(entries, Mapping):
        raise ValueError(f"entries must be a dictionary, got a {type(entries).__name__}")
    if wrong := [key for key in entries if not isinstance(key, tuple) or len(key) != 2]:
        raise ValueError(f"each key of entries must be a pair of labels (v, w), got {wrong[0]!r}")
    labels = {label for key in entries for label in key} - {""}
    plain = {"": ""} | {label: canonical(label, "each label of entries") for label in labels}
    values = np.array(list(entries.values()))
    if values.ndim != 1 or values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise ValueError(f"entries must hold finite numbers, got {list(entries.values())[:8]}")
    if np.abs(values.imag).max(initial=0) > ROUNDING * np.abs(values).max(initial=0):
        raise ValueError(f"entries must be real, got {values[np.abs(values.imag).argmax()]}")
    return {(plain[v], plain[w]): value for (v, w), value in zip(entries, values.real.tolist())}
