"""Settings of the rendered manual, which `make docs` builds."""

import re
import sys
from importlib.metadata import version as installed
from unittest.mock import MagicMock

from docutils import nodes
from sphinx.application import Sphinx

project = "lifmoments"
release = version = installed(project)
html_title = f"{project} {version}"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# In docstrings, `text` is code.
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_mock_imports = ["jax"]
napoleon_use_rtype = napoleon_use_param = napoleon_attr_annotations = False
# The manual builds without PyTorch. Sphinx's own stand-in cannot be in a union of types.
torch = MagicMock(Tensor=type("Tensor", (), {"__module__": "torch"}))
torch.nn.Module = torch.autograd.Function = type("Base", (), {"__module__": "torch", "apply": None})
sys.modules["torch"] = torch
for module in ("autograd.forward_ad", "fx.experimental.symbolic_shapes", "utils.dlpack"):
    sys.modules[f"torch.{module}"] = MagicMock()
# Nor can it take the rules that a primitive of JAX registers.
sys.modules["jax.interpreters"] = MagicMock()

html_theme = "furo"
html_show_copyright = html_show_sourcelink = False
html_show_search_summary = False  # a page that is opened as a file cannot fetch others
copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True


def _lower_subscripts(app: Sphinx, document: nodes.document, name: str) -> None:
    """The pages write V_th and the like, which reads well as plain text too."""
    for text in list(document.findall(nodes.Text)):
        pieces = re.split(r"(?<=\b[VTτacδχρN])_(th|res|ref|ij|[msnkij])\b", text)
        if pieces[1:] and not isinstance(text.parent, nodes.literal | nodes.FixedTextElement):
            new = [nodes.subscript(x, x) if k % 2 else nodes.Text(x) for k, x in enumerate(pieces)]
            text.parent.replace(text, new)


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", _lower_subscripts)
