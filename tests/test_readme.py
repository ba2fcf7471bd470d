"""The README's example prints what it says, and the manual leaves out no page and no name."""

import re
from decimal import Decimal
from pathlib import Path

import pytest

import qiskit_lindblad_learning as package

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")

# One with a decimal point or a unit, which is then no qubit's number.
NUMBER = r"[0-9]+\.[0-9]+(?:e-[0-9]+)?|[0-9]+(?=%| us)"


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", README, re.DOTALL)


def last_digit(number):
    """One unit of the last digit, by which rounding alone can move a printed number."""
    return 1.001 * 10.0 ** Decimal(number).as_tuple().exponent


def test_the_example_prints_what_is_shown(capsys):
    names = {}
    for block in blocks("python"):
        exec(block, names)
    printed, (shown,) = capsys.readouterr().out, blocks("text")
    assert re.sub(NUMBER, "", printed) == re.sub(NUMBER, "", shown)
    for ours, value in zip(re.findall(NUMBER, printed), re.findall(NUMBER, shown)):
        assert float(ours) == pytest.approx(float(value), abs=last_digit(value))


def test_the_readme_links_every_page_and_nothing_that_is_missing():
    linked = {ROOT / target for target in re.findall(r"\]\(([\w./]+)[#)]", README)}
    assert linked >= set(ROOT.glob("docs/*.md"))
    assert [path for path in linked if not path.exists()] == []


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"auto(?:class|function):: (\w+)\n", page)) == set(package.__all__)
