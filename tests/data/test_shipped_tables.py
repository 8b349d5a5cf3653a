"""The tables and certificates in data/ stay as they are, and agree with the code and the manual."""

import dataclasses
import hashlib
from importlib.metadata import version

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lifmoments as lm
from lifmoments import tablegen
from lifmoments.fastpath.reader import released_tables
from lifmoments.tablegen.reports.summary import shown, worst_by_output
from lifmoments.tablegen.sampling import regimes, ulps
from lifmoments.tablegen.sampling.subjects import TableSubject

RELEASED = {
    "synaptic-1": "084702e53505a735643bb2c9fa20114d7b5ad0be093ccd027d9c8ca4b5d16ed6",
    "float32-1": "4de05e97222dec4c32d8909e2f9e9233828c2baa5f0e531b8fdb79320e7a644f",
    "default-1": "25d74ec49116c6bc47fcee73a762b4d753628b89d2ab928fea8ba6961ace9c9f",
}


def certificate_of(name):
    return tablegen.load_certificate(released_tables()[name].with_suffix(".certificate.json"), name)


def regraded(table, rows, dtype=None, measure=ulps.FLOAT64):
    """The errors that today's evaluator has at a certificate's worst inputs."""
    for row in rows:
        point = np.array([list(row["worst_input"].values())])
        got = TableSubject(table, dtype)(point)
        errors = ulps.errors(point, got, ulps.reference_values(point), measure)
        yield errors[row["output"]][0]


def test_released_tables_never_change():
    found = {path.stem: lm.load_table(path).content_hash for path in released_tables().values()}
    assert found == RELEASED


def test_the_default_table_and_its_certificate_agree(run, coarse_file):
    certificate = certificate_of("default")
    assert certificate["passed"]
    assert certificate["proven"]["passed"]
    assert certificate["subject"]["table"] == lm.load_table().describe()
    assert certificate["package_version"] == version("lifmoments")
    assert certificate["sampled"]["samples"] >= 100_000
    rows = certificate["sampled"]["results"]
    assert {row["regime"] for row in rows} > set(regimes.NAMES)
    assert list(regraded(lm.load_table(), rows)) == pytest.approx(
        [r["max_ulp"] for r in rows], abs=1e-4
    )

    flags = ("--certificate", released_tables()["default"].with_suffix(".certificate.json"))
    assert run("tables", "verify", *flags).exit_code == 0
    assert "certifies the content hash" in run("tables", "verify", coarse_file, *flags).stderr


@pytest.mark.slow
def test_the_float32_table_and_its_certificate_agree():
    certificate = certificate_of("float32")
    assert certificate["passed"]
    assert certificate["exhaustive"]["inputs"] == 2**32
    rows = worst_by_output(certificate)
    found = regraded(lm.load_table("float32"), rows, np.float32, ulps.FLOAT32)
    assert list(found) == pytest.approx([row["max_ulp"] for row in rows], abs=1e-4)


def test_a_certificate_does_not_cover_another_arithmetic():
    table, path = lm.load_table(), released_tables()["default"].with_suffix(".certificate.json")
    plain, same = (
        dataclasses.replace(table, specification={**table.specification, "arithmetic": name})
        for name in ("plain", "compensated")
    )
    assert tablegen.load_certificate(path, same)["passed"]
    with pytest.raises(ValueError, match="in compensated arithmetic, not plain"):
        tablegen.load_certificate(path, plain)


def test_the_manual_gives_the_certified_figures(root):
    page = (root / "docs" / "accuracy.md").read_text()
    certificate = certificate_of("default")
    proven = certificate["proven"]
    for row in worst_by_output(certificate):
        bound = (
            shown(proven["rounding"][row["output"]]) if row["output"] in proven["rounding"] else ""
        )
        assert (
            f"| `{row['output']}` | {row['limit_ulp']} | {bound} | {shown(row['max_ulp'])} |"
            in page
        )
    page = (root / "docs" / "theorem.md").read_text()
    for name, routes in proven["rounding_by_route"].items():
        assert f"| `{name}` | {' | '.join(map(shown, routes.values()))} |" in page


def evaluate_as_documented(file, name, x):
    """docs/format.md, followed with h5py and NumPy alone."""
    index, growth, first = {"G": (0, 1, 2), "g": (1, 1, 1), "H": (2, 2, 2), "h": (3, 2, 3)}[name]
    if x < -63:
        series = file[f"series/{name}"][:].sum(axis=1)
        value = np.polyval(series[::-1], x**-2) / x**first
        return (
            value - file["constants/euler_gamma"][0] / 4 - np.log(-2 * x) / 2
            if name == "G"
            else value
        )
    lower, upper = file["pieces/breakpoints"][:].T
    scaled = x >= 4
    piece = np.argmax((lower <= x) & (x <= upper) & (file["pieces/scaled"][:] == scaled))
    t = x - file["pieces/centres"][piece]
    parts = (file[f"pieces/{key}"][piece, index] for key in ("coefficients", "corrections"))
    return sum(np.polyval(part[::-1], t) for part in parts) * np.exp(growth * x * x * scaled)


def test_the_format_can_be_evaluated_and_hashed_from_its_description():
    x = np.concatenate([np.arange(-70, 18, 0.375), [-1e5, 0.001]])
    with h5py.File(released_tables()["default"]) as file:
        for name in "gGhH":
            found = [evaluate_as_documented(file, name, point) for point in x]
            assert_allclose(found, getattr(lm, name)(x), rtol=2e-15)
        digest = hashlib.sha256()
        for path in sorted(f"{group}/{name}" for group in file for name in file[group]):
            digest.update(f"{path} {','.join(map(str, file[path].shape))}\n".encode())
            digest.update(file[path][:].astype("<f8").tobytes())
        assert digest.hexdigest() == file.attrs["content_hash"].decode()
        name, specification, provenance = (
            file.attrs[k] for k in ("name", "specification", "provenance")
        )
        label = b"\n".join([name, b"%d" % file.attrs["version"], specification, provenance])
        assert hashlib.sha256(label).hexdigest() == file.attrs["label_hash"].decode()
