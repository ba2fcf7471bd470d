"""The README's example prints what it says."""

import re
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
