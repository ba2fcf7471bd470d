"""Which folder may import what, and that importing changes nothing."""

import ast
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import qiskit_lindblad_learning as package

ROOT = Path(package.__file__).parent
FOLDERS = [
    "model",
    "design",
    "estimation",
    "paper",
    "comparison",
    "visualization",
    "experiment",
    "simulation",
]
STAGES = [
    "data",
    "regions",
    "forward",
    "endpoint",
    "fit",
    "misfit",
    "search",
    "checks",
    "combine",
    "report",
]
ONLY_IMPORTER = {
    "qiskit_experiments": "experiment",
    "qiskit_aer": "simulation",
    "matplotlib": "visualization",
}


def imported_by(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                home = ".".join(path.relative_to(ROOT.parent).parent.parts)
                module = resolve_name("." * node.level + (node.module or ""), home)
                yield from ([*module.split("."), alias.name] for alias in node.names)


def test_every_folder_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(FOLDERS)


@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_point_one_way(folder):
    allowed, imports = FOLDERS[: FOLDERS.index(folder) + 1], list(imported_by(folder))
    assert imports
    for top, *rest in imports:
        assert ONLY_IMPORTER.get(top, folder) == folder
        assert top != ROOT.name or rest[0] in allowed


def test_every_stage_of_the_estimation_has_its_place():
    assert {path.parent.name for path in ROOT.glob("estimation/*/__init__.py")} == set(STAGES)


@pytest.mark.parametrize("stage", STAGES)
def test_the_stages_import_only_earlier_ones(stage):
    imports = imported_by(f"estimation/{stage}")
    used = {parts[2] for parts in imports if parts[:2] == [ROOT.name, "estimation"]}
    assert used
    assert used <= set(STAGES[: STAGES.index(stage) + 1])


@pytest.mark.parametrize(
    "path",
    [
        "estimation.result.LearningResult",
        "estimation.summary.Summary",
        "estimation.forecast.Forecast",
        "design.guarantee.Plan",
    ],
)
def test_the_paths_of_the_first_release_still_import(path):
    module, name = f"{ROOT.name}.{path}".rsplit(".", 1)
    assert getattr(import_module(module), name).__name__ == name


SIDE_EFFECTS = """
import multiprocessing, os, sys, threading, warnings
import loky, matplotlib, numpy, pandas, qiskit_aer, qiskit_experiments.framework, tqdm
import scipy.optimize, scipy.sparse.csgraph, threadpoolctl

def state():
    return (
        dict(os.environ), list(warnings.filters), numpy.geterr(), threading.active_count(),
        repr(dict.items(matplotlib.rcParams)), numpy.random.get_state()[1].tolist(),
        multiprocessing.active_children(), os.listdir(),
    )

before = state()
from qiskit_lindblad_learning import *
from qiskit_lindblad_learning.visualization import *
assert state() == before
"""


def test_importing_has_no_side_effects(tmp_path):
    done = subprocess.run([sys.executable, "-c", SIDE_EFFECTS], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_the_public_names():
    experiment = {f"LindbladianLearning{kind}" for kind in ("Experiment", "Analysis")}
    others = {"learn", "plan_guarantee", "Lindbladian", "LindbladianSimulator", "to_noise_model"}
    assert set(package.__all__) >= experiment | others
    assert all(getattr(package, name).__name__ == name for name in package.__all__)
    with pytest.raises(AttributeError, match="fit_window"):
        _ = package.fit_window
