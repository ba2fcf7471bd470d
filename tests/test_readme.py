"""The README's commands and example work, and print what it says."""

import re
import runpy
from pathlib import Path

import pytest

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
MEASURED = r"(-?[0-9.]+) \+/- ([0-9.]+)"


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", README, re.DOTALL)


def test_the_example_prints_what_is_shown(capsys):
    names = {}
    for block in blocks("python"):
        exec(block, names)
    printed, (shown,) = capsys.readouterr().out, blocks("text")
    assert re.sub(MEASURED, "", printed) == re.sub(MEASURED, "", shown)
    for ours, theirs in zip(re.findall(MEASURED, printed), re.findall(MEASURED, shown)):
        assert float(ours[0]) == pytest.approx(float(theirs[0]), abs=5 * float(theirs[1]))


def test_the_main_job_learns_what_it_planted(capsys):
    runpy.run_module("qiskit_lindblad_learning", run_name="__main__")
    lines = re.findall(r"(-?\d+) +(-?\d+) +(\d+) (?:rad|1)/s\n", capsys.readouterr().out)
    assert len(lines) == 18
    for planted, learned, error in lines:
        assert abs(int(planted) - int(learned)) < 4 * int(error) < 1000
