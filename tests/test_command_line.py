"""From files to a summary, a report and a table, as typed in a shell."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from qiskit_experiments.framework import ExperimentDecoder

from qiskit_lindblad_learning import learning
from qiskit_lindblad_learning.__main__ import main
from tests import scans


@pytest.fixture
def folder(tmp_path, monkeypatch):
    table = scans.ramsey_and_t1()
    table[:21].to_csv(tmp_path / "t1.csv", index=False)
    table[21:].to_excel(tmp_path / "ramsey.xlsx", index=False)
    (tmp_path / "broken.csv").write_text("time,prep,basis,n0,n1\n1,+,X,5,5\n2,+,X,five,5\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(line, capsys):
    try:
        status = main(line.split())
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def assert_right(row, true):
    assert row.quality == "good"
    assert abs(row.value - true) < 4.5 * row.stderr < 0.25 * true


def test_several_files_give_a_summary_a_report_a_table_and_the_result(folder, capsys):
    line = "t1.csv --terms idle ramsey.xlsx --qubits 7 --title <run> "
    status, out, err = run(line + "--report a.html --table a.csv --save a.json", capsys)
    assert (status, err) == (0, "Wrote a.csv, a.json, a.html\n")
    rows = pd.read_csv("a.csv", index_col="name")
    for name, true in {"T1": scans.T1, "T2": scans.T2, "detuning": scans.DETUNING}.items():
        assert_right(rows.loc[name], true)
    assert set(rows.qubits) == {"Q7"}
    assert out == f"{json.loads((folder / 'a.json').read_text(), cls=ExperimentDecoder)}\n"
    assert "&lt;run&gt;" in (folder / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "layer",
    [
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[1]; x q[0];',
        'OPENQASM 3.0; include "stdgates.inc"; qubit[1] q; x q[0];',
    ],
)
def test_a_layer_comes_as_openqasm(layer, folder, capsys):
    pytest.importorskip("qiskit_qasm3_import" if "3.0" in layer else "qiskit")
    scans.repeated_x().to_csv("x.csv", index=False)
    (folder / "x.qasm").write_text(layer)
    status, _, err = run("x.csv --layer x.qasm --terms pauli --table rows.xlsx -q", capsys)
    assert (status, err) == (0, "")
    assert_right(pd.read_excel("rows.xlsx", index_col="name").loc["h_X0"], scans.OVERROTATION / 2)


def test_a_warning_takes_one_line(folder, capsys):
    scans.ramsey_and_t1()[:21].assign(echo=1).to_csv("echo.csv", index=False)
    status, out, err = run("echo.csv --terms idle", capsys)
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("warning: the columns ['echo'] of echo.csv")
    assert "T1" in out


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("absent.csv", 1, "'absent.csv', which does not exist"),
        ("t1.csv broken.csv", 1, "broken.csv line 3['n0'] must be a number"),
        ("t1.csv --terms idel", 1, "got 'idel'"),
        ("t1.csv --layer absent.qasm", 1, "absent.qasm: No such file"),
        ("t1.csv --layer broken.csv", 1, "--layer must be a circuit in OpenQASM"),
        ("t1.csv --report absent/a.html", 1, "a folder that exists"),
        ("t1.csv --table rows.ods", 1, "--table must end in"),
        ("t1.csv --table ./t1.csv", 1, "given twice"),
        ("t1.csv --save a --report a", 1, "given twice"),
        ("--table broken.csv t1.csv", 1, "holds counts"),
        ("--report ramsey.xlsx", 1, "holds counts"),
        ("t1.csv --coupling 0,1", 2, "must be like 0-1,1-2"),
        ("t1.csv --reprot a.html", 2, "--reprot"),
        ("--terms idle", 2, "need a file of counts"),
    ],
)
def test_an_error_takes_one_line_and_changes_no_file(line, status, cause, folder, capsys):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    found, out, err = run(line, capsys)
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert err.startswith("error: ")
    assert cause in err
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_a_breakdown_has_a_traceback_only_if_asked(folder, capsys, monkeypatch):
    monkeypatch.setattr(learning, "fit", lambda *_: 1 / 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    status, _, err = run("t1.csv", capsys)
    assert status == 1
    assert err.startswith("Learning from t1.csv ...\nerror: the analysis broke down (ZeroDivision")
    with pytest.raises(ZeroDivisionError):
        main(["t1.csv", "--debug"])


@pytest.mark.parametrize(("argument", "status"), [("--help", 0), ("--nonsense", 2)])
def test_the_module_runs_and_answers_without_loading_numpy(argument, status):
    command = [sys.executable, "-X", "importtime", "-m", "qiskit_lindblad_learning", argument]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "--report FILE" in done.stdout) == (status, not status)
    assert "numpy" not in done.stderr


def test_the_demonstration_learns_what_it_plants(capsys):
    status, out, _ = run("", capsys)
    title, table, _ = out.split("\n\n")
    rows = [line.split() for line in table.splitlines()[1:]]
    assert (status, "simulated" in title, "(bad)" in table) == (0, True, False)
    assert [[row[0] for row in rows].count(name) for name in ("T1", "T2", "zz")] == [3, 3, 2]
    planted, learned, error = np.array([row[2:5] for row in rows], float).T
    assert np.all(np.abs(planted - learned) < 4.5 * error)
    assert np.all(error < 0.2 * np.abs(planted))
