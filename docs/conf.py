"""Build the site with: sphinx-build --fail-on-warning docs site"""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

import xnfft

sys.path.insert(0, str(Path(__file__).parent / "_extension"))

project = "xnfft"
release = xnfft.__version__
extensions = ["myst_parser", "reference"]
myst_heading_anchors = 3
# A reference to a name that does not exist is a warning too.
nitpicky = True
smartquotes = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 110

html_theme = "furo"
html_title = f"xnfft {release}"
html_show_copyright = False
html_show_sourcelink = False


def link_scripts(app: Sphinx, path: Path, page: str, content: list[str]) -> None:
    """An included file links to the scripts beside it, which are not beside the page."""
    content[0] = re.sub(r"\]\((\w+\.py)\)", rf"]({path.parent.as_posix()}/\1)", content[0])


def setup(app: Sphinx) -> None:
    app.connect("include-read", link_scripts)
