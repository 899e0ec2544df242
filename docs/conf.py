"""Sphinx's settings. The pages are plain Markdown for GitHub, which `_extensions/` adapts."""

import sys
from pathlib import Path

import cbm_gym

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "cbm-gym"
release = cbm_gym.__version__
author = "The cbm-gym authors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["docstrings", "mathml", "repository"]
exclude_patterns = ["_build", ".ipynb_checkpoints"]

myst_enable_extensions = ["attrs_inline", "dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
# The notebook is shown with its stored outputs, which the tests compare.
nb_execution_mode = "off"

default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False
# A second pass, for NumPy's style, would undo the work of `docstrings`.
napoleon_numpy_docstring = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"cbm-gym {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
