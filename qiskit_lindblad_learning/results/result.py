"""What ``learn`` returns."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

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
from ..model.storage import check_version, stamped
from .models.draws import Drawer
from .models.open_terms import open_changes
from .models.sparse_model import sparse_model
from .packing import pack, unpack
from .rows.measurements import unerased
from .rows.table import blaming_the_misfit, by_name, result_rows, result_table
from .table_files import save_table
from .words.departures import departure_lines
from .words.summary import Summary, summarize

# This many give an error bar to 0.2% of itself, and take minutes.
_MAX_DRAWS = 100_000


class LearningResult:
    """The rows, the model and the summary of one analysis. It prints as its summary.

    ``json.dumps(result, cls=ExperimentEncoder)`` saves all of it.
    """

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
        rows = unerased(self.table[self.table.name.str.match("h_|gamma_")])
        terms = [terms] if isinstance(terms, str) else list(checks.shallow("terms", terms))
        if unknown := sorted(set(map(str, terms)) - set(rows.name)):
            raise ValueError(f"terms must name coefficients of the table, got {unknown}")
        if not hasattr(self, "_recovery"):
            raise ValueError("no models can be drawn, since this result was loaded without its fit")
        if not np.isfinite(rows.stderr).any():
            raise ValueError(f"no models can be drawn, since {rows.reason.iloc[0]}")
        if doubted := sorted({q for on in rows.components[rows.quality != "good"] for q in on}):
            warnings.warn(
                f"some coefficients on the qubits {doubted} are not good, and the spread of the "
                "draws is no error bar there. See the table's column 'reason'.",
                stacklevel=2,
            )
        return Drawer(self._recovery, self.lindbladian, terms, self._time_scale).draw(count, rng)

    def save_table(self, path: str | PathLike[str]) -> None:
        """Write the rows as plain numbers and text, for a spreadsheet or another program.

        Args:
            path: A file that ends in ``.csv``, ``.tsv``, ``.txt`` or ``.xlsx``. One that exists is
                replaced.
        """
        save_table(self.table, path)

    def __json_encode__(self) -> dict[str, Any]:
        rest = dict(vars(self))
        table, lindbladian, summary = map(rest.pop, ("table", "lindbladian", "summary"))
        # The pooling is quickly done again, and its maps are as large as all else.
        if recovery := rest.pop("_recovery", None):
            rest["_recovery"] = recovery.evidence, recovery.program, recovery.freedom
        return stamped(
            table=pack(table),
            lindbladian=lindbladian.__json_encode__(),
            summary=summary.__json_encode__(),
            fit=pack(rest),
        )

    @classmethod
    def __json_decode__(cls, value: Mapping[str, Any]) -> "LearningResult":
        if not value:
            raise ValueError(
                "this result is empty, since an earlier release saved none of it. Learn it again."
            )
        check_version("this result", value)
        result = cls.__new__(cls)
        try:
            rest = unpack(value["fit"])
            if "_recovery" in rest:
                rest["_recovery"] = Recovery(*rest["_recovery"])
        except ValueError as error:
            warnings.warn(
                f"the fit behind this result could not be loaded: {error}. Its rows, model and "
                "summary are whole. For draw and plot_evolution, learn it again.",
                stacklevel=2,
            )
            rest = {"_model": None}
        vars(result).update(rest)
        result.table = unpack(value["table"])
        result.lindbladian = Lindbladian.__json_decode__(value["lindbladian"])
        result.summary = Summary.__json_decode__(value["summary"])
        return result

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
