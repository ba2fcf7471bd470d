"""A layer of gates with its error, and the forms in which other tools take it."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap

from ..algebra import checks
from ..algebra.operators import sparse_term
from ..algebra.paulis import support_of
from ..dynamics.blocks import restored_layer, split_layer, stored_layer
from ..dynamics.ideal import delay_lengths, exposures
from ..dynamics.measurements import for_aer
from ..dynamics.nesting import shallow_circuit
from ..dynamics.program import Program
from ..dynamics.spectrum import VARIANCE
from .export.channels import error_channels
from .export.rate_sums import rate_sums
from .export.stim_circuit import stim_circuit
from .export.twirl import twirled_rates, untwirled_terms
from .lindbladian import Lindbladian
from .storage import check_version, stamped

# At 100 ns a layer this is 0.1 s, hundreds of times as long as such a qubit lives.
_MAX_DEPTH = 10**6

# The most terms that fit in a warning.
_MAX_NAMED = 8


class LayerNoise:
    """An ideal layer of gates, followed by the error ``exp(L)``.

    The analysis of an experiment with a ``layer`` adds one as the artifact ``"layer_noise"``.
    Pauli labels, and by default the exports, use physical qubits.

    Args:
        layer: The ideal layer: disjoint blocks of gates on one or two qubits, and measurements.
        lindbladian: L, on physical qubits, with ``time_unit="layer"``.
        physical_qubits: Where each qubit of ``layer`` is. By default 0, 1, ...
        doubtful_qubits: Physical qubits on which the model did not fit the data. Predictions and
            exports warn of them.
        exchanges: Further error, in the same form as L, that every export adds and
            :meth:`expectation` does not. See :attr:`exchanges`.

    >>> layer = QuantumCircuit(2)
    >>> _ = layer.cz(0, 1)
    >>> noise = LayerNoise(layer, Lindbladian(gamma={("X0", "X0"): 1e-3}, time_unit="layer"))
    >>> noise.to_pauli_lindblad_map("before").to_sparse_list()
    [('XZ', [0, 1], 0.001)]
    """

    _measured_exposure: Sequence[list] = ()

    def __init__(
        self,
        layer: QuantumCircuit,
        lindbladian: Lindbladian,
        physical_qubits: Iterable[int] | None = None,
        *,
        doubtful_qubits: Iterable[int] = (),
        exchanges: Lindbladian | None = None,
    ):
        if physical_qubits is None:
            physical_qubits = range(getattr(layer, "num_qubits", 1))
        self._qubits = checks.distinct_qubits("physical_qubits", physical_qubits)
        self._blocks = split_layer(shallow_circuit("layer", layer), self._qubits)
        self._layer = stored_layer(layer)
        self._lindbladian = self._checked("lindbladian", lindbladian)
        exchanges = Lindbladian(time_unit="layer") if exchanges is None else exchanges
        self._exchanges = self._checked("exchanges", exchanges)
        if exchanges.slow_noise is not None:
            raise ValueError("exchanges must have no slow noise, which belongs in lindbladian")
        self._doubtful = sorted({checks.integer("doubtful_qubits", q, 0) for q in doubtful_qubits})
        self._check_known("doubtful_qubits", self._doubtful)

    @property
    def layer(self) -> QuantumCircuit:
        """The ideal layer. In a learned model it is in the device's gates, as it ran."""
        return restored_layer(self._layer)

    @property
    def lindbladian(self) -> Lindbladian:
        """The generator of the error that follows the layer."""
        return self._lindbladian

    @property
    def exchanges(self) -> Lindbladian:
        """The swap and the coherent leakage that follow the clock, with level 2 counted as 1.

        They are averaged over their phase, as a twirl or irregular timing does. In a layer that is
        only repeated they hardly add up.
        """
        return self._exchanges

    @property
    def _exported(self) -> Lindbladian:
        return self._lindbladian + self._exchanges

    @property
    def physical_qubits(self) -> tuple[int, ...]:
        """The physical qubit of each qubit of :attr:`layer`."""
        return self._qubits

    def expectation(
        self, observable: Any, state: str, depth: Any, between: QuantumCircuit | None = None
    ) -> Any:
        """Predict a local expectation value after repeating the noisy layer on a product state.

        Every term counts, crosstalk and slow noise included, less what an echo within the layer
        cancels of that noise. Preparation and readout are perfect.

        Args:
            observable: A Pauli label or a Hermitian ``SparsePauliOp``, on physical qubits.
            state: One of ``0 1 + - r l`` for each qubit, the lowest physical qubit rightmost.
            depth: The number of layers, up to a million, or a sequence of them for an array.
            between: Exact gates that follow every layer, the last included, on the same qubits as
                :attr:`layer`. They too must be disjoint blocks.
        """
        depths = [checks.integer("depth", d, 0, _MAX_DEPTH) for d in checks.entries("depth", depth)]
        own = self._lindbladian
        model = Lindbladian(own.h, own.gamma, qubits=self._qubits, slow_noise=own.slow_noise)
        values = model._predicted(self._program(between), observable, state, depths, True)
        self._warn_of_doubts()
        return values.reshape(np.shape(depth)) if np.ndim(depth) else float(values[0])

    def to_pauli_lindblad_map(
        self, position: str, qubits: Iterable[int] | None = None
    ) -> PauliLindbladMap:
        """Return the error as Pauli twirling leaves it, for error mitigation.

        A coherent term h becomes a rate of about h^2. Slow noise is twirled in too. A gate that is
        not Clifford can be twirled only in part, and a warning names the terms which that misses.

        In a learned map, the sums of :meth:`measured_sums` are measured. How each is divided among
        its Paulis is a choice of gauge, made as evenly as the counts allow.

        Args:
            position: ``"after"`` for noise that follows the ideal layer, ``"before"`` for the same
                error written as noise that precedes it. The tool that takes the map says which.
            qubits: The physical qubit for each qubit of the map. By default qubit ``q`` of the map
                is physical qubit ``q``. For samplomatic pass the box's qubits in ascending order,
                such as ``sorted(noise.physical_qubits)``. Any other order gives a warning.
        """
        place = self._places(qubits)
        self._warn_of_doubts()
        terms = [
            (letters, [place[qubit] for qubit in on], rate)
            for label, rate in self._twirled(position).items()
            for letters, on in [sparse_term(label)]
        ]
        if list(place) != sorted(place):
            warnings.warn(
                f"the map's qubits are in the order {list(place)}. samplomatic numbers a box's "
                "qubits in ascending order, and would put this noise on the wrong ones. For it, "
                f"pass qubits={sorted(place)}.",
                stacklevel=2,
            )
        return PauliLindbladMap.from_sparse_list(terms, len(place))

    def measured_sums(self) -> dict[tuple[str, ...], float]:
        """Return the figures of :meth:`to_pauli_lindblad_map` that do not depend on a gauge.

        Each key lists the Paulis that the layer turns into each other, on physical qubits. Its
        value is the sum of their rates, which is all that a repeated layer shows of them. A Pauli
        that stands alone has a rate of its own.
        """
        self._warn_of_doubts()
        return rate_sums(self._twirled("after"), self._blocks)

    def to_stim(
        self, position: str, qubits: Iterable[int] | None = None, *, channels: bool = False
    ) -> Any:
        """Return the same twirled error as a ``stim.Circuit`` that holds no gates.

        Args:
            position: As in :meth:`to_pauli_lindblad_map`.
            qubits: The physical qubit for each of Stim's, in any order.
            channels: Write a ``PAULI_CHANNEL_1`` or ``PAULI_CHANNEL_2`` for each gate, spectator
                and pair with crosstalk, in place of an independent error ``E`` for each Pauli. The
                distribution is the same, but Stim splits only channels well for a matching decoder.
                Terms on three or more qubits stay as ``E``.
        """
        if not isinstance(channels, bool | np.bool_):
            raise ValueError(f"channels must be True or False, got {checks.shown(channels)}")
        place, gates = self._places(qubits), [block.qubits for block in self._blocks]
        self._warn_of_doubts()
        return stim_circuit(self._twirled(position), place, gates, channels)

    def to_circuit(self, qubits: Iterable[int] | None = None) -> QuantumCircuit:
        """Return the layer followed by its error as channels, for Aer or ``quantum_info``.

        Coherent terms, spectators and crosstalk between gates are all kept. Slow noise is no
        channel, and is left out with a warning. ``qubits`` is as in :meth:`to_stim`. Each measured
        qubit writes a classical bit of its own.
        """
        place = self._places(qubits)
        self._warn_of_doubts()
        self._warn_of_slow_noise("the circuit")
        layer = for_aer(self.layer)
        circuit = QuantumCircuit(len(place), layer.num_clbits)
        for step in layer.data:
            # The error already holds what happens during the delays.
            if step.name != "delay":
                on = [place[self._qubits[layer.find_bit(qubit).index]] for qubit in step.qubits]
                circuit.append(step.operation, on, [layer.find_bit(b).index for b in step.clbits])
        for support, channel in error_channels(self._exported, self._blocks):
            circuit.append(channel, [place[qubit] for qubit in support])
        return circuit

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LayerNoise) and self.__json_encode__() == other.__json_encode__()

    def __repr__(self) -> str:
        return (
            f"<LayerNoise on {len(self._qubits)} qubits: {len(self._blocks)} gates, "
            f"{len(self._lindbladian.h)} Hamiltonian and {len(self._lindbladian.gamma)} "
            "dissipative terms>"
        )

    def __json_encode__(self) -> dict[str, Any]:
        return stamped(
            layer=self._layer,
            lindbladian=self._lindbladian,
            qubits=list(self._qubits),
            doubtful=self._doubtful,
            exchanges=self._exchanges,
            exposure=list(self._measured_exposure),
        )

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "LayerNoise":
        check_version("this layer's noise", value)
        layer, doubtful = restored_layer(value["layer"]), value["doubtful"]
        model, exchanges = value["lindbladian"], value.get("exchanges")
        noise = cls(layer, model, value["qubits"], doubtful_qubits=doubtful, exchanges=exchanges)
        # A restored gate of the user's own has lost its name.
        noise._layer = value["layer"]
        return noise._exposed_as(value.get("exposure", ()))

    def _twirled(self, position: str) -> dict[str, float]:
        before = checks.one_of("position", position, ("before", "after")) == "before"
        model = self._exported
        terms = model.h, model.gamma, self._shift_variances()
        rates = twirled_rates(*terms, self._blocks if before else ())
        if names := untwirled_terms(*terms, self._blocks, rates):
            more = f" and {len(names) - _MAX_NAMED} more" * (len(names) > _MAX_NAMED)
            warnings.warn(
                f"no twirl of this layer makes Pauli noise of {', '.join(names[:_MAX_NAMED])}"
                f"{more}, since the gates there are not Clifford. The export treats them as if one "
                "did. LayerNoise.expectation keeps them as they are.",
                stacklevel=3,
            )
        return rates

    def _shift_variances(self) -> dict[int, float]:
        """Return, by qubit, the variance of the slow noise's angle in one layer."""
        if (noise := self._lindbladian.slow_noise) is None:
            return {}
        numbers = noise._numbers(noise.qubits, self._program().turn)
        return {qubit: numbers[VARIANCE, (qubit,)] for qubit in noise.qubits}

    def _program(self, between: QuantumCircuit | None = None) -> Program:
        then = []
        if between is not None and (not isinstance(between, QuantumCircuit) or between.data):
            try:
                then = split_layer(shallow_circuit("layer", between), self._qubits)
            except ValueError as error:
                raise ValueError(f"between must be a layer itself, but: {error}") from None
        return Program.of_layer(self._blocks, self._exposure, then)

    @cached_property
    def _exposure(self) -> dict[int, float]:
        """What the layer's delays show of its echoes, where no run has measured its gates."""
        noise, layer = self._lindbladian.slow_noise, self.layer
        # A gate that moves Z does its own echoing in every prediction.
        moved = Program.of_layer(self._blocks).moved
        noisy = [qubit for qubit in (noise.qubits if noise else ()) if qubit not in moved]
        shares = exposures(layer, delay_lengths(layer), map(self._qubits.index, noisy))
        return dict(zip(noisy, shares))

    def _exposed_as(self, exposure: Iterable[Sequence]) -> "LayerNoise":
        """Take each qubit's exposure as it ran."""
        self._measured_exposure = [[qubit, share] for qubit, share in exposure]
        if self._measured_exposure:
            self._exposure = dict(map(tuple, self._measured_exposure))
        return self

    def _places(self, qubits: Iterable[int] | None) -> dict[int, int]:
        if qubits is None:
            qubits = range(max(self._qubits) + 1)
        place = {qubit: i for i, qubit in enumerate(checks.distinct_qubits("qubits", qubits))}
        if missing := [qubit for qubit in self._qubits if qubit not in place]:
            raise ValueError(f"qubits must hold all of the layer's qubits, got none of {missing}")
        return place

    def _warn_of_doubts(self) -> None:
        if self._doubtful:
            warnings.warn(
                f"the fit was bad on qubits {self._doubtful}, so this model may be wrong or lack "
                "terms there. The summary says why.",
                stacklevel=3,
            )

    def _warn_of_slow_noise(self, what: str) -> None:
        if noisy := sorted(self._shift_variances()):
            warnings.warn(
                f"{what} leaves out the slow frequency noise of qubits {noisy}, which is the same "
                "in every layer of a shot. LayerNoise.expectation includes it.",
                stacklevel=3,
            )

    def _checked(self, name: str, model: object) -> Lindbladian:
        if not isinstance(model, Lindbladian):
            raise ValueError(f"{name} must be a Lindbladian, got {checks.shown(model)}")
        if model.time_unit != "layer":
            raise ValueError(
                f"{name} must have time_unit='layer', got {model.time_unit!r}. Multiply "
                "its coefficients by the layer's duration."
            )
        noisy = model.slow_noise.qubits if model.slow_noise else ()
        self._check_known(name, [*support_of(*model.h, *(b for b, _ in model.gamma)), *noisy])
        return model

    def _check_known(self, name: str, qubits: Iterable[int]) -> None:
        if unknown := sorted(set(qubits) - set(self._qubits)):
            raise ValueError(f"{name} must lie on the qubits {list(self._qubits)}, got {unknown}")
