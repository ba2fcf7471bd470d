import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from urllib.parse import unquote

import pytest
from qiskit_experiments.framework import BatchExperiment

from qiskit_lindblad_learning import LindbladianLearningExperiment, LindbladianSimulator
from qiskit_lindblad_learning.visualization import save_report
from tests import devices
from tests.experiment.running import experiment_on
from tests.tables import noisy_table

NAME = '</script><b id="x">$\\lab$ & co</b>'
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text.append(data)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    table = noisy_table(devices.transmons(2, 0), [(0, 1)], 0, unit=NAME)
    table.loc[table.name == "h_X1", ["quality", "reason"]] = "bad", NAME
    save_report(table, path := tmp_path_factory.mktemp("report") / "report.html", title=NAME)
    return path


def test_names_stay_text_and_nothing_is_fetched(report):
    page = Page(report.read_text(encoding="utf-8"))
    assert page.text.count(NAME) == 2
    assert all(attributes.get("id") != "x" for _, attributes in page.tags)
    links = [value for _, on in page.tags for name, value in on.items() if name in ("src", "href")]
    assert [link[:5] for link in links] == ["#rows", "data:", "data:", "data:"]
    (data,) = [json.loads(text) for text in page.text if text.startswith('{"rows"')]
    assert (len(data["rows"]), data["reasons"]) == (244, ["", NAME])


def test_an_experiments_report_has_its_summary_and_curves(tmp_path):
    backend = LindbladianSimulator(devices.transmons(1, 0), seed_simulator=0)
    backend.name = NAME
    data = LindbladianLearningExperiment([0], backend, num_settings=18, seed=0).run()
    save_report(data, tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert set(data.artifacts("summary").data.findings) <= set(page.text)
    assert any(text.startswith(f"backend {NAME}") for text in page.text)
    assert [tag for tag, _ in page.tags].count("img") == 4


def test_a_batch_on_the_same_qubit_is_reported_run_by_run(tmp_path):
    backend = LindbladianSimulator(devices.transmons(1, 0), seed_simulator=0)
    children = [experiment_on([0], backend, num_settings=18, seed=seed) for seed in (0, 1)]
    data = BatchExperiment(children, backend).run(backend_run=True, shots=500).block_for_results()
    save_report(data, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [text.count(word) for word in ("<img", '"T1 (run 1)"', '"T1 (run 2)"')] == [6, 1, 1]


ACTIONS = """<script>
const seen = [];
const cells = (i) => [...document.querySelectorAll("tbody tr")].map((r) => r.cells[i].textContent);
const choose = (id, to) => { byId(id).value = to; byId(id).dispatchEvent(new Event("input")); };
choose("kind", "all"); seen.push(cells(0).length); byId("more").click(); seen.push(cells(0).length);
document.querySelectorAll("th button")[2].click(); seen.push(cells(2).map(Number));
choose("text", "t1"); choose("qubits", "1"); seen.push(cells(0));
choose("text", ""); choose("kind", "bad"); seen.push(cells(9), !byId("x"));
onload = () => {
  seen.push([...document.images].map((image) => image.naturalWidth > 0));
  document.body.textContent = "seen:" + encodeURIComponent(JSON.stringify(seen));
};
</script>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_the_table_sorts_and_filters_in_a_browser(report, tmp_path):
    (page := tmp_path / "page.html").write_bytes(report.read_bytes() + ACTIONS.encode())
    off = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in off)]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    done = subprocess.run([*command, page.as_uri()], capture_output=True, text=True, timeout=120)
    seen = json.loads(unquote(re.search("seen:([^<]*)", done.stdout)[1]))
    first, more, values, *rest = seen
    assert (first, more) == (200, 244)
    # The values shown are rounded to the second digit of an error of 20.
    assert values == pytest.approx(sorted(values), abs=1)
    assert rest == [["T1"], [NAME], True, [True] * 3]
