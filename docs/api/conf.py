"""The API reference, from the docstrings: sphinx-build --fail-on-warning docs/api build/api"""

project = "openmm-gke"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
html_show_copyright = False


def _escape_bars(app, what, name, member, options, lines):
    """In these docstrings |z| is a magnitude, where reStructuredText would look for a substitution."""
    lines[:] = [line if line.lstrip().startswith(">>>") else line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _escape_bars)
