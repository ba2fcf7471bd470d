"""The simulator and Aer noise models."""
