"""The summary, the report and the thermal population of one qubit, from closed-form counts."""

import re

import numpy as np
import pytest

from qiskit_lindblad_learning import Lindbladian, __version__, learn
from qiskit_lindblad_learning.visualization import save_report
from tests.devices import rms, row
from tests.reference import simulate


def scans(settings, seed=0, per_us=1.0, readout=0.02, thermal=0.0):
    """T1 is 20 us, T2 15 us and the detuning 100 kHz."""
    rng, records = np.random.default_rng(seed), []
    for time in np.linspace(0, 60, 40):
        fringe = np.exp(-time / 15 + 0.2j * np.pi * time)
        for prep, basis in settings:
            start, end = {"0": 1, "1": -1, "+": 0}[prep], 1 - 2 * thermal
            z = end + (start - end) * np.exp(-time / 20)
            value = {"X": fringe.real, "Y": fringe.imag, "Z": z}[basis]
            ones = int(rng.binomial(2000, 0.5 - (0.5 - readout) * value))
            counts = {"0": 2000 - ones, "1": ones}
            records.append({"time": per_us * time, "prep": prep, "basis": basis, "counts": counts})
    return records


def test_the_words_do_not_depend_on_the_unit_of_the_times(tmp_path):
    first, second = (
        learn(scans(["+X", "+Y", "1Z"], per_us=factor), terms="idle", time_unit=unit)
        for unit, factor in (("s", 1e-6), ("ns", 1e3))
    )
    assert first.summary == second.summary
    words = str(second.summary)
    assert float(re.search(r"T1: (\S+) \+/- \S+ us", words)[1]) == pytest.approx(20, abs=1)
    assert float(re.search(r"detuning on 0 \((\S+) .* kHz", words)[1]) == pytest.approx(100, abs=1)
    assert re.search("not found: slow frequency noise above .* kHz", words)
    assert "not looked for" in words
    assert "poor readout" not in words
    save_report(second, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "240,000 shots in 120 circuits, at 40 times from 0 to 60 us" in page
    assert __version__ in page
    assert float(re.search(r'"detuning",\[0\],([^,]+)[^"]*"kHz"', page)[1]) == pytest.approx(
        100, 0.01
    )
    assert 'ns"' not in page.split('id="data"')[1].replace('"reasons"', "").split("</script>")[0]
    assert "correlated noise" not in page


def test_fringes_along_one_axis_give_their_frequency_and_a_poor_readout_is_named():
    result = learn(scans(["+X"], readout=0.15), terms="idle", time_unit="us")
    assert row(result.table, "detuning").quality == "bad"
    size, error = re.search(r"sign left open: (\S+) \+/- (\S+) kHz", str(result.summary)).groups()
    assert abs(float(size) - 100) < 4 * float(error) < 4
    assert re.search(r"poor readout .* 0\.1[3-7]\d* \+/- ", str(result.summary))
    assert "thermal_population" not in set(result.table.name)


def test_the_thermal_population_and_its_error():
    results = [
        learn(scans(["0Z", "1Z"], seed, thermal=0.06), terms="idle", preparation_error=0.0)
        for seed in range(12)
    ]
    rows = [row(result.table, "thermal_population") for result in results]
    assert all(each.quality == "good" and each.stderr < 0.005 for each in rows)
    assert 0.5 < rms(np.array([(each.value.n - 0.06) / each.stderr for each in rows])) < 1.6
    assert "qubit 0 has a thermal population of 0.0" in str(results[0].summary)


def test_a_driven_qubit_has_no_thermal_population_and_limits_hold_what_is_too_weak():
    model = Lindbladian.from_device(2, t1=1e-4, t2=1e-4) + Lindbladian({"X1": 1e4, "Z0Z1": 40.0})
    result = learn(simulate(model, 0))
    assert list(result.table.components[result.table.name == "thermal_population"]) == [(0,)]
    (line,) = (line for line in result.summary.findings if "not found" in line)
    assert "drive" not in line.replace("conditional drive", "")
    size, unit = re.search(r"ZZ coupling above (\S+) (k?)Hz", line).groups()
    assert 80 / np.pi < float(size) * (1e3 if unit else 1) < 500
