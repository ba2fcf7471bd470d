"""What learn returns, saved whole or as a plain table.

``python -m tests.results.test_saved_results`` writes the saved file of the current format.
"""

import copy
import csv
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from qiskit import QuantumCircuit
from qiskit_experiments.framework import ExperimentDecoder, ExperimentEncoder

from qiskit_lindblad_learning import compare, learn
from qiskit_lindblad_learning.dynamics.program import Gate, Program
from qiskit_lindblad_learning.inference.forward.prediction import Prediction
from qiskit_lindblad_learning.inference.regions.verdicts import Kind, Verdict
from qiskit_lindblad_learning.model.storage import FORMAT_VERSION
from qiskit_lindblad_learning.results.packing import pack, unpack
from qiskit_lindblad_learning.results.result import LearningResult, failed_result
from qiskit_lindblad_learning.visualization import plot_evolution
from tests import scans

DATA = Path(__file__).parents[1] / "data"


def idling():
    return learn(scans.ramsey_and_t1(), terms="idle", qubits=[4])


def gate():
    (layer := QuantumCircuit(1)).x(0)
    return learn(scans.repeated_x(), layer=layer)


@pytest.fixture(scope="module")
def results():
    return {"idling": idling(), "gate": gate()}


def reloaded(result):
    text = json.dumps(result, cls=ExperimentEncoder, allow_nan=False)
    return json.loads(text, cls=ExperimentDecoder)


def assert_same_words_and_rows(loaded, result):
    assert (loaded.summary, loaded.lindbladian) == (result.summary, result.lindbladian)
    tables = (each.table.assign(value=each.table.value.map(repr)) for each in (loaded, result))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def curves(result):
    lines = [line.get_xydata() for axes in plot_evolution(result).axes for line in axes.lines]
    return np.vstack([np.zeros((0, 2)), *lines])


@pytest.mark.parametrize("kind", ["idling", "gate"])
def test_a_loaded_result_does_all_that_it_did(kind, results, monkeypatch):
    result = results[kind]
    with monkeypatch.context() as patch:
        patch.setattr(Prediction, "__init__", lambda *_, **__: pytest.fail("it was fitted again"))
        loaded = reloaded(reloaded(result))
    assert_same_words_and_rows(loaded, result)
    assert loaded.draw(3, seed=1) == result.draw(3, seed=1)
    assert len(curves(result)) > 100
    np.testing.assert_array_equal(curves(loaded), curves(result))
    assert compare(result, loaded).to_csv() == compare(result, result).to_csv()


def test_a_result_without_a_fit_is_saved_too():
    result = failed_result([(0,), (1,), (0, 1)], "nothing came.", "s")
    assert_same_words_and_rows(reloaded(result), result)


@pytest.mark.parametrize("path", sorted(DATA.glob("result_*.json")), ids=lambda path: path.name)
@pytest.mark.filterwarnings("error:the fit behind")
def test_a_result_that_was_saved_earlier_still_works(path):
    loaded = json.loads(path.read_text(), cls=ExperimentDecoder)
    t1 = loaded.table.set_index("name").value["T1"]
    assert abs(t1.n - scans.T1) < 4.5 * t1.s
    left = [model.expectation("Z4", "1", scans.T1) for model in loaded.draw(20, seed=1)]
    assert np.mean(left) == pytest.approx(1 - 2 / np.e, abs=0.05)
    assert 0.001 < np.std(left) < 0.05
    assert len(curves(loaded)) > 100


def test_a_fit_that_cannot_be_loaded_costs_no_row(results):
    stored = results["idling"].__json_encode__()
    stored["fit"] = stored["fit"].replace(b"working.WorkingModel", b"working.Renamed")
    with pytest.warns(UserWarning, match=r"could not be loaded.*working.Renamed"):
        loaded = LearningResult.__json_decode__(stored)
    assert_same_words_and_rows(reloaded(loaded), results["idling"])
    assert not len(curves(loaded))
    with pytest.raises(ValueError, match="loaded without its fit"):
        loaded.draw()


