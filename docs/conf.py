"""Build the site with: sphinx-build --fail-on-warning docs site"""

import sys
from pathlib import Path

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
