import numpy as np
import pytest

from qiskit_lindblad_learning import learn
from tests.devices import compare, transmons
from tests.reference import simulate

GOOD = {"time": 1.0, "prep": "+0", "basis": "XZ", "counts": {"00": 4, "10": 1}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": -1}, r"records\[1\]\['time'\] must be zero or positive, got -1"),
        ({"time": np.inf}, "finite"),
        ({"time": "1 us"}, "number with no unit"),
        ({"prep": "+q"}, r"letters \+ - r l 0 1, got '\+q'"),
        ({"prep": "0"}, "must have 2 letters"),
        ({"basis": "XI"}, "letters X Y Z"),
        ({"counts": {"000": 3}}, "width 2 as outcomes, got '000'"),
        ({"counts": {"0": 3, "011": 1}}, "width 2"),
        ({"counts": {"02": 3}}, "leakage"),
        ({"counts": {4: 3}}, "bitstrings"),
        ({"counts": {"00": 9, "01": -1}}, "negative"),
        ({"counts": {"00": np.nan}}, "finite"),
    ],
)
def test_a_bad_record_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        learn([GOOD, {**GOOD, **change}])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"records": []}, "at least one record"),
        ({"records": GOOD}, "list of dictionaries"),
        ({"records": [{"time": 1}]}, "keys"),
        ({"locality": 0}, "locality must be an integer from 1 to 3, got 0"),
        ({"supports": [(0, 5)]}, r"qubits \[0, 1\], got \(0, 5\)"),
        ({"supports": "coupling"}, "needs a coupling map"),
        ({"qubits": [3]}, "must name the 2 qubits"),
        ({"method": "guess"}, "method must be one of"),
        ({"dealias": "threshold"}, "needs dissipative_degree"),
        ({"preparation_error": 0.7}, "preparation_error must be a probability"),
        ({"executor": 4}, "executor must be"),
        ({"max_time": 0.5}, "max_time must reach"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        learn(**{"records": [GOOD], **arguments})


@pytest.mark.parametrize("respell", [" ".join, lambda key: hex(int(key, 2))])
def test_keys_with_spaces_or_in_hexadecimal(respell):
    model = transmons(2, 0)
    records = simulate(model, 0, span=1, num_times=3)
    other = [{**r, "counts": {respell(k): n for k, n in r["counts"].items()}} for r in records]
    plain, respelled = (
        compare(learn(r, method="chebyshev").table, model) for r in (records, other)
    )
    assert plain.equals(respelled)
