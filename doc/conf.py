"""Sphinx settings. The manual builds without the network."""

import re
from typing import Any

import skgrass

project = "skgrass"
author = "The skgrass developers"
copyright = "2026, the skgrass developers"
release = skgrass.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = "skgrass"
default_role = "code"
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "download_all_examples": False,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
}


def escape_shapes(
    app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Keep a fitted attribute in a shape, such as ``(n_iter_,)``, from being a link."""
    lines[:] = [
        re.sub(r"_(?=[,)])", r"\\_", line) if "of shape" in line else line for line in lines
    ]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", escape_shapes, priority=600)  # After numpydoc.
