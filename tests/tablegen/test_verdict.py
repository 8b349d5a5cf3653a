"""A certificate is judged by its figures, and says which kernels it is about."""

import dataclasses
import json

import numpy as np
import pytest

import lifmoments as lm
from lifmoments.fastpath.formulas import pieces
from lifmoments.fastpath.reader import released_tables
from lifmoments.tablegen import verdict
from lifmoments.tablegen.execution import running
from lifmoments.tablegen.proofs import proof
from lifmoments.tablegen.sampling import ulps
from lifmoments.tablegen.tracing.kernels import low_parts_read, operations_digest

PATH = released_tables()["default"].with_suffix(".certificate.json")
REMOVED = object()


def edited(tmp_path, changes):
    certificate = json.loads(PATH.read_text())
    for path, value in changes.items():
        *parents, last = (int(key) if key.isdigit() else key for key in path.split())
        place = certificate
        for key in parents:
            place = place[key]
        if value is REMOVED:
            del place[last]
        else:
            place[last] = value
    (tmp_path / "c.json").write_text(json.dumps(certificate))
    return tmp_path / "c.json"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sampled results 0 max_ulp": 7.0}, "sampled error of g is over"),
        ({"sampled results 0 max_ulp": 7.0, "sampled results 0 limit_ulp": 8}, "over its limit"),
        ({"sampled results 0 max_ulp": None}, "over its limit"),
        ({"sampled": {}}, "missing or wrong"),
        ({"sampled results": []}, "g is not sampled"),
        ({"sampled spectral 0 max_error": 1e-6}, "over its limit"),
        ({"sampled judged_by": "tolerance"}, "missing or wrong"),
        ({"sampled routes 0 max_ulp": 0.99}, "over the proven bound"),
        ({"proven": None}, "missing or wrong"),
        ({"proven functions H value": 1e-16, "proven limits value": 1.0}, "proven error of H"),
        ({"proven series series/atanh": REMOVED}, "missing or wrong"),
        ({"proven series constants/ln2 value": 1e-17}, "constants/ln2"),
        ({"proven pieces slope 5": 1e-15}, "a piece's slope"),
        ({"proven not_normalised": ["series/g"]}, "not normalised"),
        ({"proven rounding g": 1.0}, "rounding of g"),
        ({"proven rounding std": 2.36}, "rounding of std is not proven below 1"),
        ({"binding lanes g as_proven": False}, "a lane of g"),
        ({"binding entry_points scalars different": 1}, "not the proven ones for: scalars"),
        ({"binding": None}, "missing or wrong"),
        ({"proven rounding_by_route chi far": None}, "rounding of chi"),
        ({"subject table specification scheme": "paper", "proven": None}, "another scheme"),
    ],
)
def test_the_word_passed_is_not_believed(run, tmp_path, changes, cause):
    result = run("tables", "verify", "--certificate", edited(tmp_path, changes))
    assert result.exit_code == 1
    assert cause in result.stderr


def test_a_recheck_needs_the_worst_inputs(run, tmp_path):
    path = edited(tmp_path, {"sampled results 0 worst_input": REMOVED})
    result = run("tables", "verify", "--certificate", path, "--recheck", "--workers", 1)
    assert result.exit_code == 1
    assert "a worst input is missing" in result.stderr


def test_the_limits_are_those_of_the_manual():
    assert verdict.proven_limits(ulps.FLOAT64) == {"value": 2.0**-56, "slope": 2.0**-54}
    assert verdict.constant_limit({}) == 2.0**-104
    assert 0.999 < verdict.ROUNDING_LIMIT < 1


def test_other_kernels_draw_a_note(run, tmp_path, monkeypatch):
    def note(path):
        result = run("tables", "verify", "--certificate", path, "--json")
        assert result.exit_code == 0
        return json.loads(result.stdout)["kernels"]

    assert note(PATH) == "those that were certified"
    assert note(edited(tmp_path, {"kernels": REMOVED})).startswith("not recorded")
    monkeypatch.setattr(pieces, "fma", lambda a, b, c: a * b + c)
    assert note(PATH).startswith("not those")


def test_the_digest_follows_operations_and_not_their_text(monkeypatch):
    def reworded(points, rest):
        """Other names, another order, and something that is not used."""
        offset, slope, constant = points.t, points.entry(1), points.entry(0)
        _ = slope * constant
        high = pieces.fma(slope, offset.hi, constant)
        lost = pieces.fma(slope, offset.hi, constant - high)
        return pieces.DD(
            high, rest + (lost if offset.lo is None else pieces.fma(slope, offset.lo, lost))
        )

    table = lm.load_table()
    before = operations_digest(table)
    monkeypatch.setattr(pieces, "_add_leading_terms", reworded)
    assert operations_digest(table) == before != operations_digest(lm.load_table("float32"))


@pytest.mark.slow
def test_a_recheck_does_not_trust_the_figures(run, tmp_path, coarse_file, coarse_table):
    forged = edited(tmp_path, {"subject table": coarse_table.describe()})
    flags = ("tables", "verify", coarse_file, "--certificate", forged)
    assert run(*flags).exit_code == 0
    result = run(*flags, "--recheck", "--workers", 1)
    assert result.exit_code == 1
    assert "with the installed kernels" in result.stderr
    assert "goes with" in run("tables", "verify", "--recheck").stderr


@pytest.mark.slow
def test_a_recheck_of_a_sound_certificate_passes(run):
    path = released_tables()["float32"].with_suffix(".certificate.json")
    result = run("tables", "verify", "float32", "--certificate", path, "--recheck", "--workers", 1)
    assert "rechecked: the proofs and the worst inputs hold" in result.stdout


def test_swapped_parts_and_a_wrong_constant_fail_the_proof(coarse_table, in_process):
    arrays = {name: array.copy() for name, array in coarse_table.arrays.items()}
    high, low = arrays["pieces/coefficients"], arrays["pieces/corrections"]
    high[8, 0, 0], low[8, 0, 0] = low[8, 0, 0], high[8, 0, 0]
    arrays["constants/ln2"][1] *= 1.4
    arrays["series/g"][1] += [1e-9, -1e-9]
    with running(in_process, None, False) as runner:
        proven = proof.prove(dataclasses.replace(coarse_table, arrays=arrays), runner, ulps.FLOAT64)
    assert proven["not_normalised"] == ["series/g", "pieces/corrections"]
    failed = {name for name, found in proven["series"].items() if not found["passed"]}
    assert failed == {"series/g", "constants/ln2"}
    assert proof.not_normalised(coarse_table.arrays) == []


def test_the_proof_knows_which_low_parts_are_read():
    read = low_parts_read(lm.load_table())
    assert not any(read["series/expm1"][2:])
    assert np.flatnonzero(read["series/H"]).tolist() == [0]
    assert read["constants/ln2"] == [True]
    assert not any(low_parts_read(lm.load_table("float32"))["series/H"])
