"""The manual, which also runs the tutorials: sphinx-build --fail-on-warning docs build/manual"""

project = "openmm-gke"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
html_theme, html_title, html_show_copyright = "furo", project, False
html_static_path, html_css_files = ["_static"], ["manual.css"]
myst_heading_anchors = 3
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "cache", 900, True
nb_merge_streams = True
default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"


def _escape_bars(app, what, name, member, options, lines):
    """In these docstrings |z| is a magnitude, where reStructuredText would look for a substitution."""
    lines[:] = [line if line.lstrip().startswith(">>>") else line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _escape_bars)
