"""Sphinx settings for `make docs`. The source is the whole checkout, so links work as on disk."""

import re
import tomllib
from pathlib import Path

from sphinx.application import Sphinx

ROOT = Path(__file__).parents[1]

project = "IRS Lab"
release = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False
html_copy_source = False

root_doc = "README"
include_patterns = ["*.md", "docs/**", "examples/README.md"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinx_copybutton",
]

myst_heading_anchors = 4
default_role = "code"
smartquotes = False  # It would turn --board into a dash.
copybutton_exclude = ".linenos, .gp, .go"  # Copy the commands, without prompts and output.

autodoc_default_options = {"special-members": "__call__", "inherited-members": "Exception, tuple"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # Spelled out, array types bury the shapes that the docstrings give.
napoleon_attr_annotations = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"


def _add_navigation(_: Sphinx, page: str, source: list[str]) -> None:
    """The README's tables of pages are the site's menu too, so a page left out is an error."""
    if page != root_doc:
        return
    for caption, rows in re.findall(r"(?m)^\| (.+) \| \|\n((?:\|.*\n)+)", source[0]):
        pages = "\n".join(re.findall(r"\]\((.+?)\.(?:md|rst)\)", rows))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_navigation)
