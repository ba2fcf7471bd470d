"""Build with: sphinx-build -W docs docs/_build"""

from qiskit_lindblad_learning import __version__

project = "qiskit-lindblad-learning"
copyright = "2026, the qiskit-lindblad-learning developers"
release = __version__

extensions = ["myst_parser", "qiskit_sphinx_theme", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
autodoc_member_order = "bysource"
autodoc_typehints = "none"

html_theme = "qiskit-ecosystem"
html_title = f"{project} {release}"
