"""`eval` on the files that other programs write."""

import gzip
import io
import lzma
import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import netcdf_file, savemat

import lifmoments as lm
from lifmoments.cli._files.grids import blocks

MU, SIGMA = np.array([0.5, 2.0]), np.array([1.0, 3.0])
GRID = np.array([[0.5, 1.0], [1.5, 2.0]])
PLAIN = b"mu,sigma\n0.5,1\n2,3\n"


def saved(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def savetxt(**options):
    return saved(np.savetxt, np.c_[MU, SIGMA], **options)


@pytest.mark.parametrize(
    "content",
    [
        "mu sigma\n0.5 1\n# 2 1\n#2 1\n2 3\n# end of sweep\n",
        '# mu and sigma of a sweep\n# mu sigma\n# 7 7\n0.5 1\n2 3\n# it is "done\n',
        "id,mu,sigma\n#1,0.5,1\n# 2,7,7\n#3,2,3\n#end\n",
        '"mu" "sigma"\n"a" 0.5 1\n"b" 2 3\n',
        "mu\tsigma\n1\t0.5\t1\n2\t2\t3\n",
        '"","mu","sigma"\n"1",0.5,1\n"2",2,3\n',
        savetxt(header="mu sigma", delimiter=","),
        savetxt(header="mu sigma", delimiter=", "),
        savetxt(header="mu,sigma"),
        savetxt(header="mu (mV/ms) sigma (mV/sqrt(ms))"),
        "% mu sigma\n0.5 1\n% 7 7\n2 3\n",
        "%mu,sigma\n0.5,1\n2,3\n",
        saved(savemat, {"mu": MU, "sigma": SIGMA, "title": "a sweep"}),
        saved(savemat, {"run": {"mu": MU, "sigma": SIGMA}}, do_compression=True),
        saved(savemat, {"mu": MU, "sigma": SIGMA}, format="4"),
        gzip.compress(PLAIN, mtime=0),
        lzma.compress(PLAIN),
        saved(np.save, np.rec.fromarrays([MU, SIGMA], names="mu,sigma")),
    ],
    ids=lambda content: repr(content[:19]),
)
def test_ordinary_exports(evaluated, content):
    assert_array_equal(evaluated(content)["mean"], lm.firing_rate(MU, SIGMA))


@pytest.mark.parametrize(
    "content",
    [
        savetxt(),
        savetxt(delimiter=",", header="a sweep of mine"),
        "   5.0000000e-01   1.0000000e+00\n   2.0000000e+00   3.0000000e+00\n",
        "0,5;1\n2;3\n",
        "0,5 1\n2 3\n",
        "drive,noise\n0.5,1\n2,3\n",
        saved(np.save, np.c_[MU, SIGMA]),
    ],
    ids=lambda content: repr(content[:19]),
)
def test_columns_are_chosen_by_number(evaluated, content):
    found = evaluated(content, "--column", "mu=1", "--column", "sigma=2")
    assert_array_equal(found["mean"], lm.firing_rate(MU, SIGMA))


@pytest.mark.parametrize("units", ["mV/ms,mV/sqrt(ms),s", "[mV/ms],(mV/sqrt(ms)),1", "-,-,-"])
def test_a_row_of_units_is_skipped(evaluated, units):
    columns = evaluated(f"mu,sigma,t\n{units}\n0.5,1,7\n2,3,7\n", note="the columns' units")
    assert_array_equal(columns["mean"], lm.firing_rate(MU, SIGMA))


def test_a_first_row_of_numbers_is_a_header_only_if_pandas_wrote_it(evaluated):
    flags = ("--column", "mu=1", "--column", "sigma=2")
    assert_array_equal(evaluated("1,2\n3,4\n", *flags)["mu"], [1, 3])
    assert evaluated("0,1,2\n7,3,4\n", *flags, note="pandas' header")["mu"] == 3


def test_arrays_broadcast_and_objects_are_left_out(evaluated, run):
    content = saved(np.savez, mu=MU[:, None], sigma=SIGMA, settings={"seed": 1})
    for note in ("are broadcast to (2, 2)", "'settings' is left out"):
        found = evaluated(content, note=note)["mean"]
        assert_array_equal(found, lm.firing_rate(MU[:, None], SIGMA).ravel())
    assert "pickled" in run("eval", "-", stdin=saved(np.savez, mu={}, sigma=1)).stderr


def test_missing_values_give_nan_and_are_counted(evaluated):
    text = "mu,sigma,v_reset\nNA,1,0\n1,,0\n1,1,5\n1,1,NA\n#N/A,1,0\n"
    expected = [np.nan, np.nan, lm.firing_rate(1, 1, lm.LIF(v_reset=5)), np.nan, np.nan]
    assert_array_equal(evaluated(text, note="4 rows lack an input")["mean"], expected)


def test_flags_supply_missing_columns(evaluated):
    assert_array_equal(evaluated("mu\n0,5\n2\n", "--sigma", 2)["mean"], lm.firing_rate(MU, 2))
    found = evaluated("v_reset\n1\n3\n", "--mu", 1, "--sigma", 2)["mean"]
    assert_array_equal(found, lm.firing_rate(1, 2, lm.LIF(v_reset=SIGMA)))


def classic_netcdf():
    buffer = io.BytesIO()
    with netcdf_file(buffer, "w") as file:
        file.createDimension("mu", 2)
        file.flush()
        return buffer.getvalue()


def pandas_hdf5(buffer):
    with h5py.File(buffer, "w") as file:
        file["df/axis0"], file["df/block0_values"] = [b"mu", b"sigma"], GRID
        file["df"].attrs["pandas_type"] = "frame"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PAR1\x15\x04\nmu sigma\n1 1\nPAR1", "Parquet"),
        (saved(savemat, {"mu": MU, "sigma": SIGMA})[:150], ".mat file is truncated"),
        (savetxt(), "--column mu=1 --column sigma=2"),
        (classic_netcdf(), "classic NetCDF"),
        (saved(pandas_hdf5), "pandas' own HDF5"),
        (pickle.dumps({"mu": MU}), "pickle"),
        (saved(np.save, GRID), "no named fields"),
        (gzip.compress(PLAIN)[:-9], "truncated or damaged"),
        (b"\x07\x01\x00\x00" + bytes(range(200)), "binary file"),
        (b"mu,sigma,note\n1,1," + b"x" * 200_000, "row 2: a cell is too long"),
        (b"mu,sigma\nV/ms,\n1,1\n", "row 2, column mu: 'V/ms' is not a number"),
        (b"mu sigma note\n1 x\n", "row 2 has 2 cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(run, content, message):
    result = run("eval", "-", stdin=content)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


@pytest.fixture
def netcdf(tmp_path):
    """Write variables, each as (dimensions, values, options), with the NetCDF library."""
    library = pytest.importorskip("netCDF4")

    def write(**variables):
        with library.Dataset(tmp_path / "in.nc", "w") as file:
            for name in ("a", "b", *(x for x, (axes, *_) in variables.items() if axes == (x,))):
                file.createDimension(name, 2)
            for name, (axes, values, options) in variables.items():
                kind, fill = options.pop("kind", "f8"), options.pop("fill", None)
                variable = file.createVariable(name, kind, tuple(axes), fill_value=fill)
                variable.setncatts(options)
                variable[...] = values
        return tmp_path / "in.nc"

    return write


# The wheel of netCDF4 checks the size of NumPy's types on import.
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
class TestNetCDF:
    def test_packing_and_missing_values(self, netcdf, evaluated):
        packed = {"kind": "i2", "scale_factor": 0.125, "add_offset": 1.0, "fill": -999}
        mu, sigma = np.ma.masked_equal(GRID, 1), np.ma.masked_equal(GRID, 2)
        path = netcdf(mu=("ab", mu, packed), sigma=("ab", sigma, {"units": "mV ms^-0.5"}))
        found = evaluated(path, note="2 rows lack")
        assert found.dtype.names == ("mu", "sigma", "mean", "std", "chi")
        assert_array_equal(found["mean"], lm.firing_rate(mu, sigma).filled(np.nan).ravel())

    def test_dimensions_are_paired_by_name(self, netcdf, evaluated):
        path = netcdf(mu=("ab", GRID, {}), sigma=("ba", GRID, {}), b=("b", [7, 8], {"kind": "i4"}))
        found = evaluated(path)
        assert_array_equal(found["mean"], lm.firing_rate(GRID, GRID.T).ravel())
        assert_array_equal(found["b"], [7, 8, 7, 8])
        path = netcdf(mu=(("mu",), MU, {}), sigma=(("sigma",), SIGMA, {}))
        assert_array_equal(evaluated(path)["mean"], lm.firing_rate(MU[:, None], SIGMA).ravel())

    def test_a_variable_that_ends_early_is_masked(self, evaluated, tmp_path):
        with pytest.importorskip("netCDF4").Dataset(tmp_path / "in.nc", "w") as file:
            file.createDimension("record", None)
            file.createVariable("mu", "f8", ("record",))[:] = [1, 2, 3]
            file.createVariable("sigma", "f8", ("record",))[:1] = 2
        found = evaluated(tmp_path / "in.nc", note="2 rows lack")["mean"]
        assert_array_equal(found, [lm.firing_rate(1, 2), np.nan, np.nan])

    def test_valid_data_is_kept(self, evaluated, tmp_path):
        with pytest.importorskip("netCDF4").Dataset(tmp_path / "in.nc", "w") as file:
            file.createDimension("a", 3)
            mu, sigma = (
                file.createVariable(x, kind, ("a",)) for x, kind in (("mu", "i1"), ("sigma", "i4"))
            )
            mu[:], sigma[:] = [1, -56, -2], [0, 1, 2]
            mu.setncatts({"_Unsigned": "true", "valid_range": np.int8([0, -6])})
        with h5py.File(tmp_path / "in.nc", "a") as file:
            file["sigma"].attrs["missing_value"] = 1e20
        found = evaluated(tmp_path / "in.nc", note="1 row lacks")
        assert_array_equal([found["mu"], found["sigma"]], [[1, 200, np.nan], [0, 1, 2]])

    @pytest.mark.parametrize(
        ("attributes", "second"),
        [
            ({"units": "days since 2020-02-28 00:00:00"}, "2020-02-29"),
            ({"units": "hours since 2020-02-28T12:30Z"}, "2020-02-28T13:30"),
            ({"units": "days since 2020-02-28", "calendar": "noleap"}, "1 days since 2020-02-28"),
        ],
    )
    def test_dates_stay_dates(self, netcdf, run, attributes, second):
        day = ("a", [0, 1], {"kind": "i8", **attributes})
        path = netcdf(day=day, mu=("a", MU, {}), sigma=("a", SIGMA, {}))
        assert run("eval", path).stdout.splitlines()[2].startswith(f"{second},")

    def test_a_bare_dimension_is_no_input(self, netcdf, run):
        path = netcdf(mu=("a", MU, {}), b=("a", SIGMA, {}))
        result = run("eval", path, "--column", "sigma=a")
        assert "it needs arrays named mu and a" in result.stderr

    def test_units(self, netcdf, run, evaluated):
        path = netcdf(mu=("a", MU, {"units": "V/s"}), sigma=("a", SIGMA, {}))
        assert "'mu' is in 'V/s': units are not converted" in run("eval", path).stderr
        flags = ("--leak", 50, "--v-threshold", 0.02, "--v-reset", 0, "--t-refractory", 0.005)
        found = evaluated(path, *flags, note="one system of units")["mean"]
        assert_array_equal(found, lm.firing_rate(MU, SIGMA, lm.LIF(50, 0.02, 0, 0.005)))


def test_parameters_anywhere_in_an_hdf5_file(evaluated, run, tmp_path):
    path = tmp_path / "in.h5"
    with h5py.File(path, "w") as file:
        for group in ("runs/a", "runs/b"):
            file[f"{group}/table"] = np.rec.fromarrays([MU, SIGMA], names="mu,sigma")
        file["runs/a/leak"] = 0.1
        file["runs/b/leak"] = file["runs/a/leak"]
        file["runs/b/table"].attrs["v_reset"] = 5
        file["runs"].attrs["t_refractory"] = 2
    assert "/runs/a, /runs/b; choose with --group" in run("eval", path).stderr
    assert "no group /runs/c" in run("eval", path, "--group", "runs/c").stderr
    rates = lm.firing_rate(MU, SIGMA, lm.LIF(0.1, 20, 5, 2))
    assert_array_equal(evaluated(path, "--group", "runs/b")["mean"], rates)
    with h5py.File(path, "a") as file:
        file.attrs.update(t_refractory=9, V_th=15)
        file["neuron/v_threshold"] = 15
    for note in ("'t_refractory' of / yields", "attribute 'V_th'", "/neuron named 'v_threshold'"):
        assert_array_equal(evaluated(path, "--group", "/runs/b/", note=note)["mean"], rates)


def test_a_member_without_values_is_named(evaluated, tmp_path):
    path = tmp_path / "in.h5"
    with h5py.File(path, "w") as file:
        file["run2/mu"], file["run2/sigma"], file["run2/v_reset"] = MU, SIGMA, h5py.Empty("f8")
        file.create_group("run2/V_th")
        file.create_group("run").attrs["leak"] = 0.1
    for note in ("empty dataset 'v_reset'", "group 'V_th'", "/run named 'leak'"):
        assert_array_equal(evaluated(path, note=note)["mean"], lm.firing_rate(MU, SIGMA))


def test_one_long_label_is_refused_for_npz(run, tmp_path):
    text = "mu,sigma,note\n1,1," + "x" * 100_000 + "\n" + "1,1,y\n" * 20_000
    assert "write .h5 or .csv" in run("eval", "-", "-o", tmp_path / "x.npz", stdin=text).stderr
    assert not list(tmp_path.iterdir())
    assert run("eval", "-", "-o", tmp_path / "x.h5", stdin=text).exit_code == 0


@pytest.mark.parametrize(("suffix", "load"), [(".npz", np.load), (".h5", h5py.File)])
def test_shapes_and_numbers_can_be_kept(run, tmp_path, suffix, load):
    target = tmp_path / f"out{suffix}"
    for shape in ((7, 101, 53), ()):
        mu = np.random.default_rng(0).random(shape)
        run("eval", "-", "-o", target, "--keep-shape", stdin=saved(np.savez, mu=mu, sigma=2))
        with load(target) as found:
            assert_array_equal(found["mean"], lm.firing_rate(mu, 2), strict=True)
    text = "mu;sigma;n;x;id;late\n" + "1,5;1;3;4;007;1\n" * 20_000 + "1;1;-4;0,5;8;one\n"
    run("eval", "-", "-o", target, "--keep-shape", stdin=text)
    with load(target) as found:
        assert [found[key].dtype.kind in "OU" for key in ("id", "late")] == [True, True]
        assert_array_equal(found["n"][-2:], [3, -4], strict=True)
        assert_array_equal(found["x"][-2:], [4, 0.5])


def test_blocks_cover_any_range():
    numbers = np.arange(24).reshape(2, 3, 4)
    for start in range(24):
        for stop in range(start, 25):
            found = [x for box in blocks(numbers.shape, start, stop) for x in numbers[box].flat]
            assert found == list(range(start, stop))
