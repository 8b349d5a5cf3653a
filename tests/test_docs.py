"""The examples in docstrings and in the manual run, and print what they show."""

import doctest
import importlib
import importlib.util
import pkgutil
import re
import tomllib
from pathlib import Path

import pytest

import lifmoments

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
MISSING = [f"lifmoments.{name}" for name in ("torch", "jax") if not importlib.util.find_spec(name)]
MODULES = PACKAGES + [
    found.name
    for package in PACKAGES
    if package not in MISSING
    for found in pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}.")
    if not found.ispkg and ">>>" in Path(importlib.util.find_spec(found.name).origin).read_text()
]
BLOCKS = {
    f"{page.stem}-{k}": block
    for page in PAGES
    for k, block in enumerate(re.findall(r"```pycon\n(.*?)```", page.read_text(), re.DOTALL))
}


def skip_without_extras(text):
    for extra in ("torch", "jax", "xarray", "dask", "nest"):
        if re.search(rf"import {extra}\b|lifmoments\.{extra}\b", text):
            pytest.importorskip(extra)


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    skip_without_extras(name)
    assert doctest.testmod(importlib.import_module(name)).failed == 0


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
