import io

import numpy as np
import pandas as pd
import pytest

from qiskit_lindblad_learning import learn
from qiskit_lindblad_learning.data.records import read_records
from tests.devices import compare, transmons
from tests.reference import simulate

GOOD = {"time": 1.0, "prep": "+0", "basis": "XZ", "counts": {"00": 4, "10": 1}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": -1}, r"records\[1\]\['time'\] must be zero or positive, got -1"),
        ({"time": np.inf}, "finite"),
        ({"time": "1 us"}, "must have a unit, as other times do"),
        ({"prep": "+q"}, r"letters \+ - r l 0 1, got '\+q'"),
        ({"prep": "0"}, "must have 2 letters"),
        ({"basis": "XW"}, "letters X Y Z I"),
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


RECORDS = [
    {**r, "time": round(r["time"] * 1e6, 2), "counts": {k: n for k, n in r["counts"].items() if n}}
    for r in simulate(transmons(2, 0), 0, span=3, shots=2000, num_times=3, num_settings=54)
]
SETTING = ("time", "prep", "basis")
LONG = pd.DataFrame(
    {**{key: r[key] for key in SETTING}, "outcome": outcome, "count": count}
    for r in RECORDS
    for outcome, count in r["counts"].items()
)


def content(records):
    """What was read, whatever the order of each record's outcomes."""
    found = []
    for r in read_records(records):
        values = 2 ** np.arange(len(r.prep)) @ np.unpackbits(r.bits, axis=1)
        found.append((r.time, *r.prep, *r.basis, *np.bincount(values, r.counts, 4), r.frame))
    return found


def each(key, change):
    return [{**r, key: change(r[key])} for r in RECORDS]


def outcomes(change):
    return each("counts", lambda counts: {change(k): n for k, n in counts.items()})


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(index=False, **options)), **options)


def with_memory(record, rng):
    shots = np.repeat(list(record["counts"]), list(record["counts"].values()))
    return {**record, "memory": (shots if rng is None else rng.permutation(shots)).tolist()}


SHARES = each("counts", lambda counts: {k: n / 2000 for k, n in counts.items()})
FORMS = {
    "a table of records": lambda: pd.DataFrame(RECORDS),
    "a table of records from CSV": lambda: through_csv(pd.DataFrame(RECORDS)),
    "a row for each outcome": lambda: LONG,
    "the same with 01 turned into 1": lambda: through_csv(LONG),
    "the same with decimal commas left as text": lambda: pd.read_csv(
        io.StringIO(LONG.to_csv(sep=";", decimal=",")), sep=";"
    ),
    "the same with an empty row": lambda: through_csv(LONG).reindex(range(-1, len(LONG))),
    "rows of probabilities": lambda: LONG.assign(count=LONG["count"] / 2000, shots=2000),
    "probabilities": lambda: [{**r, "shots": 2000} for r in SHARES],
    "lower-case bases": lambda: each("basis", str.lower),
    "+i and -i": lambda: each("prep", lambda p: p.replace("r", "+i").replace("l", "-i")),
    "outcomes as values": lambda: outcomes(lambda k: int(k, 2)),
    "outcomes as digits": lambda: outcomes(np.int64),
    "empty records": lambda: [{**GOOD, "counts": {}}, *RECORDS, {**GOOD, "counts": {"00": 0}}],
    "memory alone": lambda: [
        {k: v for k, v in with_memory(r, None).items() if k != "counts"} for r in RECORDS
    ],
    "the framework's data, out of order": lambda: [
        {"counts": r["counts"], "metadata": {"index": i, **{key: r[key] for key in SETTING}}}
        for i, r in enumerate(RECORDS)
    ][::-1],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read_alike(form):
    assert content(FORMS[form]()) == content(RECORDS)


def test_rows_in_any_order_lose_no_count():
    assert sorted(content(LONG.sort_values("outcome"))) == sorted(content(RECORDS))


def test_a_repeated_setting_stays_two_circuits():
    rows = [("0", 7), ("1", 3), ("0", 6), ("1", 4)]
    table = pd.DataFrame(rows, columns=["outcome", "count"]).assign(time=1, prep=0, basis="Z")
    assert [list(r.counts[:2]) for r in read_records(table)] == [[7, 3], [6, 4]]


def spreadsheet(separator=";", decimal=",", encoding="utf-8-sig", title="", thousands=""):
    table = LONG.assign(
        outcome=LONG.outcome.astype(int),
        count=[f"{n:,}".replace(",", thousands) for n in LONG["count"]],
        note="µs",
    ).rename(columns=str.title)
    text = table.to_csv(index=False, sep=separator, decimal=decimal, lineterminator="\r\n")
    return (title + text + separator * 5).encode(encoding)


@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"separator": ",", "decimal": "."},
        {"separator": ",", "encoding": "cp1252"},
        {"separator": "\t", "encoding": "utf-16"},
        {"title": "sep=;\r\nRun 7, Monday\r\n\r\n", "thousands": "."},
        {"decimal": ".", "thousands": ","},
    ],
)
def test_a_file_from_a_spreadsheet(saved, tmp_path):
    (tmp_path / "counts.csv").write_bytes(spreadsheet(**saved))
    assert content(tmp_path / "counts.csv") == content(RECORDS)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0;+;X;0;5\n1,500;+;X;0;5", r"line 3\['time'\] must be an unambiguous"),
        ("1,5;+;X;0;5\n2.5;+;X;0;5", r"line 3\['time'\].*like the rest"),
        ("1;+;X;0;", r"line 2\['count'\] must have a value"),
        ("1;+;X;0;5;7", "line 2 must have 5 cells"),
        ("1;1;XZ;00;5", "read as a number"),
        ("1;#NAME?;XZ;00;5", "or a formula"),
        ("1;+;X;0;5\n1;+;X;2;1", "leakage"),
        ("1;++;XX;0;50\n1;++;XX;11;40\n1;++;XX;12;1", "leakage"),
        ("1;++++;XXXX;1;5\n1;++++;XXXX;10;5", "unambiguous outcomes"),
    ],
)
def test_a_doubtful_file_is_refused_by_its_cause(rows, message, tmp_path):
    (tmp_path / "counts.csv").write_text(f"time;prep;basis;outcome;count\n{rows}")
    with pytest.raises(ValueError, match=message):
        learn(str(tmp_path / "counts.csv"))


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (SHARES, "add up to 1.*'shots'"),
        (each("counts", lambda c: {k: n / 20 for k, n in c.items()}), "add up to 100"),
        ([{**GOOD, "counts": {"00": 30.5}, "shots": 90}], "to 1 or to its 90 shots"),
        (outcomes(lambda k: k[::-1]), "bit order is reversed"),
        (LONG.assign(count=[n / 1000 if n > 999 else n for n in LONG["count"]]), "thousands"),
        ("nowhere.csv", "a CSV file, got 'nowhere.csv'"),
    ],
)
def test_counts_that_would_be_misread_are_refused(records, message):
    with pytest.raises(ValueError, match=message):
        learn(records)


