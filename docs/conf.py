"""Build with: sphinx-build -W docs docs/_build/html"""

import shutil
from pathlib import Path

from qiskit_lindblad_learning import __version__

project = "qiskit-lindblad-learning"
copyright = "2026, the qiskit-lindblad-learning developers"
release = __version__

extensions = ["myst_nb", "qiskit_sphinx_theme", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"

# The notebooks show their stored outputs. tests/run_manual.py is what runs them.
nb_execution_mode = "off"
nb_merge_streams = True

html_theme = "qiskit-ecosystem"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["notebooks.css"]


def copy_tutorials(app):
    """Sphinx reads only what lies under docs/."""
    copies = Path(app.srcdir) / "tutorials"
    shutil.rmtree(copies, ignore_errors=True)
    copies.mkdir()
    for notebook in (Path(app.srcdir).parent / "tutorials").glob("*.ipynb"):
        shutil.copy2(notebook, copies)


def follow_the_copies(app, name, source):
    """Links between pages and notebooks are written to work in the repository."""
    source[0] = source[0].replace("](../tutorials/", "](tutorials/").replace("](../docs/", "](../")


def setup(app):
    app.connect("builder-inited", copy_tutorials)
    app.connect("source-read", follow_the_copies)
