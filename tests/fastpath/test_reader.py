import json
import shutil

import h5py
import numpy as np
import pytest

import lifmoments as lm
from lifmoments import tablegen

COEFFICIENTS = "pieces/coefficients"


@pytest.fixture
def path(coarse_file, tmp_path):
    return shutil.copy(coarse_file, tmp_path / "table.h5")


def replaced(name, **dataset):
    def change(file):
        del file[name]
        file.create_dataset(name, **dataset)

    return change


def linked(file):
    del file[COEFFICIENTS]
    file[COEFFICIENTS] = h5py.ExternalLink("other.h5", COEFFICIENTS)


def virtual(file):
    del file["constants/ln2"]
    layout = h5py.VirtualLayout((2,), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "x", (2,))
    file.create_virtual_dataset("constants/ln2", layout)


def with_attribute(name, value):
    return lambda file: file.attrs.create(name, value)


def with_value(name, value):
    return lambda file: file[name].__setitem__(1, value)


HUGE = json.dumps({"scheme": "piecewise", "degree": 5, "pieces": 2**40})
DAMAGE = {
    "content hash": with_value(COEFFICIENTS, 0.5),
    "not finite": with_value(COEFFICIENTS, np.nan),
    "pieces/centres is not what": with_value("pieces/centres", 0.0),
    "label hash": with_attribute("name", "default"),
    "version 2 is newer": with_attribute("format_version", 2),
    "not a lifmoments table": lambda file: file.attrs.__delitem__("format"),
    "not one int": with_attribute("version", [1, 2]),
    "not a JSON object": with_attribute("specification", "[" * 5000),
    "pieces must be one of": with_attribute("specification", HUGE),
    "series/g is missing": lambda file: file.__delitem__("series/g"),
    "not part of the format": lambda file: file.create_dataset("extra", data=1),
    "has shape": replaced(COEFFICIENTS, shape=(10**6, 10**6), dtype="f8", chunks=True),
    "float64": replaced("constants/ln2", shape=(2,), dtype="f4"),
    "contiguous": replaced("constants/ln2", shape=(2,), dtype="f8", compression="gzip"),
    "external storage": replaced("constants/ln2", shape=(2,), dtype="f8", external=[("x", 0, 16)]),
    "uses external": virtual,
    "external or soft link": linked,
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_an_altered_file_is_refused_with_its_cause(path, run, cause):
    lm.load_table(path)  # the cache must notice the change
    with h5py.File(path, "r+") as file:
        DAMAGE[cause](file)
    with pytest.raises(lm.TableError, match=cause):
        lm.g(1, table=path)
    result = run("eval", "--mu", 1, "--sigma", 1, "--table", path)
    assert result.exit_code == 1
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda whole: b"", "empty"),
        (lambda whole: b"mu,sigma\n", "not an HDF5 file"),
        (lambda whole: whole[:-1], "truncated"),
        (lambda whole: whole[:300], "truncated"),
        (lambda whole: whole + bytes(16 << 20), "larger than the limit"),
    ],
)
def test_a_broken_file_is_refused(path, content, cause):
    path.write_bytes(content(path.read_bytes()))
    with pytest.raises(lm.TableError, match=cause):
        lm.load_table(path)


def test_no_flipped_bit_changes_a_table_unnoticed(path, coarse_table):
    whole = path.read_bytes()
    random = np.random.default_rng(5)
    refused = 0
    for k, place in enumerate(
        [*random.integers(0, 6000, 150), *random.integers(0, len(whole), 50)]
    ):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << k % 8
        path.with_stem(str(k)).write_bytes(damaged)
        try:
            assert lm.load_table(path.with_stem(str(k))).describe() == coarse_table.describe()
        except lm.TableError:
            refused += 1
    assert refused > 100


def test_tables_are_found_by_name_path_or_object(path, coarse_table, tmp_path):
    assert lm.g(1, table="default-1") == lm.g(1, table="default") == lm.g(1)
    values = {lm.g(-7.3, table=table) for table in (path, str(path), coarse_table)}
    assert len(values) == 1
    assert values != {lm.g(-7.3)}
    tablegen.save(lm.load_table(), path, overwrite=True)
    assert lm.g(-7.3, table=path) == lm.g(-7.3)
    with pytest.raises(lm.TableError, match=r"no such file.*default-1"):
        lm.load_table("default-99")
    with pytest.raises(lm.TableError, match="not a regular file"):
        lm.load_table(tmp_path)
