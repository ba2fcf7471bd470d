"""The rows of a result, in one form wherever they came from."""

from functools import cache
from typing import Any

import pandas as pd

from ...algebra.paulis import Support, parse

#: What tells a plain row from the others. Only a whole device's gates have a ``context``.
IDENTITY = ["name", "qubits", "context"]


def table_of(result: Any, name: str) -> pd.DataFrame:
    """Return the table of a ``LearningResult`` or an ``ExperimentData``; a table is its own."""
    if isinstance(result, pd.DataFrame):
        return result
    if hasattr(result, "analysis_results"):
        if (table := result.analysis_results(columns="all", dataframe=True)).empty:
            raise ValueError(f"{name} must have been analysed, got an ExperimentData without rows")
        return table
    if isinstance(table := getattr(result, "table", None), pd.DataFrame):
        return table
    raise ValueError(
        f"{name} must be a result table, a LearningResult or an ExperimentData, got a "
        f"{type(result).__name__}"
    )


def plain_rows(table: Any, name: str = "table", *, parts: bool = False) -> pd.DataFrame:
    """Return this package's rows, with ``qubits`` as tuples and ``number`` as plain values.

    Several ``parts`` of a whole device have the same rows in different units.
    """
    if (
        not isinstance(table, pd.DataFrame)
        or "significant" not in table
        or table.significant.isna().all()
    ):
        raise ValueError(
            f"{name} must be result.table or data.analysis_results(dataframe=True), got a "
            f"{type(table).__name__} without this package's rows"
        )
    if not parts and "part" in table and table.part.nunique() > 1:
        raise ValueError(
            f"{name} must hold one part of the device, got {[*table.part.dropna().unique()]}. Take "
            "one, as in table[table.part == 'idling']."
        )
    rows = table[table.significant.notna()].astype({"stderr": float, "stderr_imag": float})
    return rows.reset_index(drop=True).assign(
        qubits=[indices(components) for components in rows.components],
        number=[number_of(value) for value in rows.value],
        significant=rows.significant.to_numpy(bool),
        unit=rows.unit.fillna("").to_numpy(object),
        context=rows.context.fillna("").to_numpy(object) if "context" in rows else "",
    )


def check_one_run(rows: pd.DataFrame, name: str) -> None:
    """Refuse plain rows among which one repeats, as in a batch of layers."""
    if (repeated := rows.duplicated(IDENTITY)).any():
        row = rows[repeated].iloc[0]
        raise ValueError(
            f"{name} must hold one run, got {row['name']} on {list(row.qubits)} twice. Run a batch "
            "with flatten_results=False and take its child_data(), or split its table: "
            "data.analysis_results(columns='all', dataframe=True).groupby('created_time')."
        )


def indices(components: Any) -> Support:
    """Return a row's qubits as numbers."""
    return tuple(int(getattr(qubit, "index", qubit)) for qubit in components)


def number_of(value: Any) -> complex:
    """Return a row's value without its error."""
    return complex("nan" if value is None else getattr(value, "nominal_value", value))


def is_coefficient(names: pd.Series) -> pd.Series:
    """Whether each name is that of an h or a gamma."""
    return names.str.startswith(("h_", "gamma_"))


def is_mirror(name: str) -> bool:
    """Whether a row only repeats another: gamma_c_b is the conjugate of gamma_b_c."""
    kind, *labels = name.split("_")
    return kind == "gamma" and _order(labels[0]) > _order(labels[-1])


@cache
def _order(label: str) -> list[tuple[int, int]]:
    return list(parse(label).items())
