"""One rate of false alarms, and the thresholds that follow from it.

Each kind of test may fire by chance in one run of a hundred. The more tests of a kind a run makes,
the higher their threshold. Where the count is not at hand it is that of a large device, so that a
qubit is judged alike however many others were measured with it.
"""

from scipy.special import ndtri

FALSE_ALARMS = 0.01

#: The qubits of a large device, and its coefficients.
QUBITS, TERMS = 156, 156 * 240


def threshold(num_tests: float, share: float = 1.0) -> float:
    """Return the z-score that pure noise passes in any of the tests at this ``share`` of the rate.

    >>> round(threshold(1), 2), round(threshold(QUBITS), 2), round(threshold(TERMS), 2)
    (2.58, 4.0, 5.15)
    """
    return float(-ndtri(share * FALSE_ALARMS / 2 / max(num_tests, 1)))


#: One value alone: it is worth a closer look.
SUSPECTED_Z = threshold(1)

#: The few values that are read side by side: one is told from zero, and has a reciprocal.
RESOLVED_Z = threshold(4)

#: A test that each qubit or each pair takes once.
QUBIT_Z = threshold(QUBITS)

#: A test of each of a qubit's ten or so derived rows.
ROW_Z = threshold(10 * QUBITS)

#: A test of every coefficient.
TERM_Z = threshold(TERMS)

#: A test of every coefficient of all pairs, coupled or not. What passes it is beyond doubt.
CERTAIN_Z = threshold(TERMS * QUBITS / 2)