def test_reversed_bits_show_without_a_time_zero():
    records = simulate(transmons(3, 0), 0, span=3, num_times=4, num_settings=36)[1::4]
    assert len(read_records(records)) == 36
    with pytest.raises(ValueError, match="reversed"):
        read_records({**r, "prep": r["prep"][::-1], "basis": r["basis"][::-1]} for r in records)


@pytest.mark.parametrize("copied", [RECORDS, RECORDS[20:50]])
def test_copies_are_left_out(copied):
    with pytest.warns(UserWarning, match=f"{len(copied)} records, from records.162. on, are cop"):
        assert content(RECORDS + copied) == content(RECORDS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shots", [1, 10, 100, 2000])
def test_counts_that_agree_by_chance_are_kept(shots):
    records = simulate(transmons(1, 0), 0, shots=shots, num_times=3)
    assert len(read_records(records)) == len(records)


def test_expected_counts_are_no_copies():
    halves = [{**GOOD, "counts": {"00": 5e5, "01": 5e5}, "time": t} for t in range(9)]
    assert len(read_records([*halves, *halves, {**GOOD, "counts": {"00": 99999.5}}])) == 19


def test_the_trend_is_the_sum_over_orthonormal_shapes():
    rng = np.random.default_rng(0)
    record = with_memory({**GOOD, "counts": {"00": 40, "01": 25, "10": 12}, "frame": 3}, rng)
    shapes, triangle = np.linalg.qr(np.vander(np.arange(77), 3, increasing=True))
    shapes = (shapes * np.sign(np.diag(triangle)))[:, 1:] * 77**0.5
    eigenvalues = [[1 - 2 * int(shot[place]) for shot in record["memory"]] for place in (1, 0)]
    for memory in (record["memory"], [hex(int(shot, 2)) for shot in record["memory"]]):
        (found,) = read_records([{**record, "memory": memory}])
        np.testing.assert_allclose(found.trend, eigenvalues @ shapes, atol=1e-9)
    assert found.frame == 3


def test_a_memory_that_is_not_the_order_measured_gives_no_trend():
    assert all(r.trend is None for r in read_records(with_memory(r, None) for r in RECORDS))
    with pytest.warns(UserWarning, match="does not add up"):
        assert read_records([{**GOOD, "memory": ["00"] * 5}])[0].trend is None
