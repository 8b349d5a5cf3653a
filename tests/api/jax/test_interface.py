"""An interface of XLA's that is not known gets the callback, and the same values."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lifmoments as lm
from lifmoments.fastpath.runtime import xla_layout

jax = pytest.importorskip("jax")
lj = pytest.importorskip("lifmoments.jax")
interface = pytest.importorskip("lifmoments.jax._interface")


@pytest.fixture(autouse=True)
def _checked_anew():
    interface.is_recognised.cache_clear()
    yield
    interface.is_recognised.cache_clear()


def is_native():
    mu, rates = np.ones(3, np.float32), jax.jit(lambda mu: lj.firing_rate(mu, 1.0))
    assert_array_equal(rates(mu), lm.firing_rate(mu, 1.0, dtype=np.float32))
    return "lifmoments-xla" in rates.lower(mu).as_text()


def test_this_jaxlib_is_known():
    assert is_native()


@pytest.mark.parametrize("structure", xla_layout.SIZES)
def test_a_structure_of_another_size(monkeypatch, structure):
    monkeypatch.setitem(xla_layout.SIZES, structure, xla_layout.SIZES[structure] + 8)
    assert not is_native()


@pytest.mark.parametrize("version", [(0, 1), (0, 99), (1, 3), None])
def test_a_header_of_another_version(monkeypatch, version):
    monkeypatch.setattr(interface, "_header_version", lambda: version)
    assert not is_native()


def test_a_library_that_is_not_its_headers(monkeypatch):
    monkeypatch.setattr(interface, "_header_version", lambda: (0, 99))
    monkeypatch.setattr(xla_layout, "KNOWN_VERSIONS", [(0, 99)])
    assert not is_native()
