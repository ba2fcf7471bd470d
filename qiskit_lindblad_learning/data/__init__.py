"""From records to the counts of a few qubits."""
