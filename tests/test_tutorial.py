"""The tutorial runs, and prints what it shows."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import lifmoments as lm

TEXT = (Path(__file__).parent.parent / "docs" / "tutorial.md").read_text(encoding="utf-8")
SECTIONS = TEXT.split("\n## ")[1:]


@pytest.mark.parametrize(
    "later",
    [
        pytest.param(SECTIONS[1:4], id="spectrum, network and memory"),
        pytest.param(SECTIONS[4:5], id="training"),
        pytest.param(SECTIONS[5:], id="table", marks=pytest.mark.slow),
    ],
)
def test_the_tutorial(later, python, tmp_path, monkeypatch, capsys):
    if "import torch" in later[0]:
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    text, names, shown = "".join([SECTIONS[0], *later]), {}, ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
        elif language == "console":
            for line in block.splitlines():
                python("-m", *shlex.split(line.removeprefix("$")))
        else:
            shown += block
    names["plt"].close("all")
    assert capsys.readouterr().out == shown
    assert {path.name for path in tmp_path.glob("*.png")} == set(
        re.findall(r"figures/(.+)\)", text)
    )
    if "quick.h5" in text:
        built, released = lm.load_table("quick.h5"), lm.load_table("float32-1")
        assert built.content_hash == released.content_hash
        for setting in ("degree", "pieces", "arithmetic"):
            assert built.specification[setting] == released.specification[setting]
    if "predicted_rate" in names:
        assert abs(names["rate"] / names["predicted_rate"] - 1).mean() < 0.05
