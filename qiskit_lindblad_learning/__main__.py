"""The command line: from files of counts to a summary, a report and a table."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .arguments import parser

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from .results.result import LearningResult


def main(arguments: Sequence[str] = ()) -> int:
    """Do what the arguments say, and return the exit status."""
    reader = parser()
    options = vars(reader.parse_intermixed_args(arguments))
    files, title, quiet, debug = map(options.pop, ("files", "title", "quiet", "debug"))
    outputs = {name: path for name in ("table", "save", "report") if (path := options.pop(name))}
    if options and not files:
        reader.error("the options of the analysis need a file of counts, got none")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            _run(files, options, outputs, title, _Progress(quiet))
        except KeyboardInterrupt:
            _say("error: interrupted")
            return 130
        except Exception as error:
            if debug:
                raise
            _say(f"error: {_cause(error)}")
            return 1
    return 0


class _Progress:
    """A terminal is told of each stage. A log gets only what lasts, and an error stands alone."""

    def __init__(self, quiet: bool):
        self.shown = not quiet

    def doing(self, text: str) -> None:
        if self.shown and sys.stderr.isatty():
            _say(f"{text} ...")

    def done(self, text: str) -> None:
        if self.shown:
            _say(text)


def _run(
    files: list[str],
    options: dict[str, Any],
    outputs: dict[str, Path],
    title: str | None,
    progress: _Progress,
) -> None:
    names = ", ".join(Path(file).name for file in files[:4]) + ", ..." * (len(files) > 4)
    progress.doing(f"Learning from {names}" if files else "Simulating and learning three qubits")
    _check_outputs(outputs, [*map(Path, files), *filter(None, [options.get("layer")])])
    if files:
        from .learning import learn

        if "layer" in options:
            options["layer"] = _circuit(options["layer"])
        result = learn(files, progress=progress.shown, **options)
    else:
        from .demonstration import demonstration

        result, comparison = demonstration(progress.shown)
        _print(f"{comparison}\n")
    _print(str(result.summary))
    for kind, path in outputs.items():
        progress.doing(f"Writing {path}")
        _write(result, kind, path, title or names or "A simulated device", options.get("coupling"))
    if outputs:
        progress.done(f"Wrote {', '.join(map(str, outputs.values()))}")


def _check_outputs(outputs: dict[str, Path], inputs: list[Path]) -> None:
    """Find out before the fit what cannot be written, and what must not be."""
    from .data.files import holds_records
    from .results.table_files import separator_of

    taken = {path.resolve() for path in inputs}
    for kind, path in outputs.items():
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"--{kind} must name a file in a folder that exists, got '{path}'")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"--{kind} must name a file that may be written, got '{path}'")
        # As after "--table *.csv", which gives the option the first file of counts.
        if path.resolve() in taken or holds_records(path):
            raise ValueError(
                f"--{kind} must name a file of its own, got '{path}', which "
                + ("is given twice" if path.resolve() in taken else "holds counts")
            )
        taken.add(path.resolve())
    if "table" in outputs:
        separator_of("--table", outputs["table"])


def _circuit(path: Path) -> "QuantumCircuit":
    from qiskit import qasm2, qasm3

    text = path.read_text(encoding="utf-8-sig", errors="replace")
    printed = io.StringIO()
    try:
        if re.search(r"^\s*OPENQASM\s+2", text, re.MULTILINE):
            return qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        # It prints where a text goes wrong, and raises without saying so.
        with redirect_stderr(printed):
            return qasm3.loads(text)
    except Exception as error:  # The parser of version 3 has errors of several packages.
        raise ValueError(
            f"--layer must be a circuit in OpenQASM, got '{path}': {printed.getvalue() or error}"
        ) from error


def _write(result: "LearningResult", kind: str, path: Path, title: str, coupling: Any) -> None:
    if kind == "table":
        result.save_table(path)
    elif kind == "save":
        from .experiment.saving.text import as_json

        path.write_text(as_json(result), encoding="utf-8")
    else:
        from .visualization import save_report

        save_report(result, path, title=title, coupling=coupling)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError):
        return str(error)
    return f"the analysis broke down ({type(error).__name__}: {error}). --debug shows where."


def _print(text: str) -> None:
    """The files are still written if the terminal lacks a letter, or the pipe has closed."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _say(text: str) -> None:
    print(" ".join(text.split()), file=sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
