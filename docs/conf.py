"""Sphinx settings."""

from nbtrend import __version__ as release  # noqa: F401

project = "nbtrend"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
html_show_copyright = False
html_theme_options = {"page_width": "1150px", "body_max_width": "none"}
add_module_names = False
