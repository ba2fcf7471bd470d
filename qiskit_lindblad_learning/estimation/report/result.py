"""What ``learn`` returns."""

from collections.abc import Sequence

import pandas as pd

from ...model.lindbladian import Lindbladian
from ...model.paulis import Support
from ...model.supports import largest
from ..combine.recovery import Evidence, Recovery
from ..data.protocol import Protocol
from ..regions.freedom import Freedom
from ..regions.local import LocalEstimate
from ..regions.verdicts import Kind, Verdict
from .sparse_model import sparse_model
from .summary import Summary, summarize
from .table import result_table


class LearningResult:
    """The rows, the model and the summary of one analysis. It prints as its summary."""

    #: One row for each coefficient, derived quantity and fitted region.
    table: pd.DataFrame
    #: The significant terms, completely positive, and the slow noise that was resolved.
    lindbladian: Lindbladian
    #: What was found, in words.
    summary: Summary

    def __init__(
        self,
        recovery: Recovery,
        dealias: str = "dense",
        dissipative_degree: int | None = None,
        notes: Sequence[str] = (),
    ):
        self._model = recovery.evidence.model
        time_scale = 1.0 if self._model is None else self._model.data.time_scale
        self.lindbladian, unphysical = sparse_model(recovery, time_scale)
        recovery = recovery.doubting(unphysical, Verdict(Kind.NOT_POSITIVE))
        found = recovery.coefficients(dealias, dissipative_degree)
        self.table = result_table(recovery, found, time_scale)
        gates = recovery.protocol.gates
        self.summary = summarize(
            self.table, notes, None if gates is None else (self.lindbladian, gates)
        )

    def __repr__(self) -> str:
        return repr(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()


def failed_result(supports: list[Support], detail: str, time_unit: str) -> LearningResult:
    """Return every row as unknown and bad, for an analysis that raised."""
    verdict = Verdict(Kind.CRASHED, detail=detail)
    estimates = [LocalEstimate.missing(region, verdict) for region in largest(supports)]
    fits = {estimate.qubits: (estimate.chi_square, verdict) for estimate in estimates}
    evidence = Evidence(supports, estimates, 1.0, fits)
    return LearningResult(Recovery(evidence, Protocol(time_unit, True), Freedom()))


def failure(error: Exception) -> str:
    """Describe an exception for :func:`failed_result`."""
    return f"the data could not be analysed ({type(error).__name__}: {error})."
