"""`make docs`: the README and these pages as a site, with search and a reference built from the docstrings.

The repository's root is the source folder, so that one relative link works both on the site and in the plain files.
"""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

from superlevel import __version__

project = html_title = "superlevel"
release = __version__
copyright = "the superlevel developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.rst"]
exclude_patterns = [".*", "build", "data", "mlruns", "mlartifacts"]  # not even searched: they can be large
default_role = "literal"  # docstrings put code in single backticks

myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # "$5 to $9" is no formula

autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator, RegressorMixin, Module, BaseException"}
numpydoc_show_class_members = False

html_theme = "furo"
html_copy_source = False


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    """Make the sidebar from the README's table of pages. A page that the table leaves out fails the build."""
    if name != root_doc:
        return
    for caption, cell in re.findall(r"(?m)^\| (.+?) \| (.+) \|$", source[0].partition("## Documentation")[2]):
        if pages := re.findall(r"\(([\w/-]+)\.(?:md|rst)\)", cell):
            source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def skip_metadata_routing(app: Sphinx, what: str, name: str, *_: object) -> bool | None:
    """scikit-learn adds a `set_fit_request` and the like to every estimator."""
    return True if re.fullmatch(r"set_\w+_request|get_metadata_routing", name) else None


def add_index(app: Sphinx, failure: Exception | None) -> None:
    if failure is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("autodoc-skip-member", skip_metadata_routing)
    app.connect("build-finished", add_index)
