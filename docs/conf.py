"""Build with ``sphinx-build -W docs docs/_build``. Nothing is fetched from the network."""

import sys
from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

_setup = ConfigParser()
_setup.read(ROOT / "setup.cfg")
project, release = _setup["metadata"]["name"], _setup["metadata"]["version"]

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
