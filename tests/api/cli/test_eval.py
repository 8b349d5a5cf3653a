import csv
import io
import json
import os

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lifmoments as lm

CLEAN = "name,mu,sigma,v_reset\nZoë,1.5,2.25,0\nb,-0.5,1234.5,10\n"
SEMICOLONS = "name;mu;sigma;v_reset\nZoë;1,5;2,25;0\nb;-0,5;1234,5;10\n"


def columns(text, separator=","):
    header, *rows = csv.reader(io.StringIO(text), delimiter=separator)
    return {name: [row[k] for row in rows] for k, name in enumerate(header)}


def test_one_point(run, coarse_file):
    flags = ("eval", "--mu", 1, "--sigma", 2, "--v-reset", 5, "--json")
    neuron = lm.LIF(v_reset=5)
    assert json.loads(run(*flags).stdout) == lm.activation(1, 2, neuron)._asdict()
    everything = lm.jacobian(1, 2, neuron)._asdict() | lm.spike_statistics(1, 2, neuron)._asdict()
    assert json.loads(run(*flags, "--jacobian", "--statistics").stdout) == everything
    coarse = json.loads(run(*flags, "--table", coarse_file).stdout)
    assert coarse["mean"] == lm.firing_rate(1, 2, neuron, table=coarse_file) != everything["mean"]
    assert f"mean  {lm.firing_rate(-1, 1)}" in run("eval", "--mu", -1, "--sigma", 1).stdout
    assert "sigma=-1" in run("eval", "--mu", 1, "--sigma", -1).stderr
    assert run("eval", "--mu", 1).exit_code == 2


def test_digits_round_trip_across_chunks(run):
    mu, sigma = np.random.default_rng(8).uniform(0, 4, (2, 40_000))
    text = "mu,sigma\n" + "".join(f"{m},{s}\n" for m, s in zip(mu, sigma, strict=True))
    found = columns(run("eval", "-", "--jacobian", "--leak", 0.1, stdin=text).stdout)
    assert list(found) == ["mu", "sigma", *lm.Jacobian._fields]
    expected = [mu, sigma, *lm.jacobian(mu, sigma, lm.LIF(leak=0.1))]
    assert_array_equal(np.array(list(found.values()), dtype=float), expected)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,,\n", ",\n")),
        *(CLEAN.replace(",", separator) for separator in ("\t", ";", "|", ", ", "  ")),
        SEMICOLONS,
        SEMICOLONS.replace(";", "\t").encode("utf-16"),
        "sep=;\n" + SEMICOLONS.replace("1234,5", "1.234,5"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-0.5", "−5E-1"),
        CLEAN.replace("mu,sigma,v_reset", " MU (mV/ms),σ, V Reset"),
        'Sweep of "mu, sigma\nmu, sigma, and more\n\n' + CLEAN + "# the end",
    ],
)
def test_a_file_as_people_save_it_gives_the_same_result(run, tmp_path, content):
    (tmp_path / "in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    expected = run("eval", "-", stdin=CLEAN).stdout
    assert float(columns(expected)["mean"][1]) == lm.firing_rate(-0.5, 1234.5, lm.LIF(v_reset=10))
    assert run("eval", tmp_path / "in.csv").stdout == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mu,sigma\n1,1\n\n1,abc\n", "row 4, column sigma: 'abc' is not a number"),
        ("title\nmu,sigma\n1\n", "row 3 has 1 cells"),
        ("mu,sigma\n1_0,1\n", "not a number"),
        ("mu,sigma\n1e999,1\n", "too large"),
        ("mu;sigma\n1.234;1\n", "row 2, column mu: '1.234' is ambiguous"),
        ("mu\tsigma\n1,234\t1\n", "--decimal"),
        ("mu;sigma\n1,5;1\n1;2.5\n", "row 3, column sigma: '2.5' does not use"),
        ("mu,sigma\n1,5,2,5\n", "row 2 has 4 cells"),
        ("mu,sigma\n1,1\n1,-2\n", "row 3, column sigma: sigma must be zero or positive"),
        ("mu,sigma,v_reset\n1,1,0\n1,1,30\n", "row 3, column v_reset"),
        ('mu,sigma,note\n1,1,"open\n2,2,x\n', "row 2: bad quoting"),
        ("mu,Mu,sigma\n1,1,1\n", "two columns mean mu"),
        ("mu,sigma,t_refractory (s)\n1,1,0.002\n", "units are not converted"),
        ("a,b\n1,1\n", "no header"),
        ("", "the file is empty"),
        pytest.param("mu,sigma\n" + "1" * (1 << 21), "longer than the limit", id="long"),
        pytest.param("mu,sigma\n" + "1,1\n" * 40_000 + "x,1\n", "row 40002, column mu", id="late"),
    ],
)
def test_a_bad_cell_is_named_and_nothing_is_lost(run, tmp_path, text, message):
    target = tmp_path / "out.csv"
    target.write_text("mine")
    result = run("eval", "-", "-o", target, stdin=text)
    assert result.exit_code == 1
    assert message in result.stderr
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(target, "mine")]


