"""The error bars that a design would give, before it is run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

from ..model import checks
from ..model.coefficients import packed_terms
from ..model.layout import Layout, place_of
from ..model.lindbladian import Lindbladian
from ..model.paulis import Support
from ..model.supports import num_coefficients
from .combine.recovery import Recovery
from .data.dataset import Dataset
from .data.protocol import Protocol
from .data.records import read_records
from .fit.full_step import FINAL_OUTSIDE_STRINGS, full_step
from .fitting import estimate_all
from .forward.linearization import Linearization
from .forward.prediction import predict, probabilities
from .options import Options
from .regions.local import LocalEstimate
from .regions.window import ActiveModel, Window
from .regions.workers import start_workers
from .report.table import result_table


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
    stated: Mapping[int, float],
    protocol: Protocol,
) -> pd.DataFrame:
    """Return the fit's standard errors for records without counts, if the device is ``assumed``."""
    placeholder = {"0" * len(qubits): shots}
    data = Dataset(read_records({**s, "counts": placeholder} for s in settings), qubits)
    model, layout = ActiveModel(data, stated), Layout(supports)
    model.readout.update(readout)
    for support, (b, c, rates) in packed_terms(assumed.h, assumed.gamma).items():
        if support in layout.span:
            theta = np.zeros(num_coefficients(len(support)))
            theta[place_of(len(support))[b, c]] = rates * data.time_scale
            model.set(support, theta)
    with start_workers(None, layout.size, progress=True) as workers:
        evidence = estimate_all(model, supports, _expected_estimate, workers)
    table = result_table(
        Recovery(evidence, Options(), stated),
        data.time_scale,
        getattr(protocol, "time_unit", protocol),
    )
    columns = ["name", "components", "unit", "stderr", "stderr_imag"]
    return table.loc[table.name != "goodness_of_fit", columns].reset_index(drop=True)


def _expected_estimate(window: Window) -> LocalEstimate:
    """Take the fit's last step on the counts that the model expects."""
    prediction = predict(window, window.theta)
    expected = probabilities(window, prediction, window.readout).clip(min=0)
    window = replace(window, counts=expected * window.shots[:, None])
    problem = Linearization(window, window.theta, window.readout, prediction, FINAL_OUTSIDE_STRINGS)
    # Windows are pooled by how their residuals correlate. A trace of noise, the same for the same
    # parity in every window, stands in for the shots that they will share.
    circuits, size = problem.window.circuits, expected.shape[1]
    noise = np.zeros((len(circuits), size))
    for subset in range(1, size):
        members = [q + 1 for place, q in enumerate(window.qubits) if subset >> place & 1]
        noise[:, subset] = np.random.default_rng(members).normal(size=circuits.max() + 1)[circuits]
    problem.residuals.values = 1e-4 * noise @ hadamard(size)
    return full_step(problem)[0]
