"""The site, which is built from the repository's root so that the pages' links work there and here alike."""

import logging
import sys
from importlib.metadata import version as installed
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))
# Importing PyTensor under Sphinx would log every setting.
logging.getLogger("pytensor.configparser").setLevel(logging.WARNING)

project, release = "bayes_alk", installed("bayes-alk")
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "models/*.md", "notebooks/*.md", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton", "site_pages"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "literal"
autodoc_default_options = {"members": True, "undoc-members": True, "inherited-members": "BaseException,object"}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
python_maximum_signature_line_length = 1000
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
