"""The settings with which Sphinx builds the manual as a site. `make docs` runs it."""

from importlib import metadata

project = "relaynet"
release = metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["README.md"]  # index.rst includes it.

html_theme = "furo"
html_title = "relaynet"
html_show_copyright = False
html_copy_source = False

# The pages link to headings as GitHub does, and the docstrings quote code as Markdown does.
myst_heading_anchors = 4
default_role = "code"
# Otherwise an option such as --out would get a dash in place of its hyphens.
smartquotes = False

autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseException,BaseModel,tuple",
    "exclude-members": "model_config",
}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
napoleon_use_ivar = True


def keep_first_line(app, kind, name, member, options, lines):
    """Stops Napoleon from taking the words before a colon for the type of an attribute."""
    if kind in ("attribute", "property") and lines:
        lines[:0] = ["..", ""]  # An empty comment is now the first line.


def skip_bare_fields(app, kind, name, member, skip, options):
    """Leaves out Python's own text for a named tuple's field, which its class describes."""
    return skip or str(member.__doc__).startswith("Alias for field number")


def setup(app):
    app.connect("autodoc-process-docstring", keep_first_line, priority=100)
    app.connect("autodoc-skip-member", skip_bare_fields)
