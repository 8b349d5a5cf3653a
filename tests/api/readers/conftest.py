import warnings

import numpy as np
import pytest


@pytest.fixture
def nest():
    module = pytest.importorskip("nest")
    module.verbosity = module.VerbosityLevel.ERROR
    module.ResetKernel()
    yield module
    module.ResetKernel()


@pytest.fixture
def b2(monkeypatch):
    module = pytest.importorskip("brian2")
    monkeypatch.setitem(module.prefs, "codegen.target", "numpy")
    module.seed(1)
    return module


@pytest.fixture
def assert_same():
    """Two networks have the same rates, and the same response at 50 Hz."""

    def compare(read, written, rel=1e-6):
        with warnings.catch_warnings(action="ignore"):
            first, second = read.solve(0.01), written.solve(0.01)
            assert np.all(second.mean > 1e-4)
            assert first.mean == pytest.approx(second.mean, rel=rel)
            assert first.rate_std == pytest.approx(second.rate_std, rel=10 * rel, abs=1e-9)
            responses = [x.response(0.3).by_mean for x in (first, second)]
            assert responses[0] == pytest.approx(responses[1], rel=10 * rel)

    return compare


@pytest.fixture
def arguments(monkeypatch):
    """What a reader last gave to the network: the list of kinds, and the other arguments."""
    from lifmoments._readers import assembly

    given, build = {}, assembly.network_of_kinds

    def spy(kinds, names, **others):
        given.clear()
        given.update(others, kinds=kinds)
        return build(kinds, names, **others)

    monkeypatch.setattr(assembly, "network_of_kinds", spy)
    return given


@pytest.fixture
def assert_same_response():
    """The potential after one spike is that of this input, at the given times after its arrival."""

    def compare(times, potentials, spikes, leak):
        synapse, step = spikes.synapse, times[1] - times[0]
        jump = spikes.weight * (1 if synapse.reversal is None else synapse.reversal)
        assert np.sum(potentials) * step * leak == pytest.approx(jump, rel=5e-3)
        # The centre of the response is the sum of the time constants that it has passed.
        centre = np.sum(times * potentials) / np.sum(potentials)
        assert centre == pytest.approx(1 / leak + synapse.tau + synapse.rise, abs=1.1 * step)

    return compare
