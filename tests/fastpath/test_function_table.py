"""Calling, storing and reading the table of a user's function."""

import dataclasses
import inspect
import pickle
import pickletools

import h5py
import numpy as np
import pytest
from numpy.polynomial import chebyshev
from numpy.testing import assert_allclose, assert_array_equal

import lifmoments as lm
from lifmoments import tablegen
from lifmoments.fastpath.chebyshev import sums


def pair(x, y):
    return np.exp(x) * np.sin(5 * y), 1 / (0.02 + x * x) + y


@pytest.fixture(scope="module")
def table(in_process):
    options = {"rtol": 1e-10, "atol": 1e-10, "vectorized": True, "executor": in_process}
    return tablegen.tabulate(pair, [(-1, 2), (0, 3)], name="pair", version=3, **options)


@pytest.fixture(scope="module")
def root_table(in_process):
    return tablegen.tabulate(np.sqrt, [(1e-6, 4)], rtol=1e-12, vectorized=True, executor=in_process)


@pytest.mark.parametrize("axes", [2, 3, 4])
@pytest.mark.parametrize("functions", [1, 2, 3])
def test_the_sums_are_those_of_numpy(axes, functions):
    random = np.random.default_rng(0)
    dense = random.normal(size=(2, *[4] * axes, functions))
    places = np.argwhere(np.ones(dense.shape[:-1]))
    arranged = sums.arrange(places[:, 0], places[:, 1:], dense.reshape(-1, functions))
    piece, x = random.integers(0, 2, 150), random.uniform(-1, 1, (axes, 150))

    def expected(coefficients):
        values = np.moveaxis(coefficients[piece], 0, -1)
        for t in x:
            values = chebyshev.chebval(t, values, tensor=False)
        return values

    rectangles, out = np.tile([0.0, 1.0], (2, axes, 1)), np.zeros((functions, 155))
    sums.fill(arranged, piece, x, rectangles, out, 5)
    assert_allclose(out[:, 5:], expected(dense), atol=1e-12)
    slope = expected(chebyshev.chebder(dense, axis=1))[0]
    got = sums.with_slope(arranged, piece, x, rectangles)
    assert_allclose(got, np.insert(expected(dense), 1, slope, axis=0), atol=1e-11)


def test_inputs_broadcast_and_outputs_come_as_a_tuple(table):
    x, y = np.linspace(-1, 2, 301)[:, None], np.linspace(0, 3, 400, dtype=np.float32)[::2]
    results = table(x, y)
    assert type(results) is tuple
    assert_allclose(results, pair(x, y.astype(float)), rtol=1e-10, atol=1e-10)
    assert table(2, 3) == tuple(part[0] for part in table([2, 0], [3, 0]))
    assert isinstance(table(2, 3)[0], float)
    assert table(np.empty((0, 2)), 1)[0].shape == (0, 2)
    with pytest.raises(TypeError, match=r"takes 2 input\(s\) \(x, y\), got 1"):
        table(1)
    with pytest.raises(ValueError, match="do not broadcast"):
        table([0, 1], [0, 1, 2])
    with pytest.raises(TypeError, match="y must be real"):
        table(0, 1j)


def test_a_result_does_not_depend_on_the_other_points(table, root_table):
    x = np.random.default_rng(0).uniform(0.1, 2, 40_003)
    for size in (1, 7, 8, 9, 65):
        assert_array_equal(root_table(x[-size:]), root_table(x)[-size:])
        assert_array_equal(table(x[-size:], 1)[0], table(x, 1)[0][-size:])


def test_gradients(table, root_table):
    x, y = np.random.default_rng(0).uniform([-1, 0], [2, 3], (500, 2)).T
    expected = [
        [np.exp(x) * np.sin(5 * y), 5 * np.exp(x) * np.cos(5 * y)],
        [-2 * x / (0.02 + x * x) ** 2, np.ones_like(y)],
    ]
    assert_allclose(table.gradient(x, y), expected, rtol=1e-7, atol=1e-7)
    x = np.geomspace(1e-6, 4, 500)
    assert_allclose(root_table.gradient(x), 0.5 / np.sqrt(x), rtol=1e-9)


@pytest.mark.filterwarnings("error")
def test_the_domain_is_closed_and_nan_lies_outside(table, root_table):
    assert_allclose(root_table([1e-6, 4]), [1e-3, 2], rtol=1e-12)
    assert np.isnan(table(np.nan, 1)).all()
    outside = [np.nextafter(-1, -2), 0, np.nextafter(2, 3), np.inf, -1e300]
    for call in (table, table.gradient):
        with pytest.warns(lm.AccuracyWarning, match="outside the domain of the table pair"):
            is_nan = np.isnan(call(outside, 1))
        assert (is_nan == [True, False, True, True, True]).all()


