"""How ``make docs`` turns these pages into a site. The site needs no network, to be built or to be read."""

import re
import shutil
import textwrap
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from caribou_game import __version__

DOCS = Path(__file__).parent

project = html_title = "caribou-game"
release = __version__
copyright = "The caribou-game authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = exclude_patterns = ["templates"]
html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_allow_digits = myst_dmath_allow_space = False  # so that "$5 and $6" stays money
myst_heading_anchors = 4
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # the docstrings give the types, in words
# Windows and macOS cannot keep two files whose names differ only in case.
autosummary_filename_map = {f"caribou_game.{name}": f"caribou_game.{name}-class" for name in ("Frontier", "Sweep")}
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"


def home_page(contents):
    """The README, with a hidden table of contents for each heading and its links in ``contents``."""
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    page = re.sub(r"\]\((?!\w+:|#)", "](../", readme).replace("](../docs/", "](").replace('src="docs/', 'src="')
    for heading, links in re.findall(r"(?ms)^## (.+?)$(.*?)(?=^## |\Z)", contents):
        entries = "".join(f"{title} <{name}>\n" for title, name in re.findall(r"\[(.+?)\]\((\S+?)\.\w+\)", links))
        page += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{entries}```\n"
    return page


def adapt_page(app, name, source):
    """Links to files of the repository become downloads. A folder cannot be one, so its link becomes text."""
    page = home_page(source[0]) if name == "index" else source[0]
    source[0] = re.sub(r"\[([^]]+)\]\((\.\./[^)]+)\)", lambda m: m[1] if (DOCS / m[2]).is_dir() else m[0], page)


def keep_columns(app, what, name, obj, options, lines):
    """A paragraph of a docstring that lines things up with spaces, as the builders' equations do, keeps its layout."""
    paragraphs = "\n".join(lines).split("\n\n")
    for at, text in enumerate(paragraphs):
        if re.search(r"\S  +\S", text) and not text.lstrip("\n").startswith((" ", ":", "..", ">>>")):
            paragraphs[at] = ".. code-block:: text\n\n" + textwrap.indent(text.replace("``", ""), "   ")
    lines[:] = "\n\n".join(paragraphs).split("\n")


def plain_defaults(app, what, name, obj, options, signature, returned):
    """Sphinx cannot parse how a dataclass shows a default that is made anew each time."""
    return signature and signature.replace("<factory>", "..."), returned


def write_mathml(translator, node):
    """Browsers render MathML themselves, with no script or font to fetch."""
    if isinstance(node, nodes.math):
        translator.body.append(convert(node.astext()))
    else:
        translator.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def remove_generated_pages(app, config):
    """Autosummary writes a page for each object, but never removes the page of one that has gone."""
    shutil.rmtree(DOCS / "reference", ignore_errors=True)


def setup(app):
    app.connect("config-inited", remove_generated_pages)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", keep_columns, priority=600)  # after napoleon has read the sections
    app.connect("autodoc-process-signature", plain_defaults)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
