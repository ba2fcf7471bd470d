"""What ``learn`` returns."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ...model.lindbladian import Lindbladian
from ...model.paulis import Support
from ...model.supports import largest
from ..combine.recovery import Evidence, Recovery
from ..data.dataset import Dataset
from ..options import Options
from ..regions import verdicts
from ..regions.local import LocalEstimate
from .sparse_model import sparse_model
from .summary import Summary, summarize
from .table import result_table


class LearningResult:
    """The rows, the model and the summary of one analysis. It prints as its summary."""

    #: One row for each coefficient, derived quantity and fitted region.
    table: pd.DataFrame
    #: The significant terms, completely positive.
    lindbladian: Lindbladian
    #: What was found, in words.
    summary: Summary

    def __init__(
        self,
        recovery: Recovery,
        data: Dataset | None,
        stated: Mapping[int, float],
        time_unit: str,
        notes: Sequence[str] = (),
    ):
        time_scale = 1.0 if data is None else data.time_scale
        self.lindbladian, unphysical = sparse_model(recovery, time_scale)
        recovery.distrust(unphysical, verdicts.NOT_POSITIVE)
        self.table = result_table(recovery, time_scale, time_unit)
        self.summary = summarize(self.table, notes)
        self._data, self._preparation_error = data, stated

    def __repr__(self) -> str:
        return repr(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()


def failed_result(supports: list[Support], reason: str, time_unit: str) -> LearningResult:
    """Return every row as unknown and bad."""
    estimates = [LocalEstimate.missing(region, reason) for region in largest(supports)]
    fits = {estimate.qubits: (estimate.chi_square, reason) for estimate in estimates}
    return LearningResult(
        Recovery(Evidence(supports, estimates, 1.0, fits), Options(), {}), None, {}, time_unit
    )


def failure(error: Exception) -> str:
    """Return the reason to give for an analysis that raised."""
    return verdicts.failed(error)
