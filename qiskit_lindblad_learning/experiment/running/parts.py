"""Splitting a run that holds several families of circuits."""

from qiskit_experiments.framework import ExperimentData

from ...data.runs import labels_of
from ...data.stored_design import KEY, design_of


def part_of(data: ExperimentData, number: int) -> ExperimentData:
    """Return one part of a larger run, as the data of a run of that part alone."""
    results = data.data()
    own = [
        {**datum, "metadata": label}
        for datum, label in zip(results, labels_of(data, results))
        if label.get("part") == number
    ]
    # A job without results may have been this part's.
    others = {datum.get("job_id") for datum in results} - {datum.get("job_id") for datum in own}
    part = ExperimentData(job_ids=[job for job in data.job_ids if job not in others])
    design = design_of(data.metadata)["parts"][number]
    part.metadata.update({"physical_qubits": data.metadata["physical_qubits"], KEY: design})
    part.add_data(own)
    return part
