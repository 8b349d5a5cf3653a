import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lifmoments as lm

MU, SIGMA = np.linspace(-1, 4, 12), np.linspace(0, 3, 5)


def test_a_data_array_keeps_its_coordinates():
    xr = pytest.importorskip("xarray")
    mu = xr.DataArray(MU, {"mu": ("mu", MU, {"units": "mV/ms"})}, attrs={"units": "mV/ms"})
    result = lm.activation(mu, xr.DataArray(SIGMA, {"sigma": SIGMA}))
    assert (result.std.name, result.std.dims, result.std.attrs) == ("std", ("mu", "sigma"), {})
    assert result.std["mu"].attrs == {"units": "mV/ms"}
    assert_array_equal(result, lm.activation(MU[:, None], SIGMA))
    assert lm.g(mu).sel(mu=4) == lm.g(4)
    assert lm.firing_rate(*lm.membrane_to_current(mu, 1, 20)).dims == ("mu",)


def test_a_dask_array_stays_lazy():
    da, xr = pytest.importorskip("dask.array"), pytest.importorskip("xarray")
    read = []

    def spy(block):
        read.append(block.shape)
        return block

    mu = da.from_array(MU[:, None], chunks=4).map_blocks(spy, meta=np.empty((0, 0)))
    neuron = lm.LIF(v_reset=np.arange(5.0))
    result = lm.jacobian(mu, da.from_array(SIGMA, chunks=2), neuron)
    labelled = lm.firing_rate(xr.DataArray(mu, dims=("x", "y")), 1.0)
    assert not read
    assert result.chi.chunks == ((4, 4, 4), (2, 2, 1))
    assert labelled.chunks == ((4, 4, 4), (1,))
    assert_array_equal(da.compute(*result), lm.jacobian(MU[:, None], SIGMA, neuron))
    assert_array_equal(labelled, lm.firing_rate(MU[:, None], 1))
    assert lm.G(da.from_array(MU, chunks=5)[3]).compute() == lm.G(MU[3])


def test_on_a_cluster_with_a_table_that_it_cannot_see(coarse_file, tmp_path):
    da, distributed = pytest.importorskip("dask.array"), pytest.importorskip("distributed")
    path = tmp_path / "gone.h5"
    path.write_bytes(coarse_file.read_bytes())
    lazy = lm.activation(da.from_array(MU, chunks=3), 2, table=path)
    path.unlink()
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster):
        assert_array_equal(da.compute(*lazy), lm.activation(MU, 2, table=coarse_file))


def test_a_mask_is_kept():
    rate = lm.firing_rate([1, 2], np.ma.array([1, -999], mask=[False, True]))
    assert rate.tolist() == [lm.firing_rate(1, 1), None]


@pytest.mark.parametrize("extra", ["torch", "jax"])
def test_a_missing_extra_says_how_to_install_it(monkeypatch, extra):
    monkeypatch.setitem(sys.modules, extra, None)
    monkeypatch.delitem(sys.modules, f"lifmoments.{extra}", raising=False)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        __import__(f"lifmoments.{extra}")


@pytest.mark.parametrize("coords", [{}, {"cell": ["a", "b"]}])
def test_an_objects_dimension_is_not_paired_with_another(coords):
    xr = pytest.importorskip("xarray")
    by_cell = xr.DataArray([15.0, 20.0], coords, dims="cell")
    neuron, mu = lm.LIF(v_threshold=by_cell), xr.DataArray(np.eye(2) + 1, dims=("cell", "trial"))
    for call in (
        lambda: lm.firing_rate(mu, 1.0, neuron),
        lambda: lm.SpikeInput(mu, 0.1, lm.Synapse(by_cell)),
        lambda: lm.activation_from_spikes(lm.SpikeInput(by_cell, 0.01), mu_ext=mu),
    ):
        with pytest.raises(ValueError, match="'cell' in different places"):
            call()
    assert lm.firing_rate(mu.T, 1.0, neuron)[0, 1] == lm.firing_rate(1.0, 1.0)