@pytest.mark.filterwarnings("error")
def test_a_mask_is_kept(table):
    first, _ = table(np.ma.array([0.5, 99.0], mask=[False, True]), [[1], [2]])
    assert first.mask.tolist() == [[False, True]] * 2
    assert first[1, 0] == table(0.5, 2)[0]
    with pytest.raises(ValueError, match="masked"):
        table([np.ma.array([0.5], mask=[True])], 1)


def test_labels_and_units_are_not_lost_in_silence(table):
    pandas, xarray = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    x, y = pandas.Series([0.0, 1.0], ["a", "b"]), pandas.Series([1.0, 2.0], ["b", "a"])
    with pytest.raises(ValueError, match="another order"):
        table(x, y)
    assert_array_equal(table(x, y.reindex_like(x)), table([0, 1], [2, 1]))
    first, _ = table(xarray.DataArray([0, 1], dims="u"), xarray.DataArray([1, 2], dims="v"))
    assert first.dims == ("u", "v")
    assert_array_equal(first, table([[0], [1]], [1, 2])[0])
    with pytest.raises(ValueError, match="align"):
        table(x.to_xarray(), y.to_xarray())
    with pytest.warns(lm.UnitWarning):
        table(pytest.importorskip("pint").Quantity(1.0, "V"), 1)


def test_it_is_stored_and_read_without_mpmath_or_the_functions_module(table, tmp_path, python):
    named = dataclasses.replace(table, provenance={"function": "planted:f"})
    tablegen.save(named, tmp_path / "t.h5")
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    printed = python(
        "-c",
        "import sys; sys.modules['mpmath'] = sys.modules['sympy'] = None; import lifmoments as lm\n"
        "t = lm.load_table('t.h5')\n"
        "print(type(t) is lm.FunctionTable, t.name, t.version, t.content_hash, t(1, 1)[0].hex())",
    )
    assert printed.split() == ["True", "pair", "3", table.content_hash, table(1, 1)[0].hex()]
    with h5py.File(tmp_path / "t.h5", "r+") as file:
        file["function/coefficients"][3, 0] += 1e-9
    with pytest.raises(lm.TableError, match="content hash"):
        lm.load_table(tmp_path / "t.h5")


def test_it_pickles_as_plain_data(table):
    table(0, 0)
    content = pickle.dumps(table)
    texts = [value for _, value, _ in pickletools.genops(content) if isinstance(value, str)]
    assert [text for text in texts if text.startswith("lifmoments.")] == [type(table).__module__]
    assert pickle.loads(content)(1, 1) == table(1, 1)
    with pytest.raises(ValueError, match="later release"):
        pickle.loads(content).__setstate__(table.__getstate__() | {"version": 2})
    assert "def gradient" in inspect.getsource(lm.FunctionTable)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("function/splits", 0, 2),
        ("function/splits", 0, -1),
        ("function/splits", -1, 0),
        ("function/runs", (0, 0), 9999),
        ("function/runs", (0, 1), 40),
        ("function/runs", (0, 2), 0),
        ("function/domain", (0, 1), 5),
    ],
)
def test_datasets_that_would_lead_the_kernel_astray_are_refused(table, name, place, value):
    array = table.arrays[name].copy()
    array[place] = value
    with pytest.raises(lm.TableError, match=name):
        dataclasses.replace(table, arrays={**table.arrays, name: array})


def test_it_is_no_table_for_the_activation(table):
    with pytest.raises(lm.TableError, match="call the table itself"):
        lm.firing_rate(1, 1, table=table)


def test_the_file_can_be_read_as_documented(table, tmp_path):
    """docs/format.md, followed with h5py and NumPy alone."""
    tablegen.save(table, tmp_path / "t.h5")
    with h5py.File(tmp_path / "t.h5") as file:
        data = {name: dataset[()] for name, dataset in file["function"].items()}
    splits, point = iter(data["splits"].astype(int)), np.array([0.3, 1.1])

    def pieces(box):
        if (axis := next(splits)) == -1:
            return [box]
        lower, upper = box.copy(), box.copy()
        lower[axis, 1] = upper[axis, 0] = box[axis, 0] / 2 + box[axis, 1] / 2
        return pieces(lower) + pieces(upper)

    boxes = np.array(pieces(data["domain"]))
    (piece,) = np.flatnonzero(((boxes[..., 0] <= point) & (point < boxes[..., 1])).all(axis=1))
    low, high = boxes[piece].T
    first, last = chebyshev.chebvander((2 * point - low - high) / (high - low), 40)
    total, start = 0, 0
    for own, degree, length in data["runs"].astype(int):
        if own == piece:
            total += first[degree] * last[:length] @ data["coefficients"][start : start + length]
        start += length
    assert_allclose(total, table(*point), rtol=1e-13)
