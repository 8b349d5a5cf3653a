"""Each package imports only what its docstring says, after "May import:".

There, a name stands for a module, or for a package's own modules without its subpackages.
The top package is called api.
"""

import ast
import graphlib
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
FILES = {
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for package, folder in SETTINGS["package-dir"].items()
    for path in (ROOT / folder).rglob("*.py")
}
PACKAGES = {name for name, path in FILES.items() if path.name == "__init__.py"}
# Who alone may use these libraries.
LIBRARIES = {
    ("llvmlite", "numba"): (
        "lifmoments.fastpath.covariance.matrices",
        "lifmoments.fastpath.chebyshev.sums",
        "lifmoments.fastpath.runtime",
        "lifmoments.numba",
        "lifmoments.reference.coloured.quadrature",
    ),
    ("mpmath", "sympy"): (
        "lifmoments._readers.brian",
        "lifmoments.cli.derive",
        "lifmoments.reference",
        "lifmoments.tablegen",
    ),
    ("flint",): ("lifmoments.tablegen.proofs", "lifmoments.tablegen.rounding"),
}


def package_of(module):
    return module if module in PACKAGES else module.rpartition(".")[0]


def imports(module, at_run_time=False):
    tree = ast.parse(FILES[module].read_text(encoding="utf-8"))
    if at_run_time:
        tree.body = [x for x in tree.body if not ast.unparse(x).startswith("if TYPE_CHECKING:")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, module
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


def test_every_package_is_installed():
    assert set(SETTINGS["packages"]) == PACKAGES == set(map(package_of, FILES))


@pytest.mark.parametrize("package", sorted(PACKAGES))
def test_a_package_imports_what_it_says(package):
    text = ast.get_docstring(ast.parse(FILES[package].read_text(encoding="utf-8")))
    names = set(re.findall(r"\w[\w.]*\w", text.split("May import:")[1])) - {"nothing"}
    allowed = {f"lifmoments.{name}".removesuffix(".api") for name in names}
    used = {name for m in FILES if package_of(m) == package for name in imports(m) if name in FILES}
    foreign = {name for name in used if package_of(name) != package}
    assert {name if name in allowed else package_of(name) for name in foreign} == allowed


def test_no_imports_go_in_a_circle():
    graph = {module: set(imports(module, at_run_time=True)) & FILES.keys() for module in FILES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == FILES.keys()


@pytest.mark.parametrize("libraries", LIBRARIES)
def test_libraries_stay_in_their_parts(libraries):
    users = {m for m in FILES for name in imports(m) if name.partition(".")[0] in libraries}
    assert users
    assert not {module for module in users if not module.startswith(LIBRARIES[libraries])}
