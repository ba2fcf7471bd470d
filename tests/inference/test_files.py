"""The same scans, in the layouts and files that people save them in."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from qiskit_lindblad_learning.data.forms import entries_of
from qiskit_lindblad_learning.data.records import read_records

pytestmark = pytest.mark.filterwarnings("error")

SHOTS = 2000
WIDE = pd.DataFrame(
    {"time": time, "prep": prep, "basis": basis}
    for prep, basis, span in [("+", "X", 40e-6), ("+", "Y", 40e-6), ("1", "Z", 83e-6)]
    for time in np.linspace(0, span, 50)
).assign(n1=np.random.default_rng(0).integers(1, SHOTS, 150))
WIDE.loc[[3, 60], "n1"] = 0, SHOTS
WIDE.insert(3, "n0", SHOTS - WIDE.n1)
LABELS, US = WIDE[["time", "prep", "basis"]], WIDE.assign(time=WIDE.time * 1e6)
LONG = pd.DataFrame(
    {"time": r.time, "prep": r.prep, "basis": r.basis, "outcome": outcome, "count": count}
    for r in WIDE.itertuples()
    for outcome, count in (("0", r.n0), ("1", r.n1))
)


def read(records):
    rows = []
    for r in read_records(records):
        ones = np.unpackbits(r.bits[0]) @ r.counts
        rows.append((r.time, "+-rl01"[r.prep[0]], "XYZ"[r.basis[0]], r.counts.sum() - ones, ones))
    return pd.DataFrame(rows, columns=WIDE.columns)


def assert_same(records, expected=WIDE, atol=1e-15):
    pd.testing.assert_frame_equal(read(records), expected, check_dtype=False, rtol=1e-9, atol=atol)


def text(table, header=None, **options):
    return (header or "") + table.to_csv(index=False, header=not header, **options)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="run.csv"):
        (path := tmp_path / name).write_bytes(content.encode() if type(content) is str else content)
        return path

    return save


TIMES = ["time (us)", "Time [µs]", "time_us", "Delay/μs", "t in microseconds", "wait time (usec)"]
TIMES += ["timeUs", "Ramsey delay {microsec}"]
TITLES = ["time: us", "Delay [us], 2000 shots", "pulse time (ns): 40, T1\ntimes are in us"]
TITLES += ["pulse time (ns),40,,,\nunit,us,,,"]
FILES = {
    **{label: text(US.rename(columns={"time": label})) for label in TIMES},
    **{title: f"{title}\n{text(US)}" for title in TITLES},
    "a micro sign from Windows": text(US, "time (µs),prep,basis,n0,n1\n").encode("cp1252"),
    "a row of units": text(US, "time,prep,basis,n0,n1\n[us],,,counts,counts\n"),
    "the same behind #": text(US, "# time prep basis n0 n1\n# us - - - -\n", sep=" "),
    "a column of units": text(US.assign(unit="us")),
    "a unit in the title": text(US, "# Ramsey, time in us\ntime,prep,basis,n0,n1\n"),
    "a unit in each cell": text(US.assign(time=[f"{t} us" for t in US.time])),
    "spaces": text(US, "# time (us)  prep basis n0 n1\n", sep=" ").replace(" ", "   "),
    "NumPy's header over commas": text(WIDE, "# time prep basis n0 n1\n"),
    "comments and totals": text(WIDE) + "# the fridge warmed up, in part\nTotal,,,5,6\n",
    "an index": WIDE.to_csv(),
    "outcomes as names": text(WIDE, "Delay,State,Axis,0,1\n"),
    "g and e": text(WIDE, "tau,Initial state,Measurement basis,N(g),N(e)\n"),
    "blank zeros": text(WIDE).replace(",0,", ",,").replace(",0\n", ",\n"),
    "p1": text(LABELS.assign(p1=WIDE.n1 / SHOTS, shots=SHOTS)),
    "p0 and grouped shots": text(LABELS.assign(P_0=WIDE.n0 / SHOTS, Nshots="2,000")),
    "percent": text(LABELS.assign(**{"P(1) [%]": WIDE.n1 / 20}, shots=SHOTS)),
    "n1 beside shots": text(LABELS.assign(n1=WIDE.n1, shots=SHOTS)),
    "counts and their share": text(WIDE.assign(p1=WIDE.n1 / SHOTS, shots=SHOTS)),
    "the rows of outcome 1": text(LONG[LONG.outcome == "1"].assign(shots=SHOTS)),
    "rows without the zeros": text(LONG[LONG["count"] > 0].assign(shots=SHOTS)),
    "rows by outcome": text(LONG.sort_values("outcome", kind="stable").assign(shots=SHOTS)),
    "shots as the count": text(LONG.rename(columns={"count": "shots"})),
    "kets": text(WIDE.assign(prep=WIDE.prep.map({"+": "|+>", "1": "e"}))),
    "JSON": json.dumps(WIDE.to_dict("records")),
    "JSON behind a comment": "// run 7\n" + json.dumps(WIDE.to_dict("records"), indent=1),
    "flattened JSON": text(WIDE, "time,prep,basis,counts.0,counts.1\n"),
    "full-width digits": text(WIDE).replace("0.0", "\uff10\uff0e\uff10"),
    "JSON lines": "\n".join(map(json.dumps, LONG.to_dict("records"))),
}


@pytest.mark.parametrize("layout", FILES)
def test_every_layout_is_read_alike(layout, saved):
    assert_same(saved(FILES[layout]))


@pytest.mark.parametrize(
    "records",
    [
        US.rename(columns={"time": "time_us", "n0": 0, "n1": 1}).set_index("time_us"),
        pd.read_csv(io.StringIO(FILES["a row of units"])),
        pd.read_csv(io.StringIO(text(US, "time,prep,basis,n0,n1\nus,,,,\n")), header=[0, 1]),
        [WIDE[:70], LONG[140:]],
        [
            {"time": r.time, "prep": r.prep, "basis": r.basis, "counts": {1: r.n1}, "shots": SHOTS}
            for r in WIDE.itertuples()
        ],
    ],
)
def test_the_same_layouts_in_memory(records):
    assert_same(records)


def test_a_sure_outcome_among_probabilities_has_all_the_shots():
    shares = [{"0": n0 / SHOTS, "1": n1 / SHOTS} for n0, n1 in zip(WIDE.n0, WIDE.n1)]
    counts = [{outcome: p for outcome, p in each.items() if p} for each in shares]
    assert_same(LABELS.assign(counts=counts, shots=SHOTS))


def test_a_workbook_with_notes_and_a_sheet_for_each_scan(tmp_path):
    table = US.rename(columns={"time": "Time (µs)"})
    with pd.ExcelWriter(path := tmp_path / "run.xlsx") as book:
        pd.DataFrame(["Cooldown 7"]).to_excel(book, sheet_name="notes")
        table[:100].to_excel(book, sheet_name="Ramsey", startrow=2, startcol=1, index=False)
        table[100:].assign(prep=1).to_excel(book, sheet_name="T1", index=False)
    assert_same(path)
    table.assign(n1=-table.n1).to_excel(path, sheet_name="T1", index=False)
    with pytest.raises(ValueError, match=r"run.xlsx sheet 'T1' row 2\['n1'\] must be zero or"):
        read(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match=r"must be an \.xlsx workbook"):
        read(path)


def test_several_files_each_have_their_own_layout(saved, tmp_path):
    first = saved(text(US[:100], "time (us);prep;basis;n0;n1\n", sep=";", decimal=","), "a.csv")
    second = saved(text(LONG[200:].rename(columns={"time": "time_s"})), "b.csv")
    assert_same([first, str(second)])
    assert_same(str(tmp_path / "*.csv"))
    with pytest.raises(ValueError, match="each file once"):
        read([first, first])
    with pytest.warns(UserWarning, match="c.csv does not"):
        read([first, saved(text(LONG[200:]), "c.csv")])
    with pytest.warns(UserWarning, match="d.csv repeats circuits of b.csv.*'qubit'"):
        read([second, saved(text(WIDE[100:], "time_s,prep,basis,n1,n0\n"), "d.csv")])


def test_times_go_to_the_unit_asked_for(saved):
    found = entries_of(saved(FILES["time (us)"]), "ns").values()
    np.testing.assert_allclose([entry["time"] for entry in found], WIDE.time * 1e9)


def test_depths_frames_and_qubits_are_handed_on(saved):
    path = saved("Qubit,depth,frame,prep,basis,n0,n1\nQ3,4,1,+,X,7,3\nq5,4,0,+,X,6,4\n")
    found = [(e["qubit"], e["time"], e["frame"]) for e in entries_of(path, "layer").values()]
    assert found == [(3, 4, 1), (5, 4, 0)]
    with pytest.raises(ValueError, match="counts gates, which is no time in s"):
        entries_of(path)
    with pytest.raises(ValueError, match="With a layer, give the number of repeats"):
        entries_of(saved(FILES["time (us)"]), "layer")


@pytest.mark.parametrize("names", ["00,01,10,11", "0,1,10,11", "n0,n1,n2,n3"])
def test_a_column_for_each_outcome_of_two_qubits(names, saved):
    (record,) = read_records(saved(f"time,prep,basis,{names}\n1,++,XX,1,2,4,8"))
    assert list(np.unpackbits(record.bits, axis=1) @ record.counts) == [2 + 8, 4 + 8]


@pytest.mark.parametrize(("form", "share"), [("{:.2E}", 0.2), ("{:.6f}", 0.1)])
def test_rounded_times_get_their_steps_back(form, share, saved):
    rounded = WIDE.time.map(form.format)
    with pytest.warns(UserWarning, match="steps were restored"):
        found = read(saved(text(WIDE.assign(time=rounded))))
    before = (rounded.astype(float) - WIDE.time).abs().max()
    assert (found.time - WIDE.time).abs().max() < share * before


@pytest.mark.parametrize(
    "times",
    [
        np.geomspace(1e-7, 1e-4, 150).round(9),
        np.tile(np.linspace(0, 1000, 50).round(), 3),
        np.repeat(np.arange(75), 2) / 10,
    ],
)
def test_times_that_may_have_run_as_written_stay(times):
    assert_same(WIDE.assign(time=times), WIDE.assign(time=times), atol=0)


def test_coarse_times_stay_with_a_warning():
    table = WIDE[100:].assign(time=WIDE.time.round(6)).reset_index(drop=True)
    with pytest.warns(UserWarning, match="rounded to 1e-06, and were taken as written"):
        assert_same(table, table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (WIDE.assign(echo=True), r"columns \['echo'\] of records were not read"),
        (WIDE.assign(wait=3), r"columns \['wait'\]"),
        (
            pd.concat([WIDE.assign(amplitude=1), WIDE.assign(amplitude=2, n0=7)]),
            "differ only in 'amplitude'",
        ),
        (WIDE.assign(shots=3000), "150 circuits do not add up to their 'shots'"),
    ],
)
def test_nothing_is_ignored_without_a_word(table, message):
    with pytest.warns(UserWarning, match=message):
        assert len(read(table)) == len(table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,prep,n0,n1\n1,+,5,6", "run.csv must have the columns.*without basis"),
        ("time,prep,basis,count,shots\n1,+,X,5,9", r"line 2\['count'\].*name the column n0 or n1"),
        ("time,prep,basis,n1\n1,+,X,5", "line 2 must have the counts of every outcome"),
        ("time,prep,basis,outcome,count\n1,+,X,1,5\n2,+,X,1,6", "beside its 'shots'"),
        ("time,prep,basis,n11,shots\n1,++,XX,5,9", "only those of .'11'"),
        ("time,prep,basis,n0,n1,n2\n1,+++,XXX,5,6,7", "width 3"),
        ("time,prep,basis,n1,N\n1,+,X,12,9", r"line 2\['N'\] must be at least its count 12"),
        ("time,prep,basis,p1\n1,+,X,0.5", "must have its 'shots' beside 'p1'"),
        ("time,prep,basis,Pe,shots\n1,+,X,48,100", r"line 2\['Pe'\] must be a probability"),
        ("time,prep,basis,p0,p1,shots\n1,+,X,0.5,0.6,100", "add up to 1"),
        ("time,prep,basis,n0,n1\n1,+,X,5,5\n2,+,X,6,", r"line 3\['n1'\] must have a value"),
        ("time,prep,basis,outcome,count\n1,+,X,0,5\n1,+,X,up,5", r"line 3\['outcome'\]"),
        ("time (dt),prep,basis,n0,n1\n1,+,X,5,6", "converts to 's', got 'dt'"),
        ("time (us),prep,basis,n0,n1\nns,,,,\n1,+,X,5,6", "got both us and ns"),
        ("delay,tau,prep,basis,n0,n1\n1,2,+,X,5,6", "one column for the time"),
        ("time prep basis n0 n1\n1 + 5 6", "line 2 must have 5 cells, got 4"),
        ("qubit,time,prep,basis,n0,n1\n3,1,+,X,5,6\n,2,+,X,5,6", r"line 3\['qubit'\]"),
        ("q,time,prep,basis,n0,n1\nAlice,1,+,X,5,6", "index of one qubit"),
        ("time;prep;basis;p1;shots\n2.5e-6;+;X;0,25;2.000", r"2\['shots'\] must be an unambiguous"),
        ("1,+,X,5,6", "a line that names the columns"),
    ],
)
def test_what_is_ambiguous_is_refused_in_the_files_terms(content, message, saved):
    with pytest.raises(ValueError, match=message):
        read(saved(content))


def test_a_row_without_counts_is_left_out_with_a_warning(saved):
    path = saved("time,prep,basis,p1,shots\n1,+,X,0.5,100\n2,+,X,,100\n3,+,X,0.2,100")
    with pytest.warns(UserWarning, match="run.csv line 3 has no counts"):
        assert list(read(path).time) == [1, 3]
