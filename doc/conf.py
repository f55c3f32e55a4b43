"""Sphinx settings. The manual builds, and shows its formulas, without the network."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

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
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "generated/examples"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = f"skgrass {release}"
html_math_renderer = "mathml"
default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
copybutton_exclude = ".linenos, .gp, .go"  # Leave out the prompts and the output.

autodoc_typehints = "none"
numpydoc_show_class_members = False
autosummary_context = {
    "guides": {
        "GrassmannRecommender": "recommend",
        "RatingRegressor": "recommend",
        "GrassmannImputer": "impute",
        "GrassmannMatrixCompletion": "completion",
        "StochasticPCA": "pca",
        "GrassmannKarcherMean": "subspaces",
        "GrassmannNearestCentroid": "subspaces",
        "GrassmannKMeans": "subspaces",
        "SubspaceBasis": "subspaces",
        "precision_at_n": "recommend",
        "recall_at_n": "recommend",
        "ndcg_at_n": "recommend",
        "skgrass.metrics": "subspaces",
        "skgrass.datasets": "datasets",
        "skgrass.plotting": "solvers",
    }
}
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$",
    "backreferences_dir": "generated/examples",
    "doc_module": ("skgrass",),
    "reference_url": {"skgrass": None},
    "download_all_examples": False,
    "write_computation_times": False,
    "subsection_order": [
        f"../examples/{group}" for group in ("core", "recommend", "impute", "sets", "large")
    ],
    "within_subsection_order": "FileNameSortKey",
}


def link_to_built_pages(app: Any, name: str, source: list[str]) -> None:
    """Point the guide's links to source files at the pages that are built from those.

    As written, they work in the repository, which has no built pages.
    """

    def reference(link: re.Match[str]) -> str:
        package = re.match(r"metrics|plotting|datasets", link[2])
        module = f"skgrass.{package[0]}" if package else "skgrass"
        return f"[`{link[1]}`](generated/{module}.{link[1]}.rst)"

    if Path(app.env.doc2path(name)).suffix == ".md":
        text = re.sub(r"\[`(\w+)`\]\(\.\./skgrass/([\w/]+)\.py\)", reference, source[0])
        text = re.sub(r"\(\.\./examples/([\w/]+)\.py\)", r"(auto_examples/\1.rst)", text)
        source[0] = text.replace("(../examples)", "(auto_examples/index.rst)")


def write_mathml(translator: Any, node: nodes.Element) -> None:
    """Typeset a formula as MathML, which browsers show without any script."""
    block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext(), as_block=block)
    translator.body.append(f"<p>{markup}</p>" if block else markup)
    raise nodes.SkipNode


def escape_shapes(
    app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Keep a fitted attribute in a shape, such as ``(n_iter_,)``, from being a link."""
    lines[:] = [
        re.sub(r"_(?=[,)])", r"\\_", line) if "of shape" in line else line for line in lines
    ]


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", link_to_built_pages)
    app.connect("autodoc-process-docstring", escape_shapes, priority=600)  # After numpydoc.
