"""`eval` on MATLAB's files. Each test runs on the classic format and on v7.3."""

import struct

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

import lifmoments as lm

ROW = np.array([[0.5, 1.0, 2.0]])
COLUMN = np.array([[1.5], [2.5], [4.0]])
SQUARE = np.arange(1.0, 10).reshape(3, 3)
PAIRS = {"mu": ROW, "sigma": COLUMN.T}


class Instance(str):
    """An object of the class of this name, such as a string or a table."""


def cells(*values):
    array = np.empty((1, len(values)), object)
    for k, value in enumerate(values):
        array[0, k] = value
    return array


def structs(**fields):
    return np.rec.fromarrays([cells(*x) for x in fields.values()], names=list(fields))


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def write_classic(path, variables):
    """SciPy writes no objects. One is a matrix of class 17, with three names and a matrix."""
    savemat(path, {k: v for k, v in variables.items() if not isinstance(v, Instance)})
    flags = [element(6, struct.pack("<II", kind, 0)) for kind in (17, 13)]
    index = flags[1] + element(5, struct.pack("<ii", 1, 1)) + element(1, b"") + element(6, bytes(4))
    with path.open("ab") as file:
        for name, value in variables.items():
            if isinstance(value, Instance):
                names = b"".join(element(1, x.encode()) for x in (name, "MCOS", value))
                file.write(element(14, flags[0] + names + element(14, index)))


def references(file, values):
    store = file.require_group("#refs#")
    items = [put(store, f"{id(values)}-{k}", x).ref for k, x in enumerate(values.flat)]
    return np.array(items, h5py.ref_dtype).reshape(values.shape).T


