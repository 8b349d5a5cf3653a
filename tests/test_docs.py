"""The examples in docstrings and in the manual run, and print what they show."""

import ast
import doctest
import importlib
import re
import tomllib
from pathlib import Path

import pytest

import lifmoments

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FOLDERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]


def docstrings_with_examples():
    """They are read from the text, as doctest misses objects whose `__module__` was changed."""
    by_module = {}
    for package, folder in FOLDERS.items():
        for path in sorted((ROOT / folder).rglob("*.py")):
            source = path.read_text(encoding="utf-8")
            if ">>> " not in source:
                continue
            name = ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts])
            constants = (x for x in ast.walk(ast.parse(source)) if isinstance(x, ast.Constant))
            by_module[name.removesuffix(".__init__")] = [
                constant for constant in constants if ">>> " in str(constant.value)
            ]
    return by_module


DOCSTRINGS = docstrings_with_examples()
BLOCKS = {
    f"{page.stem}-{k}": block
    for page in PAGES
    for k, block in enumerate(re.findall(r"```pycon\n(.*?)```", page.read_text(), re.DOTALL))
}


def skip_without_extras(text):
    for extra in ("torch", "jax", "xarray", "dask", "nest", "brian2"):
        if re.search(rf"import {extra}\b|lifmoments\.{extra}\b", text):
            pytest.importorskip(extra)


@pytest.mark.parametrize("name", DOCSTRINGS)
def test_docstrings(name, tmp_path, monkeypatch):
    skip_without_extras(" ".join([name, *(docstring.value for docstring in DOCSTRINGS[name])]))
    monkeypatch.chdir(tmp_path)
    module, runner = importlib.import_module(name), doctest.DocTestRunner()
    for docstring in DOCSTRINGS[name]:
        place = (name, module.__file__, docstring.lineno - 1)
        runner.run(doctest.DocTestParser().get_doctest(docstring.value, vars(module), *place))
    assert runner.tries > 0
    assert runner.failures == 0


def test_every_public_function_has_an_example():
    public = {name: getattr(lifmoments, name) for name in lifmoments.__all__}
    functions = {name: value for name, value in public.items() if not isinstance(value, type)}
    assert len(functions) > 20
    assert [name for name, function in functions.items() if ">>> " not in function.__doc__] == []


@pytest.mark.parametrize("name", BLOCKS)
def test_manual(name, tmp_path, monkeypatch):
    skip_without_extras(BLOCKS[name])
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(BLOCKS[name], {"lm": lifmoments}, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert result.attempted > 0
    assert result.failed == 0


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_public_name_is_in_the_manual():
    text = (ROOT / "docs" / "api.md").read_text()
    assert not [name for name in lifmoments.__all__ if not re.search(rf"`{name}\b", text)]
    listed = re.findall(r"\.\. auto\w+:: (\w+)", (ROOT / "docs" / "docstrings.md").read_text())
    assert {*lifmoments.__all__, *lifmoments.tablegen.__all__} <= set(listed)


def test_every_regime_is_explained():
    text = (ROOT / "docs" / "accuracy.md").read_text()
    regimes = lifmoments.tablegen.sampling.regimes
    assert not [n for n in regimes.DAWSON_REGIMES | regimes.MOMENT_REGIMES if f"`{n}`" not in text]


def test_the_citation_names_this_release():
    text = (ROOT / "docs" / "tables.md").read_text()
    assert f"lifmoments {lifmoments.__version__} and" in text
    assert lifmoments.load_table().content_hash in text
