"""The keys of compiled code on disk, and the width of the vectors."""

import ast
import importlib
import inspect
import re
import sys

import pytest

from lifmoments.fastpath.runtime import cache_keys, compiler
from lifmoments.fastpath.schemes import wkb_series

FASTPATH = "lifmoments.fastpath"
PARTS = (FASTPATH, "lifmoments._theory", "lifmoments._support")


@pytest.fixture(scope="module")
def compiling(root):
    """The modules that compile a function, or whose function another compiles, now loaded."""
    compiles = re.compile(r"\b(compiled|entry_point|c_address|typed_once)\(|@inner")
    names = [
        ".".join([package, *path.relative_to(root / folder).with_suffix("").parts])
        for folder, package in (("fastpath", FASTPATH), ("theory", "lifmoments._theory"))
        for path in (root / folder).rglob("*.py")
        if compiles.search(path.read_text(encoding="utf-8"))
    ]
    return [importlib.import_module(name).__name__ for name in names]


def imported(name):
    """By Python's own parser."""
    for node in ast.parse(inspect.getsource(sys.modules[name])).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            children = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (x if x in sys.modules else node.module for x in children)


def test_a_key_follows_every_import_and_nothing_of_the_api(compiling):
    assert len(compiling) > 8
    for name in compiling:
        followed = cache_keys.followed_modules(name)
        imports = {x for module in followed for x in imported(module) if x.startswith(PARTS)}
        assert followed == imports | {name}
        if name.startswith(FASTPATH):
            assert not [x for x in followed if x.startswith("lifmoments._theory")]


@pytest.mark.parametrize(
    ("module", "inlined"),
    [
        ("chebyshev.sums", "fastpath.runtime.vector_sums"),
        ("chebyshev.sums", "_support.aligned"),
        ("renewal.inverse", "fastpath.runtime.packs"),
        ("density.stepping", "fastpath.density.records"),
        ("runtime.kernels", "fastpath.arithmetic.double_double"),
        ("runtime.scalar", "fastpath.schemes.layout"),
        ("runtime.xla", "fastpath.runtime.queues"),
    ],
)
def test_a_key_follows_what_is_inlined(compiling, module, inlined):
    assert f"lifmoments.{inlined}" in cache_keys.followed_modules(f"{FASTPATH}.{module}")


def test_the_kernels_key_follows_the_series_file(compiling, monkeypatch, tmp_path):
    def fresh_digest():
        cache_keys._source.cache_clear()
        return cache_keys.source_digest.__wrapped__(f"{FASTPATH}.runtime.kernels")

    before = fresh_digest()
    (tmp_path / "series.json").write_text("{}")
    with monkeypatch.context() as patch:
        patch.setattr(wkb_series, "DATA_FILE", tmp_path / "series.json")
        changed = fresh_digest()
    assert changed != before == fresh_digest()


def test_an_edit_two_imports_away_compiles_again(python, tmp_path):
    (tmp_path / "between.py").write_text("from lifmoments.fastpath.constants import FACTOR\n")
    (tmp_path / "scaling.py").write_text(
        "from lifmoments.fastpath import between\ndef scale(x): return between.FACTOR * x\n"
    )
    code = """
import os, lifmoments.fastpath
lifmoments.fastpath.__path__.append(os.getcwd())
from lifmoments.fastpath import scaling
from lifmoments.fastpath.runtime.compiler import compiled
scale = compiled(scaling.scale, "scale")
print(scale(1), len(scale.stats.cache_hits))
"""
    for factor, printed in [(2, "2 0"), (2, "2 1"), (30, "30 0")]:
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}\n")
        assert python("-c", code).strip() == printed


@pytest.mark.parametrize(
    ("triple", "features", "lanes"),
    [
        ("arm64-apple-darwin23.4.0", "", 8),
        ("aarch64-unknown-linux-gnu", "+fp-armv8,+neon", 8),
        ("x86_64-apple-darwin23.4.0", "", 4),
        ("x86_64-unknown-linux-gnu", "+avx2,-avx512f,+fma", 16),
        ("x86_64-unknown-linux-gnu", "+avx2,+avx512f,+fma", 32),
    ],
)
def test_the_lanes_suit_the_processor(monkeypatch, triple, features, lanes):
    monkeypatch.setattr(compiler, "get_process_triple", lambda: triple)
    monkeypatch.setattr(compiler, "_cpu_features", lambda: features)
    assert compiler.vector_lanes() == lanes
