"""Results are split among devices as the inputs are."""

from pathlib import Path

import pytest

pytest.importorskip("jax")


@pytest.mark.slow
def test_explicit_sharding_is_kept(python):
    assert python(Path(__file__).with_name("sharded.py"), JAX_NUM_CPU_DEVICES="4") == "passed\n"
