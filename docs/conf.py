"""Builds the manual as a site that loads nothing from the network.

    sphinx-build -W --keep-going docs build/manual

The pages are plain Markdown, which GitHub shows too. What Sphinx needs beyond that is here.
"""

import re
import tomllib
from pathlib import Path

from docutils import nodes  # type: ignore[import-untyped, unused-ignore]
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer  # type: ignore[import-untyped, unused-ignore]
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

_DOCS = Path(__file__).parent

project = "Hindcast"
author = copyright = "The Hindcast authors"
release = tomllib.loads((_DOCS.parent / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

html_theme = "furo"
html_title = "Hindcast manual"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
# Excerpts under the search's results need fetch(), which browsers refuse on file://.
html_show_search_summary = False

_GROUP = re.compile(r"^## (.+)\n((?:(?!^## ).*\n)*)", re.M)
_LISTED_PAGE = re.compile(r"^- \[.+?\]\(([\w-]+)\.md\)", re.M)


def add_toctrees(app: Sphinx, page: str, source: list[str]) -> None:
    """Give each list of pages in the index a toctree, which GitHub would show as code."""
    if page != app.config.root_doc:
        return
    toctrees = []
    for title, text in _GROUP.findall(source[0]):
        entries = "\n".join(_LISTED_PAGE.findall(text))
        if entries:
            toctrees.append(f"```{{toctree}}\n:caption: {title}\n:hidden:\n\n{entries}\n```\n")
    # Before the first group, or Sphinx would file all pages under the last one's heading.
    source[0] = source[0].replace("\n## ", "\n" + "\n".join(toctrees) + "\n## ", 1)


def write_inline_math(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_display_math(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(convert(node.astext(), display="block"))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    # Browsers typeset MathML themselves, while Sphinx's default would fetch MathJax.
    app.add_html_math_renderer("mathml", (write_inline_math, None), (write_display_math, None))
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_toctrees)
