"""Sphinx's settings. Nothing is fetched, so the site builds and works offline."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.highlighting import lexers

sys.path.insert(0, str(Path(__file__).parent))

project = "gossip-env"
release = installed_version("gossip-env")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton", "generated_text"]

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
nb_execution_mode = "cache"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_render_markdown_format = "myst"
nb_output_stderr = "remove"  # Progress.

default_role = "literal"  # Docstrings mark code as Markdown does.
highlight_language = "text"
lexers["csv"] = TextLexer()
napoleon_custom_sections = [("Attributes", "params_style")]
smartquotes = False  # It would turn a flag's two hyphens into a dash.
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_member_order = "groupwise"
autodoc_default_options = {"members": True}

html_theme = "furo"
html_title = f"gossip-env {release}"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]
