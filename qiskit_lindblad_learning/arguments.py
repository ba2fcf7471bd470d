"""The arguments of the command line. Little is imported here, so that ``--help`` is quick."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from . import __version__

_PROGRAM = f"python -m {__package__}"

_ABOUT = """\
Learn a device's Lindbladian from files of counts, and print what was found.
Without a file, learn a simulated device and compare with what was planted."""

_EXAMPLES = f"""\
A file is text (CSV and the like), an .xlsx workbook or JSON. For example:

  time (us),prep,basis,n0,n1
  2.5,+,X,712,288

prep has a letter of 0 1 + - r l for each qubit, and basis one of X Y Z, with
qubit 0 rightmost. The counts may also be the columns outcome and count, or p1
and shots. With a column qubit, each row is of that qubit alone.

examples:
  {_PROGRAM} run.csv --terms idle --report run.html
  {_PROGRAM} t1.csv ramsey.csv --terms idle --table rows.csv
  {_PROGRAM} cz.csv --layer cz.qasm --terms pauli

The exit status is 0 if there is a result, though some of its rows may be bad,
1 if a file or a value was refused, and 2 if the arguments were not understood."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {' '.join(message.split())}. See --help.\n")


def parser() -> argparse.ArgumentParser:
    """An option of the analysis has the name that ``learn`` gives it, and is absent unless set."""
    result = _Parser(
        prog=_PROGRAM,
        usage="%(prog)s [FILE ...] [options]",
        description=_ABOUT,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = result.add_argument
    add("files", nargs="*", metavar="FILE", help="counts; several files are analysed as one run")
    add("--version", action="version", version=f"qiskit-lindblad-learning {__version__}")
    add("-q", "--quiet", action="store_true", help="show no progress")
    add("--debug", action="store_true", help="show an error's traceback")

    add = result.add_argument_group("what to write").add_argument
    add("--report", type=Path, metavar="FILE", help="the summary, figures and rows, as HTML")
    add("--title", metavar="TEXT", help="the report's heading (default: the files' names)")
    add("--table", type=Path, metavar="FILE", help="every row, as .csv, .tsv, .txt or .xlsx")
    add("--save", type=Path, metavar="FILE", help="the whole result as JSON, to load in Python")

    add = result.add_argument_group("the analysis", argument_default=argparse.SUPPRESS).add_argument
    add(
        "--terms",
        type=_terms,
        help="which coefficients may be non-zero: all (the default), idle (for Ramsey and T1 "
        "runs), pauli, or names such as h_Z0,gamma_Z0_Z0",
    )
    add(
        "--time-unit",
        metavar="UNIT",
        help="the unit of times that state none, and of the table (default: s)",
    )
    add("--max-time", type=float, metavar="TIME", help="leave out later times, in that unit")
    add(
        "--qubits",
        type=_list_of(int, "3,5"),
        metavar="3,5",
        help="the qubits' numbers, from the rightmost (default: 0,1,...)",
    )
    add("--coupling", type=_list_of(_pair, "0-1,1-2"), metavar="0-1,1-2", help="the coupled pairs")
    add("--locality", type=int, metavar="K", help="the most qubits in one term (default: 2)")
    add(
        "--supports",
        choices=["auto", "all", "coupling"],
        help="where terms may sit (default: auto, which is all up to 8 qubits)",
    )
    add(
        "--layer",
        type=Path,
        metavar="FILE",
        help="the repeated gates, in OpenQASM; time then counts the repeats",
    )
    add(
        "--preparation-error",
        type=_probabilities,
        metavar="P",
        help="the chance of preparing the opposite state, if known: one, or one for each qubit",
    )
    add(
        "--no-slow-noise",
        dest="slow_noise",
        action="store_false",
        help="assume that no frequency changes between shots",
    )
    return result


def _list_of(read: Callable[[str], Any], example: str) -> Callable[[str], list[Any]]:
    def items(text: str) -> list[Any]:
        try:
            return [read(item) for item in re.split(r"[,\s]+", text.strip())]
        except ValueError:
            raise argparse.ArgumentTypeError(f"must be like {example}, got {text!r}") from None

    return items


def _pair(text: str) -> tuple[int, int]:
    first, second = map(int, text.split("-"))
    return first, second


def _terms(text: str) -> str | list[str]:
    return _list_of(str, "")(text) if "_" in text else text


def _probabilities(text: str) -> float | list[float]:
    values = _list_of(float, "0.01 or 0.01,0.02")(text)
    return values if len(values) > 1 else values[0]
