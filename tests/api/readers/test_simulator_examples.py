"""NEST's own example scripts and Brian's classic networks go in, with the manual's rates."""

import re
import sys

import pytest

import lifmoments as lm

REQUIRED = {
    "nest": [
        "brunel_delta_nest", "brunel_alpha_nest", "brunel_exp_multisynapse_nest", "balancedneuron",
        "sensitivity_to_perturbation", "brette_et_al_2007/cuba", "brette_et_al_2007/coba",
    ],
    "brian2": ["CUBA", "COBA", "Brunel-Hakim"],
}  # fmt: skip


def predicted_rates(table, name):
    (cell,) = re.findall(rf"^\| `?{name}`? \| ([\d., ]+) \|", table, re.MULTILINE)
    return [float(rate) for rate in cell.split(",")]


@pytest.mark.slow
@pytest.mark.parametrize("simulator", REQUIRED)
def test_the_examples_go_in(simulator, root, python):
    pytest.importorskip(simulator)
    script = root / "benchmarks" / "simulator_examples.py"
    printed = python(script, "--no-simulation", *REQUIRED[simulator])
    manual = (root / "docs" / "simulators.md").read_text(encoding="utf-8")
    for name in REQUIRED[simulator]:
        # Another version of a simulator may draw other connections.
        expected = pytest.approx(predicted_rates(manual, name), rel=0.05, abs=0.05)
        assert predicted_rates(printed, name) == expected, name


def test_the_simulators_are_imported_only_by_the_readers(python):
    code = "import sys, lifmoments as lm; lm.from_nest, lm.from_brian; print(*sys.modules)"
    assert not {"nest", "brian2", "sympy"} & set(python("-c", code).split())


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [("nest", "nest", lambda: lm.from_nest()), ("brian2", "brian", lambda: lm.from_brian(None))],
)
def test_a_missing_simulator_names_its_extra(module, extra, call, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"\[{extra}\]"):
        call()