@pytest.mark.parametrize(
    ("stored", "message"), [({}, "Learn it again"), ({"format_version": 99}, "Upgrade")]
)
def test_an_empty_or_newer_form_is_refused(stored, message):
    with pytest.raises(ValueError, match=message):
        LearningResult.__json_decode__(stored)


def test_values_keep_their_types():
    shared = np.eye(2, dtype=np.float16)
    plain = {(0, 1): [frozenset({(2,)}), Verdict(Kind.NUMERICAL), -np.inf, 1j, None, np.True_]}
    loaded = unpack(pack([plain, shared, shared, defaultdict(list)]))
    assert repr(loaded[0]) == repr(plain)
    assert loaded[1] is loaded[2]
    assert (loaded[1].dtype, loaded[3]["absent"]) == (np.float16, [])


def test_a_field_that_is_younger_than_the_file_takes_its_default():
    packed = pack([Program(time_unit="us"), Gate("X", (0,), np.eye(2))])
    older = packed.replace(b',"two_pulses":false', b"").replace(b',"pulses":{"tuple":[]}', b"")
    program, gate = unpack(older)
    assert b"pulses" not in older
    assert (program.time_unit, program.two_pulses, gate.pulses) == ("us", False, ())
    with pytest.raises(ValueError, match=r"Program differs.*later"):
        unpack(packed.replace(b"two_pulses", b"later"))


@pytest.mark.parametrize("name", ["pathlib.Path", "data.files.Path", "data.files.grid", "data.a.B"])
def test_only_the_packages_own_classes_are_loaded(name):
    with pytest.raises(ValueError, match="must be one of this release's"):
        unpack(pack(Program()).replace(b"dynamics.program.Program", name.encode()))


def test_what_cannot_be_stored_or_was_cut_short_raises():
    with pytest.raises(TypeError, match="cannot be saved with a function"):
        pack({"step": idling})
    with pytest.raises(ValueError, match=r"EOF|read"):
        unpack(pack(np.arange(9))[:-8])


@pytest.mark.parametrize("name", ["rows.csv", "rows.tsv", "rows.XLSX"])
def test_a_saved_table_has_plain_numbers(name, results, tmp_path):
    results["gate"].save_table(path := tmp_path / name)
    table, separator = results["gate"].table, "," if "csv" in name else "\t"
    saved = pd.read_excel(path) if "XLSX" in name else pd.read_csv(path, sep=separator)
    values = [complex(getattr(value, "nominal_value", value)) for value in table.value]
    assert np.imag(values).any()
    np.testing.assert_allclose(saved.value + 1j * saved.value_imag, values, rtol=1e-10)
    np.testing.assert_allclose(saved.stderr, table.stderr, rtol=1e-10)
    for column in ("name", "unit", "quality", "significant", "reason"):
        assert list(saved[column].astype(object).fillna("")) == list(table[column])


RISKY = ["=1+1", " @SUM(A1)", "+A1", "-A1", "007", "1e3", "1/2", "SEPT2", "3 May", "TRUE", "#N/A"]
HARMLESS = ["1/s", "1/\N{MICRO SIGN}s", "Hz^2", "T1", "1/layer", "a - b, c"]


def test_text_stays_text_in_a_spreadsheet(results, tmp_path):
    result, texts = copy.copy(results["gate"]), [*RISKY, *HARMLESS, "a;=1+1"]
    result.table = result.table[: len(texts)].assign(unit=texts)
    result.save_table(tmp_path / "rows.csv")
    with open(tmp_path / "rows.csv", encoding="utf-8-sig", newline="") as file:
        units = [row["unit"] for row in csv.DictReader(file)]
    assert units == [*(f"'{text}" for text in RISKY), *HARMLESS, "a;'=1+1"]
    result.save_table(tmp_path / "rows.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "rows.xlsx").active["E"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in texts]


if __name__ == "__main__":
    (DATA / f"result_{FORMAT_VERSION}.json").write_text(json.dumps(idling(), cls=ExperimentEncoder))
