"""Sphinx configuration."""

import rqs

project = "rqs"
author = "the rqs developers"
copyright = "2026, the rqs developers"
release = rqs.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
]
exclude_patterns = ["_build"]
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_formats = [("png", 100)]
plot_html_show_source_link = plot_html_show_formats = False
highlight_language = "text"  # literal blocks hold formulas
html_theme_options = {
    "page_width": "1200px",
    "body_max_width": "none",
    "description": "Regularised quadratic subproblems",
}
