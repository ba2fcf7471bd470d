"""The simulated devices of the accuracy and coverage benchmarks."""

from tests import devices

READOUT = (0.01, 0.02)


def _with_crosstalk(n, seed, zz):
    planted = devices.correlated_dephasing(0, 1) + devices.exchange(n - 2, n - 1)
    return devices.transmons(n, seed, zz) + planted


FAMILIES = {
    "weak ZZ": lambda n, seed: _with_crosstalk(n, seed, (2e3, 8e3)),
    "strong ZZ": lambda n, seed: _with_crosstalk(n, seed, (40e3, 90e3)),
    "Ising": devices.ising,
}
