"""Sphinx's settings for `make docs`. Its source folder is the checkout, so links work as they do there."""

import rtdkit

project, release = "rtdkit", rtdkit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "data/README.md"]
myst_heading_anchors = 3
myst_enable_extensions = ["html_image"]
default_role = "code"

autodoc_default_options = {"members": True, "inherited-members": "tuple,BaseException"}
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False
