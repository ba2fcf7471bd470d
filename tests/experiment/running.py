"""Running an experiment to its rows."""

from qiskit_lindblad_learning import LindbladianLearningExperiment


def experiment_on(qubits, backend=None, **options):
    """A seeded experiment without figures."""
    experiment = LindbladianLearningExperiment(qubits, backend, **{"seed": 0, **options})
    experiment.analysis.set_options(plot=False)
    return experiment


def rows_of(data):
    data.block_for_results()
    assert not data.errors()
    return data.analysis_results(dataframe=True)
