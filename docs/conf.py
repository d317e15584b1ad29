import xshapley

project = "xshapley"
release = xshapley.__version__
copyright = "The xshapley developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme = "furo"
default_role = "literal"
myst_heading_anchors = 2
autodoc_typehints = "none"
napoleon_use_rtype = False
