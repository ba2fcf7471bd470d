"""Result rows for the framework's table.

Adding rows one at a time takes quadratic time, 47 s for 10,000, and there is no public way to add
many. This module alone touches the private table, and falls back on the public way.
"""

import secrets
import uuid
from datetime import datetime

import numpy as np
import pandas as pd
from qiskit_experiments.database_service import Qubit
from qiskit_experiments.framework import AnalysisResultData, AnalysisResultTable, ExperimentData


def store_rows(table: pd.DataFrame, data: ExperimentData) -> list[AnalysisResultData]:
    """Put the rows into ``data`` at once, or return them for the framework to add."""
    rows = table.astype(object)
    qubit = {index: Qubit(index) for index in set().union(*table.components)}
    rows["components"] = [[qubit[index] for index in support] for support in table.components]
    # With auto_save, each row must also reach the database.
    if not data.auto_save and _store_at_once(rows, data):
        return []
    return [AnalysisResultData.from_table_element(**row) for row in rows.to_dict("records")]


def _store_at_once(rows: pd.DataFrame, data: ExperimentData) -> bool:
    present = getattr(data, "_analysis_results", None)
    if not isinstance(present, AnalysisResultTable) or not hasattr(present, "from_dataframe"):
        return False
    # Rows are indexed by the first 8 characters of their id, which random ones would repeat.
    numbers = np.random.default_rng(secrets.randbits(64)).choice(2**32, len(rows), replace=False)
    short = [f"{number:08x}" for number in numbers.tolist()]
    common = {
        "experiment": data.experiment_type,
        "experiment_id": data.experiment_id,
        "backend": data.backend_name,
        "run_time": data.running_time,
        "created_time": datetime.now().astimezone(),
    }
    columns = {name: rows[name].tolist() for name in rows}
    columns |= {name: [value] * len(rows) for name, value in common.items()}
    columns["result_id"] = [start + str(uuid.uuid4())[8:] for start in short]
    columns["tags"] = [[] for _ in short]
    frame = pd.DataFrame(columns, index=pd.Index(short, dtype=object), dtype=object)
    data._analysis_results = AnalysisResultTable.from_dataframe(frame)
    return True
