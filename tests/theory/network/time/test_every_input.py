"""Each kind of input in time has the stationary state, the response and the modes of the theory."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import lifmoments as lm
from lifmoments._theory.network.time.blocks import coloured

# A resonance amplifies the errors that both theories share, which play no part here.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:the network is near a resonance"
)
NEURON, S = lm.LIF(0.05, 20, 10, 2), lm.Synapse
CURRENTS, CONDUCTANCES = (0.15, -0.7), (0.003, 0.025)


def with_synapses(synapses, weights=CURRENTS, rate=9.0, degrees=(120, 30), **options):
    outside = lm.SpikeInput(rate, weights[0], synapses[0])
    options = {"delays": 1.5, "external": outside, "mu_ext": 0.0} | options
    return lm.Network(
        [weights] * 2, neuron=NEURON, in_degrees=[degrees] * 2, synapses=synapses, **options
    )


def gaussian(neuron=NEURON, **options):
    return lm.Network(
        [[0.15, -0.7]] * 2, 0.0, 0.5, neuron, [[120, 30]] * 2, delays=1.5, **options
    ).replace(mu_ext=1.35)


EXACT = lm.LIF(0.05, 20, 10, 2, 2, filtering="exact")
ADAPTATION = lm.Adaptation(-5, S(15))
# Each has its mu_ext, and how far it may be from the linear theory. That theory takes a change of
# the effective leak or filter for one of mu, so the two differ where those change.
KINDS = {
    "jumps": (lambda: with_synapses([S(0), S(0)]), 0.0, 0.01),
    "jumps without delay": (lambda: with_synapses([S(0), S(0)], delays=0), 0.0, 0.01),
    "one filter": (lambda: with_synapses([S(3), S(3)]), 0.0, 0.01),
    "rise times": (lambda: with_synapses([S(2, rise=1), S(2, rise=1)]), 0.0, 0.01),
    "two filters": (lambda: with_synapses([S(3), S(5)]), 0.0, 0.03),
    "conductances": (lambda: with_synapses([S(3, 70), S(5, -10)], CONDUCTANCES, 7.0), 0.0, 0.15),
    "adaptation": (lambda: with_synapses([S(3), S(3)], rate=10, adaptation=ADAPTATION), 0.0, 0.01),
    "spread": (lambda: with_synapses([S(3), S(3)], in_degree_std=[[6, 3]] * 2), 0.0, 0.01),
    "exact neuron": (lambda: gaussian(EXACT), 1.35, 0.01),
    "exact neuron, adaptation": (lambda: gaussian(EXACT, adaptation=ADAPTATION), 1.35, 0.01),
    "white, adaptation": (lambda: gaussian(adaptation=ADAPTATION), 1.35, 0.01),
    "white, adapting conductance": (
        lambda: gaussian(adaptation=lm.Adaptation(0.2, S(15, -10))),
        1.35,
        0.03,
    ),
    "white, spread": (lambda: gaussian(mu_ext_std=0.05, weight_std=0.05), 1.35, 0.01),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_stays_at_the_stationary_state(kind):
    net = KINDS[kind][0]()
    point, course = net.solve(), net.evolve([0, 1, 6])
    for name in ("mean", "mu", "sigma"):
        assert_allclose(getattr(course, name), [getattr(point, name)] * 3, rtol=1e-5)


def over_wave(values, t, omega):
    """The amplitude in the last cycle, of 32 samples, as a multiple of the sampled sinusoid."""
    amplitude = 2j * np.exp(-1j * omega * t[-32:]) @ values[-32:] / 32
    return amplitude / np.sinc(1 / 32) ** 2


@pytest.mark.parametrize("kind", KINDS)
def test_a_small_sinusoid_gives_the_response(kind):
    network, mu_ext, tolerance = KINDS[kind]
    net, omega = network(), 0.4
    t = np.arange(8 * 32 + 1) * 2 * np.pi / omega / 32
    course = net.evolve(t, mu_ext + 1e-3 * np.sin(omega * t)[:, None] * [1, 0])
    expected = net.solve().response(omega).by_mean[:, 0]
    assert_allclose(
        over_wave(course.mean, t, omega) / 1e-3,
        expected,
        atol=tolerance * np.abs(expected).max(),
    )


@pytest.mark.parametrize("kind", [x for x in KINDS if x != "jumps without delay"])
def test_a_small_kick_goes_as_the_leading_mode(kind):
    """Stronger wiring and longer delays set one mode well apart from the others."""
    network, mu_ext, tolerance = KINDS[kind]
    net = network().replace(in_degrees=[[200, 100]] * 2, delays=6.0)
    mode = net.solve().leading_mode()
    t, start = np.arange(0, 100, 0.5), 55
    kick = 1e-3 * np.exp(-max(mode.real, 0) * t[-1]) * np.maximum(1 - np.abs(t - 3) / 3, 0)
    rates = net.evolve(t, mu_ext + kick[:, None]).mean[:, 0]
    change = rates[t >= start] - rates[0]

    def misfit(z):
        waves = np.exp(complex(*z) * (t[t >= start] - start))
        basis = np.column_stack([waves.real, waves.imag, np.ones(len(waves))])
        return (basis @ np.linalg.lstsq(basis, change)[0] - change) / np.abs(change).max()

    fitted = optimize.least_squares(misfit, [0, 0.97 * mode.imag])
    assert complex(*fitted.x) == pytest.approx(mode, rel=tolerance)


def test_white_noise_alone_takes_the_solver_of_one_dimension(monkeypatch):
    monkeypatch.delattr(coloured.ColouredMembranes, "attempt")
    assert with_synapses([S(0), S(0)]).evolve([0, 2]).mean.min() > 0


@pytest.mark.parametrize("tau", [0.0, 3.0])
def test_outside_rates_take_a_network_from_rest_to_its_state_and_back(tau):
    net, t = with_synapses([S(tau), S(tau)], degrees=(40, 10)), [0, 1, 150, 151, 190]
    course = net.evolve(t, external_rates=np.array([[0, 9, 9, 0, 0]]).T)
    steady = net.solve().mean
    assert_allclose(course.mean[[0, 2, 4]], [0 * steady, steady, 0 * steady], atol=0.01 * steady[0])


def test_each_outside_source_has_its_own_course():
    def net(first, second):
        sources = [lm.SpikeInput(first, 0.15, S(3)), lm.SpikeInput(second, -0.2, S(4))]
        return with_synapses([S(3), S(3)], external=sources)

    t, rising = [0, 5, 200], np.array([[0.5, 0.5], [1, 2], [1, 2]])
    course = net(10, 7).evolve(t, external_rates=[None, rising])
    assert_allclose(course.mean[0], net(10, 0.5).solve().mean)
    assert_allclose(course.mean[-1], net(10, [1, 2]).solve().mean, rtol=0.01)


def test_a_working_point_of_other_outside_rates_is_a_step_of_those():
    low, high = (with_synapses([S(3, 70), S(5, -10)], CONDUCTANCES, rate) for rate in (7.0, 9.0))
    t = np.append(0, np.arange(1e-4, 20, 0.5))
    stepped = low.evolve(t, external_rates=np.where(t > 0, 9.0, 7.0)[:, None]).mean
    assert_allclose(high.evolve(t, initial=low.solve()).mean, stepped, atol=0.01 * stepped.max())


@pytest.mark.parametrize("kind", ["jumps", "rise times", "adaptation", "white, spread"])
def test_a_pickled_course_goes_on(kind):
    network, mu_ext, _ = KINDS[kind]
    net, t = network(), np.arange(0, 16, 0.25)
    drive = mu_ext + 0.3 * np.sin(t / 2)[:, None]
    whole, first = net.evolve(t, drive), net.evolve(t[:30], drive[:30])
    second = net.evolve(t[29:], drive[29:], initial=pickle.loads(pickle.dumps(first)))
    for name in ("mean", "mu", "sigma", "refractory"):
        expected = getattr(whole, name)[29:]
        assert_allclose(getattr(second, name), expected, atol=0.01 * np.abs(expected).max())


def test_a_spread_is_the_average_over_its_neurons():
    """After the step the neurons ring at many frequencies, for which nine nodes are too few."""
    t, positions = np.arange(0, 60, 0.5), np.linspace(-4.5, 4.5, 91)
    mu, weights = np.where(t > 0, 2.5, 1.0), np.exp(-(positions**2) / 2)
    net = lm.Network([[0.0]], 1.0, 0.5, NEURON, 1, mu_ext_std=0.25)
    each = lm.rate_in_time(mu + 0.25 * positions[:, None], 0.5**0.5, t, NEURON, tol=1e-3)
    expected = weights @ each / weights.sum()
    assert_allclose(net.evolve(t, mu).mean[:, 0], expected, atol=0.01 * expected.max())


def test_a_limit_cycle_warns_of_its_phase_alone():
    net = with_synapses([S(2), S(5)], (0.2, -1.2), 7.0, (200, 50), delays=1.0)
    t = np.arange(400.0)
    with pytest.warns(lm.AccuracyWarning, match="phase of the oscillation"):
        course = net.evolve(t, external_rates=np.where(t == 2, 9.0, 7.0)[:, None])
    assert np.ptp(course.mean[-50:]) > 0.05


ONE = with_synapses([S(3), S(3)])
TWO = ONE.replace(external=[lm.SpikeInput(4.5, 0.15, S(3))] * 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gaussian().evolve([0, 1], external_rates=1.0), "needs a network with external="),
        (lambda: TWO.evolve([0, 1], external_rates=1.0), "each of the 2 SpikeInputs"),
        (
            lambda: TWO.evolve([0, 1], external_rates=[1, -1]),
            r"external_rates\[1\] must not be neg",
        ),
        (lambda: ONE.evolve([0, 1, 2], external_rates=[1, 2, 3]), r"shape \(3, 1\)"),
        (lambda: ONE.evolve([1, 2], initial=gaussian().evolve([0, 1])), "same synapses"),
        (
            lambda: ONE.replace(synapses=S(4)).evolve([1, 2], initial=ONE.evolve([0, 1])),
            "same synapses",
        ),
        (lambda: gaussian().evolve([0, 1], initial=ONE.solve()), "initial.mean"),
        (lambda: ONE.replace(mu_ext_std=0.1).evolve([0, 1], initial=ONE.solve()), "have a spread"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_outside_rates_pass_the_intake():
    pint, pd = pytest.importorskip("pint"), pytest.importorskip("pandas")
    net = lm.Network([[-0.5]], synapses=S(3), external=lm.SpikeInput(9.0, 0.15, S(3)))
    t, rates = np.array([0.0, 2.0, 4.0]), np.array([9.0, 10.0, 11.0])
    expected = net.evolve(t, external_rates=rates).mean
    for given in (pint.Quantity(1000 * rates, "Hz"), [pd.Series(rates, pd.Index(t, name="time"))]):
        assert_allclose(net.evolve(t, external_rates=given).mean, expected, rtol=1e-9)
    with pytest.raises(ValueError, match="external_rates must be finite"):
        net.evolve(t, external_rates=[9, np.nan, 9])


def test_a_burst_from_a_very_low_rate_warns():
    kinds = [S(3, 70), S(5, -10)]
    external = lm.SpikeInput(1.6, 0.01, kinds[0])
    network = lm.Network(
        [[0.01, 0.008]] * 2, 0, 0, NEURON, [[20, 50]] * 2, None, 1.5,
        synapses=kinds, external=external,
    )  # fmt: skip
    t = np.arange(0, 16.0)
    network.evolve(t, external_rates=np.where(t > 0, 1.7, 1.6)[:, None])
    with pytest.warns(lm.ApproximationWarning, match="bursts from a very low rate"):
        network.evolve(t, external_rates=np.where(t > 0, 2.8, 1.6)[:, None])
