"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import randmanova

project = "randmanova"
author = "The randmanova developers"
copyright = f"2026, {author}"
release = randmanova.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px"}
