"""Sphinx's settings for `make docs`. Formulas are plain Unicode, so no page needs the network."""

import runpy
import textwrap
from pathlib import Path

import lowerprev
from pipeline import cli

project, release = "lowerprev", lowerprev.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
exclude_patterns = ["README.md"]  # index.rst includes it
html_theme, html_title, html_show_copyright = "furo", f"lowerprev {release}", False
myst_heading_anchors = 3
# Dashes and quotes in the text are often those of a command line.
smartquotes = False
default_role = "py:obj"
autodoc_typehints, toc_object_entries_show_parents = "none", "hide"
napoleon_google_docstring, napoleon_use_ivar, napoleon_use_rtype = False, True, False
napoleon_use_param = False


def parser():
    """The command line, with the help that is laid out by hand kept as it is."""
    whole = cli.whole_parser()
    for command in whole._subparsers._group_actions[0].choices.values():
        if "\n" in (command.epilog or ""):
            command.epilog = ".. code-block:: text\n\n" + textwrap.indent(command.epilog, "   ")
    return whole


def setup(app):
    """In the site, the names of api.md lead to the reference's pages, and not to the source."""
    api = runpy.run_path(str(Path(app.confdir, "api.py")))

    def relink(_app, name, source):
        if name == "api":
            source[0] = api["page"](api["to_site"])

    app.connect("source-read", relink)
