"""The experiment and its analysis, for qiskit-experiments."""
