"""What ``learn`` returns."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..algebra import checks
from ..algebra.paulis import Support
from ..algebra.supports import largest
from ..dynamics.program import Program
from ..inference.combine.recovery import Evidence, Recovery
from ..inference.regions.freedom import Freedom
from ..inference.regions.local import LocalEstimate
from ..inference.regions.verdicts import Kind, Verdict
from ..model.lindbladian import Lindbladian
from .models.draws import Drawer
from .models.open_terms import open_changes
from .models.sparse_model import sparse_model
from .rows.table import blaming_the_misfit, by_name, result_rows, result_table
from .words.departures import departure_lines
from .words.summary import Summary, summarize

# This many give an error bar to 0.2% of itself, and take minutes.
_MAX_DRAWS = 100_000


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
        self._recovery, self._time_scale = recovery, time_scale
        self.lindbladian, unphysical = sparse_model(recovery, time_scale)
        recovery = recovery.doubting(unphysical, Verdict(Kind.NOT_POSITIVE))
        found = recovery.coefficients(dealias, dissipative_degree)
        self.lindbladian = self.lindbladian._left_open(open_changes(recovery, found, time_scale))
        rows = result_rows(recovery, found, time_scale)
        if any(estimate.misfit for estimate in recovery.evidence.estimates):
            plain = recovery.without_misfit()
            before = result_rows(plain, plain.coefficients(dealias, dissipative_degree), time_scale)
            rows = blaming_the_misfit(rows, by_name(before))
            notes = [*notes, *departure_lines(recovery, by_name(rows), by_name(before), time_scale)]
        self.table = result_table(recovery, rows)
        self.summary = summarize(self.table, notes, recovery, time_scale)

    def draw(
        self, count: int = 100, seed: int | None = None, *, terms: Sequence[str] = ()
    ) -> list[Lindbladian]:
        """Return completely positive models that scatter as far as the data allows.

        The spread of any prediction over them is its error bar. They vary in the whole Hamiltonian,
        each qubit's own dissipator and slow noise, and the other terms of ``lindbladian``.

        Args:
            count: The number of models, at most 100,000.
            seed: Makes them repeatable.
            terms: Further rows to vary though they were not significant, such as ``"gamma_Z0_Z1"``.
        """
        count = checks.integer("count", count, 1, _MAX_DRAWS)
        rng = np.random.default_rng(None if seed is None else checks.integer("seed", seed, 0))
        rows = self.table[self.table.name.str.match("h_|gamma_")]
        terms = [terms] if isinstance(terms, str) else list(checks.shallow("terms", terms))
        if unknown := sorted(set(map(str, terms)) - set(rows.name)):
            raise ValueError(f"terms must name coefficients of the table, got {unknown}")
        if not np.isfinite(rows.stderr).any():
            raise ValueError(f"no models can be drawn, since {rows.reason.iloc[0]}")
        if doubted := sorted({q for on in rows.components[rows.quality != "good"] for q in on}):
            warnings.warn(
                f"some coefficients on the qubits {doubted} are not good, and the spread of the "
                "draws is no error bar there. See the table's column 'reason'.",
                stacklevel=2,
            )
        return Drawer(self._recovery, self.lindbladian, terms, self._time_scale).draw(count, rng)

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
    return LearningResult(
        Recovery(evidence, Program(time_unit=time_unit, from_experiment=True), Freedom())
    )


def failure(error: Exception) -> str:
    """Describe an exception for :func:`failed_result`."""
    return f"the data could not be analysed ({type(error).__name__}: {error})."
