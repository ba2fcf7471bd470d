"""Which folder may import what, and that importing changes nothing."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import qiskit_lindblad_learning as package

ROOT = Path(package.__file__).parent

# Within each folder, the parts in order. Each imports only from those before it, and the folder's
# other files come last.
ORDER = {
    "": "algebra dynamics model data inference results design paper learning visualization "
    "experiment simulation whole_device",
    "inference": "regions exchanges forward fit misfit search checks combine",
    "results": "rows models words comparison",
    "experiment": "device circuits saving running schedules",
}
ONLY_IMPORTERS = {
    "qiskit_experiments": ("experiment", "whole_device"),
    "qiskit_aer": ("simulation", "model.export"),
    "matplotlib": ("visualization",),
}

# Documented by a release, or named in what one saved.
RELEASED = [
    "design.guarantee.Plan",
    "estimation.forecast.Forecast",
    "estimation.report.summary.Summary",
    "estimation.result.LearningResult",
    "estimation.summary.Summary",
    "experiment.follow_up.FollowUpExperiment",
    "experiment.planned.PlannedExperiment",
    "experiment.run_data.RunData",
    "experiment.stored_circuits.StoredCircuit",
    "model.blocks.Block",
    "model.units.Unstated",
]
OLD_PATHS = {path.rpartition(".")[0] for path in RELEASED}


def imported_by(path):
    """Every import counts, within a function or for types alone."""
    home = ".".join(path.relative_to(ROOT.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), home)
            for name in (f"{module}.{alias.name}" for alias in node.names):
                yield name if (ROOT.parent / f"{name.replace('.', '/')}.py").exists() else module


IMPORTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): {
        *imported_by(path)
    }
    for path in ROOT.rglob("*.py")
}
OWN = {
    module: {name.partition(".")[2] for name in names if name.startswith(f"{ROOT.name}.")}
    for module, names in IMPORTS.items()
}


def test_there_is_no_circle():
    assert len(list(TopologicalSorter(OWN).static_order())) == len(OWN)


@pytest.mark.parametrize("folder", ORDER)
def test_imports_point_one_way(folder):
    parts, start = ORDER[folder].split(), f"{folder}." * bool(folder)
    found = {path.parent.name for path in (ROOT / folder).glob("*/__init__.py")}
    assert found - {"estimation"} == set(parts) - {"learning"}

    def rank(module):
        part = module.removeprefix(start).partition(".")[0]
        return parts.index(part) if part in parts else len(parts)

    links = [(a, b) for a in OWN.keys() - OLD_PATHS for b in OWN[a]]
    links = [(a, b) for a, b in links if a.startswith(start) and b.startswith(start)]
    assert links
    assert not [(a, b) for a, b in links if rank(a) < rank(b) or b in OLD_PATHS]


@pytest.mark.parametrize("library", ONLY_IMPORTERS)
def test_a_heavy_library_has_its_own_folder(library):
    users = [m for m, names in IMPORTS.items() if library in {n.split(".")[0] for n in names}]
    assert users
    assert all(module.startswith(ONLY_IMPORTERS[library]) for module in users)


def test_workers_start_without_qiskit():
    code = f"import sys, {ROOT.name}.inference.fitting; sys.exit('qiskit' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("path", RELEASED)
def test_released_paths_still_import(path):
    module, name = f"{ROOT.name}.{path}".rsplit(".", 1)
    assert isinstance(getattr(import_module(module), name), type)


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
