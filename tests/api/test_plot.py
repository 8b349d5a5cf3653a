import numpy as np
import pytest
from click.testing import CliRunner

import lifmoments as lm
from lifmoments.cli import main
from lifmoments.plotting import plot_activation


def plot(*arguments):
    return CliRunner().invoke(main, ["plot", *map(str, arguments)])


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_the_suffix_sets_the_format(tmp_path, suffix, start):
    target = tmp_path / f"activation.{suffix}"
    result = plot("-o", target, "--v-reset", 10, "--mu-range", -1, 3)
    assert result.exit_code == 0, result.output
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_bytes().startswith(start)


@pytest.mark.parametrize("neuron", [lm.LIF(), lm.LIF(100, 0.015, 0.01, 0), lm.LIF(0.1, -5, -10, 1)])
def test_the_panels_show_this_neuron(neuron):
    *maps, curves = plot_activation(neuron).axes[:4]
    mu, sigma = np.linspace(*maps[0].get_xlim(), 301), np.linspace(*maps[0].get_ylim(), 301)
    assert mu[0] < neuron.leak * neuron.v_threshold < mu[-1]
    for axes, values in zip(maps, lm.activation(mu, sigma[:, None], neuron=neuron), strict=True):
        assert axes.collections[0].zmax == pytest.approx(values.max())
        assert "mV" in axes.get_xlabel()
        assert "mV" in axes.get_ylabel()
    lines = {line.get_label().strip("$|"): line.get_data() for line in curves.lines}
    for name in "gGhH":
        x, y = lines[f"{name}(x)"]
        np.testing.assert_array_equal(y, np.abs(getattr(lm, name)(x)))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("a.txt", [], "suffix must be one of"),
        ("missing/a.png", [], "does not exist"),
        ("a.png", ["--leak", 0], "leak must be positive"),
        ("a.png", ["--mu-range", 2, 1], "mu_range must be two finite numbers"),
        ("a.png", ["--mu-range", 0, "nan"], "mu_range must be two finite numbers"),
        ("a.png", ["--sigma-range", -1, 1], "sigma_range must not be negative"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, name, arguments, message):
    result = plot("-o", tmp_path / name, *arguments)
    assert result.exit_code == 1
    assert message in result.output
    assert not list(tmp_path.iterdir())


def test_a_population_is_refused():
    with pytest.raises(ValueError, match="single neuron"):
        plot_activation(lm.LIF(leak=[0.05, 0.1]))
