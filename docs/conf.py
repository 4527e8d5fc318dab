"""Build with ``sphinx-build -W docs docs/_build``. Nothing is fetched from the network."""

import sys
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

project, release = "pyomo_patterns", import_module("pyomo_patterns").__version__

extensions = ["myst_parser", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
default_role = "code"
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