def put(group, name, value):
    """Store a value as MATLAB's v7.3 does."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for key, field in value.items():
            put(item, key, field)
    elif isinstance(value, np.recarray):
        item, kind = group.create_group(name), "struct"
        for key in value.dtype.names:
            item[key] = references(group.file, value[key])
    elif sparse.issparse(value):
        item, kind = group.create_group(name), "double"
        item.update(data=value.data, ir=value.indices, jc=value.indptr)
        item.attrs["MATLAB_sparse"] = value.shape[0]
    elif isinstance(value, Instance):
        item, kind = group.create_dataset(name, data=np.ones((1, 6), "u4")), str(value)
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=np.uint16([[ord(x)] for x in value])), "char"
    elif (array := np.atleast_2d(value)).dtype == object:
        item, kind = group.create_dataset(name, data=references(group.file, array)), "cell"
    elif not array.size:
        item, kind = group.create_dataset(name, data=np.uint64(array.shape)), "double"
        item.attrs["MATLAB_empty"] = 1
    else:
        if array.dtype == complex:
            array = array.view([("real", "f8"), ("imag", "f8")])
        item, kind = group.create_dataset(name, data=array.T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def write_hdf5(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")


@pytest.fixture(params=[write_classic, write_hdf5])
def mat(request, tmp_path):
    def write(**variables):
        request.param(tmp_path / "in.mat", variables)
        return tmp_path / "in.mat"

    return write


@pytest.mark.parametrize(
    ("mu", "sigma", "expanded_mu"),
    [
        (COLUMN, SQUARE, COLUMN),
        (ROW, SQUARE, ROW),
        (ROW, COLUMN, ROW),
        (COLUMN, ROW, COLUMN),
        (SQUARE, np.arange(1.0, 28).reshape(3, 3, 3), SQUARE[:, :, None]),
        (COLUMN, ROW[None], COLUMN[:, :, None]),
    ],
)
def test_arrays_expand_as_in_matlab(mat, run, tmp_path, mu, sigma, expanded_mu):
    result = run("eval", mat(mu=mu, sigma=sigma), "-o", tmp_path / "out.npz", "--keep-shape")
    assert "are broadcast" in result.stderr
    with np.load(tmp_path / "out.npz") as results:
        rates = lm.firing_rate(expanded_mu, sigma).squeeze()
        assert_array_equal(results["mean"], rates, strict=True)


def test_a_grid_longer_than_a_chunk(mat, evaluated):
    mu, sigma = np.linspace(0.5, 2, 151)[None], np.linspace(1, 3, 223)[:, None]
    rates = evaluated(mat(mu=mu, sigma=sigma), note="(223, 151)")["mean"]
    assert_array_equal(rates, lm.firing_rate(mu, sigma).ravel())


def test_vectors_that_lie_alike_are_paired(mat, evaluated):
    columns = evaluated(mat(**PAIRS, trial=COLUMN, v_reset=5.0, title="a sweep", unset=[]))
    assert set(columns.dtype.names) == {"mu", "sigma", "trial", "v_reset", "mean", "std", "chi"}
    assert_array_equal(columns["mean"], lm.firing_rate(ROW, COLUMN.T, lm.LIF(v_reset=5))[0])
    assert_array_equal(columns["trial"], COLUMN[:, 0])


def test_shapes_that_matlab_refuses_are_refused(mat, run):
    assert "must be of one shape" in run("eval", mat(mu=COLUMN, sigma=SQUARE[:2])).stderr


@pytest.mark.parametrize(
    ("variables", "note"),
    [
        ({"p": {"neuron": {"v_threshold": 15.0}}}, "entry of /p/neuron named 'v_threshold'"),
        ({"p": {"neuron": {"V_th": "15"}}}, "text 'V_th'"),
        ({"v_threshold": {"value": 15.0}}, "struct 'v_threshold'"),
        ({"v_threshold": cells(15.0, 16.0, 17.0)}, "cell array 'v_threshold'"),
        ({"v_threshold": sparse.csc_array(ROW)}, "sparse array 'v_threshold'"),
        ({"v_threshold": "15"}, "text 'v_threshold'"),
        ({"v_threshold": []}, "empty array 'v_threshold'"),
        ({"v_threshold": Instance("string"), "z": Instance("string")}, "object 'v_threshold'"),
        ({"p": Instance("table")}, "table object 'p' is not read"),
        ({"p": cells("v_threshold", 15.0)}, "cell array 'p' named 'v_threshold'"),
        ({"p": cells(1.0, {"a": {"v_threshold": 15.0}})}, "cell array 'p' named 'v_threshold'"),
        ({"p": structs(v_threshold=[15.0, 16.0])}, "struct array 'p' named 'v_threshold'"),
        ({"p": "seed = 1, v_threshold = 15"}, "text 'p' named 'v_threshold'"),
    ],
)
def test_a_parameter_that_is_not_read_is_named(mat, evaluated, variables, note):
    rates = evaluated(mat(**PAIRS, **variables), note=note)["mean"]
    assert_array_equal(rates, lm.firing_rate(ROW, COLUMN.T)[0])


def test_a_single_cell_is_its_content(mat, evaluated):
    rates = evaluated(mat(**PAIRS, v_threshold=cells(15.0)))["mean"]
    assert_array_equal(rates, lm.firing_rate(ROW, COLUMN.T, lm.LIF(v_threshold=15))[0])


def test_a_complex_parameter_is_refused(mat, run):
    assert "must hold real numbers" in run("eval", mat(**PAIRS, v_threshold=15 + 1j)).stderr


def test_a_nested_struct_is_a_group(mat, evaluated, run):
    path = mat(threshold_sweep={"a": PAIRS, "b": {**PAIRS, "v_threshold": 15.0}})
    assert "choose with --group" in run("eval", path).stderr
    for name, threshold in (("a", 20), ("b", 15)):
        rates = evaluated(path, "--group", f"threshold_sweep/{name}")["mean"]
        assert_array_equal(rates, lm.firing_rate(ROW, COLUMN.T, lm.LIF(v_threshold=threshold))[0])


def test_a_cell_that_holds_itself(evaluated, tmp_path):
    write_hdf5(path := tmp_path / "in.mat", {**PAIRS, "p": cells("v_reset", 1.0)})
    with h5py.File(path, "a") as file:
        file["p"][1, 0] = file["p"].ref
    assert len(evaluated(path, note="named 'v_reset'")) == 3