def test_options_settle_what_is_ambiguous(run):
    for mark, mu in (("point", "1.234"), ("comma", "1234.0")):
        assert columns(run("eval", "-", "--decimal", mark, stdin="mu;sigma\n1.234;1\n").stdout)[
            "mu"
        ] == [mu]
    greek = "mu,sigma,note\n1,1,λέξη\n".encode("cp1253")
    assert "Windows-1252" in run("eval", "-", stdin=greek).stderr
    assert "λέξη" in run("eval", "-", "--encoding", "cp1253", stdin=greek).stdout
    assert "both as a column and as a flag" in run("eval", "-", "--v-reset", 1, stdin=CLEAN).stderr


def test_other_columns_stay_text(run):
    cells = ["=1+1", "@SUM(A1)", "+A1", "-2+3", "-5", "007", 'a;="b"', "x\ny"]
    text = io.StringIO()
    csv.writer(text).writerows(
        [["=head", "mu", "sigma", "mean"], *([c, 1, 1, "old"] for c in cells)]
    )
    printed = run("eval", "-", stdin=text.getvalue()).stdout
    found = columns(printed)
    assert found["'=head"] == [f"'{cell}" for cell in cells[:4]] + cells[4:]
    assert '"a;=""b"""' in printed
    assert found["input_mean"] == ["old"] * len(cells)


@pytest.mark.parametrize("suffix", [".csv", ".TSV", ".npz", ".h5"])
def test_every_output_format_reads_back(run, tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    assert run("eval", "-", "-o", path, stdin=CLEAN).exit_code == 0
    first, again = columns(run("eval", "-", stdin=CLEAN).stdout), columns(run("eval", path).stdout)
    assert {name: again[name] for name in first} == first
    assert again["input_chi"] == first["chi"]
    assert run("eval", "-", "-o", path, stdin="mu,sigma\n").exit_code == 0
    assert run("eval", path).stdout.count("\n") == 1


@pytest.mark.parametrize("shape", [(300, 200), (2, 70_000)])
def test_grids_and_scalars_in_binary_files(run, tmp_path, shape):
    mu = np.asfortranarray(np.random.default_rng(9).uniform(0, 3, shape))
    np.savez_compressed(tmp_path / "in.npz", MU=mu, sigma=2, leak=0.1, axis=np.arange(3))
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["run/mu"], file["run/sigma"], file["run/axis"] = mu, 2, np.arange(3)
        file["run"].attrs["leak"] = 0.1
    for name in ("in.npz", "in.h5"):
        result = run("eval", tmp_path / name, "-o", tmp_path / "out.npz")
        assert "'axis' is left out" in result.stderr
        with np.load(tmp_path / "out.npz") as found:
            assert_array_equal(found["mean"], lm.firing_rate(mu, 2, lm.LIF(leak=0.1)).ravel())


def test_a_table_of_records(run, tmp_path):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["table"] = np.array([(1, 2, b"=x")], [("mu", "f4"), ("sigma", "i2"), ("id", "S2")])
    found = columns(run("eval", tmp_path / "in.h5").stdout)
    assert (found["id"], found["mean"]) == (["'=x"], [str(lm.firing_rate(1, 2))])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"mu": [1, 2]}, "needs arrays named mu and sigma"),
        ({"mu": [1, 2], "sigma": [1, 2, 3]}, "of one shape"),
        ({"mu": ["a"], "sigma": [1]}, "must hold real numbers"),
        ({"mu": np.array([{}]), "sigma": [1]}, "pickled"),
        ({"mu": [1, 2], "sigma": [1, -1]}, "row 2, column sigma"),
    ],
)
def test_a_bad_binary_file_is_named(run, tmp_path, arrays, message):
    path = tmp_path / "in.npz"
    np.savez(path, **arrays)
    assert message in run("eval", path).stderr
    os.truncate(path, 100)
    assert "truncated" in run("eval", path).stderr


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".h5"])
def test_a_write_that_fails_is_reported_and_leaves_nothing(python, tmp_path, suffix):
    pytest.importorskip("resource")
    (tmp_path / "in.csv").write_text("mu,sigma,note\n" + "1,2,x\n" * 60_000)
    code = f"""
import resource, click, lifmoments, lifmoments.cli
lifmoments.activation(1, 1)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
try:
    lifmoments.cli.main(["eval", "in.csv", "-o", "out{suffix}"], standalone_mode=False)
except click.ClickException as error:
    print(error)
"""
    assert "File too large" in python("-c", code)
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_the_apostrophe_can_be_left_out(run, tmp_path):
    text = "+/-,mu,sigma\n+/+,1,1\n-70 mV,1,1\n"

    def labels(output):
        return [line.split(",")[0] for line in output.splitlines()]

    assert labels(run("eval", "-", stdin=text).stdout) == ["'+/-", "'+/+", "'-70 mV"]
    assert labels(run("eval", "-", "--verbatim", stdin=text).stdout) == labels(text)
    run("eval", "-", "--verbatim", "-o", tmp_path / "out.csv", stdin=text)
    assert labels((tmp_path / "out.csv").read_text()) == labels(text)
