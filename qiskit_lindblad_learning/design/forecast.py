"""The error bars that a design would give, before it is run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..algebra import checks
from ..algebra.layout import Layout, Terms, place_of
from ..algebra.paulis import Support
from ..algebra.supports import largest, num_coefficients
from ..data.dataset import Dataset
from ..data.records import read_records
from ..dynamics.program import Program
from ..dynamics.spectrum import Key
from ..inference.combine.recovery import Recovery
from ..inference.fit.full_step import FullStep
from ..inference.fit.refine import doubts_of
from ..inference.fitting import estimate_all
from ..inference.forward.flaws.wander import estimated_wander
from ..inference.forward.linearization import Linearization
from ..inference.forward.prediction import trusted
from ..inference.options import readout_pairs
from ..inference.regions.freedom import Freedom
from ..inference.regions.local import LocalEstimate
from ..inference.regions.verdicts import Kind, Verdict
from ..inference.regions.window import READOUT, Window
from ..inference.regions.workers import start_workers
from ..inference.regions.working import WorkingModel
from ..model.coefficients import packed_terms
from ..model.lindbladian import Lindbladian
from ..results.rows.table import result_rows, result_table


@dataclass(frozen=True)
class Forecast:
    """The cost of a design, and the statistical errors that the fit should reach with it."""

    #: The number of circuits.
    circuits: int
    #: The number of shots in all.
    shots: int
    #: The rough time on the device in s, without queueing or loading.
    device_time: float
    #: The columns ``name``, ``components``, ``unit``, ``stderr`` and ``stderr_imag`` of the result.
    table: pd.DataFrame = field(repr=False)

    @property
    def typical_error(self) -> float:
        """The median standard error of the coefficients."""
        return float(self.table.stderr[self.table.name.str.match("h_|gamma_")].median())

    def shots_for(self, error: float, name: str | None = None) -> int:
        """Return the shots in all that bring a standard error down to ``error``.

        That is the typical coefficient's, or the largest of the rows called ``name``.
        """
        rows = self.table.stderr[self.table.name == name]
        if name is not None and not np.isfinite(rows.max()):
            raise ValueError(f"name must be a row with a forecast, such as 'h_Z0', got {name!r}")
        now = self.typical_error if name is None else rows.max()
        return int(np.ceil(self.shots * (now / checks.positive("error", error)) ** 2))

    def __str__(self) -> str:
        return (
            f"{self.circuits:,} circuits, {self.shots:,} shots, about {self.device_time:,.0f} s on "
            f"the device, typical error {self.typical_error:.2g} {self.table.unit.iloc[-1]}"
        )


def expected_errors(
    settings: Iterable[Mapping[str, Any]],
    shots: int,
    qubits: Sequence[int],
    supports: list[Support],
    assumed: Lindbladian,
    readout: Mapping[int, np.ndarray],
    freedom: Freedom,
    program: Program,
    coupling: Sequence[Support] | None = None,
) -> pd.DataFrame:
    """Return the fit's standard errors for records without counts, if the device is ``assumed``."""
    placeholder = {"0" * len(qubits): shots}
    data = Dataset(read_records({**s, "counts": placeholder} for s in settings), qubits)
    layout = Layout(supports)
    flaws: dict[Key, float] = {
        (name, (q,)): e for q, errors in readout.items() for name, e in zip(READOUT, errors)
    }
    if freedom.slow_noise and assumed.slow_noise:
        flaws |= assumed.slow_noise._numbers(qubits, lambda q: program.turn(q, data.time_scale))
    model = WorkingModel(data, program, freedom, readout_pairs(supports, qubits, coupling))
    terms: Terms = {}
    for support, (b, c, rates) in packed_terms(assumed.h, assumed.gamma).items():
        if support in layout.span:
            terms[support] = np.zeros(num_coefficients(len(support)))
            terms[support][place_of(len(support))[b, c]] = rates * data.time_scale
            terms[support] *= model.freedom.allowed(support)
    model = model.updated(terms, flaws)
    with start_workers(None, supports, progress=True) as workers:
        if len(regions := largest(supports)) > 1:
            found = workers.map(_expected_doubts, map(model.window, regions))
            doubts = {
                k: v for each in found if not isinstance(each, Verdict) for k, v in each.items()
            }
            model = model.updated({}, doubts=doubts)
        evidence = estimate_all(model, supports, _expected_estimate, workers)
    recovery = Recovery(evidence, program, freedom)
    rows = result_rows(recovery, recovery.coefficients(), data.time_scale)
    table = result_table(recovery, rows)
    columns = ["name", "components", "unit", "stderr", "stderr_imag"]
    learned = np.array([not row.verdict or row.verdict.kind is not Kind.ERASED for row in rows])
    return table.loc[(table.name != "goodness_of_fit") & learned, columns].reset_index(drop=True)


def _expected_problem(window: Window, last: bool) -> Linearization:
    """Linearise on the counts that the model expects."""
    window = replace(window, nearby_ones=_stand_in(window, window.readers, 0.5, 0.3))
    prediction = trusted(window)
    window = prediction.window
    counts = prediction.probabilities.clip(min=0) * window.shots[:, None]
    return Linearization(prediction.on(replace(window, counts=counts)), last)


def _expected_doubts(window: Window) -> dict[Key, float]:
    return doubts_of(_expected_problem(window, last=False))


def _expected_estimate(window: Window) -> LocalEstimate:
    """Take the fit's last step."""
    problem = _expected_problem(window, last=True)
    # Windows are pooled by how their residuals correlate. A trace of noise, the same for the same
    # parity in every window, stands in for the shots that they will share.
    subsets = [
        [qubit for place, qubit in enumerate(window.qubits) if subset >> place & 1]
        for subset in range(1, 2 ** len(window.qubits))
    ]
    problem.residuals.values = _stand_in(problem.window, subsets, 0.0, 1e-4)
    wander = estimated_wander(problem.prediction, problem.residuals.of_shots, problem.residuals.gap)
    return replace(FullStep(problem).plain.estimate, wander=wander)


def _stand_in(
    window: Window, keys: Sequence[Sequence[int]], mean: float, spread: float
) -> np.ndarray:
    """Return random numbers for each circuit and key, the same in every window."""
    size = window.circuits.max() + 1
    each = [np.random.default_rng([q + 1 for q in key]).normal(mean, spread, size) for key in keys]
    return np.reshape(each, (len(keys), size)).T[window.circuits]
