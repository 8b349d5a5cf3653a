"""from_brian, against networks written by hand and against what Brian itself does."""

import numpy as np
import pytest

import lifmoments as lm

NEURON = lm.LIF(0.05, 10, 0, 2)  # potentials count from the reset
MEMBRANE = "dv/dt = (-45*mV - v) / (20*ms) {} : volt (unless refractory)\n"

pytestmark = pytest.mark.filterwarnings("ignore:the simulator's time step")


def group(b2, extra="", more="", count=2, **options):
    usual = {"threshold": "v > -50*mV", "reset": "v = -60*mV", "refractory": 2 * b2.ms}
    return b2.NeuronGroup(count, MEMBRANE.format(extra) + more, **usual | options)


def rates(b2, *objects, **options):
    return lm.from_brian(b2.Network(*objects), **options).solve().mean


@pytest.mark.parametrize(
    ("equations", "options"),
    [
        ("dv/dt = -v/(20*ms) - 2.25*mV/ms : volt (unless refractory)", {}),
        (
            "dv/dt = -(v + int(i < N) * clip(60*mV, 0*mV, 45*mV)) / (20*ms) * log(e) "
            "+ a * exp(v/mV) : volt (unless refractory)\na : volt/second",
            {},
        ),
        (
            "dv/dt = (I + 250*pA) / (200*pF) : volt (unless refractory)\n"
            "I = -10*nS * distance : amp\ndistance = v + 70*mV : volt\ndq/dt = v**2/ms : volt**2",
            {"threshold": "-50*mV <= v and not_refractory", "refractory": "4*ms / 2"},
        ),
        (
            "dU/dt = (3 - U) * 50*Hz : 1 (unless refractory)\nspikes : 1",
            {"threshold": "not (U / 2 - 1 < 0)", "reset": "spikes += 1; U = 1 # so\nU -= 1"},
        ),
        (
            "dv/dt = (x - v + g * (-90*mV - v)) / (40*ms) : volt (unless refractory)\n"
            "dx/dt = -x / ms : volt\ndg/dt = (1 - g) / (5*ms) : 1",
            {"method": "rk2"},
        ),
    ],
)
def test_one_neuron_written_in_many_ways(b2, equations, options):
    usual = {"threshold": "v > -50*mV", "reset": "v = -60*mV", "refractory": 2 * b2.ms}
    cells = b2.NeuronGroup(1, equations, **usual | options)
    assert rates(b2, cells) == pytest.approx(lm.firing_rate(0.75, 0, NEURON))


SYNAPSES = {
    "delta": ("", "", "v += 0.01*mV"),
    "current": ("- x / (200*pF)", "dx/dt = -x / (3*ms) : amp", "x_post = x + 2*pA"),
    "conductance": ("+ x * (-80*mV - v) / (20*ms)", "dx/dt = -x / (3*ms) : 1", "x += 0.002"),
    "alpha": (
        "+ x / (20*ms)",
        "dx/dt = (y - x) / (2*ms) : volt\ndy/dt = -y / (2*ms) : volt",
        "y += 0.1*mV",
    ),
    "of second order": (
        "+ x / (20*ms)",
        "dx/dt = y : volt\ndy/dt = -y * (1/ms + 1/(4*ms)) - x / (4*ms**2) : volt/second",
        "y += 0.1*mV/ms",
    ),
    "difference": (
        "- (x - y) * v / (20*ms)",
        "dx/dt = -x / (4*ms) : 1\ndy/dt = -y / ms : 1",
        "step = 0.002\ny += step\nx += step",
    ),
}


@pytest.mark.parametrize("name", SYNAPSES)
def test_a_synapse_has_the_charge_and_the_time_course_of_brian(
    b2, name, arguments, assert_same_response
):
    extra, more, action = SYNAPSES[name]
    equations = f"dv/dt = (-60*mV - v) / (5*ms) {extra} : volt\n{more}"
    cell = b2.NeuronGroup(1, equations, threshold="v > -50*mV", reset="v = -60*mV", method="rk2")
    cell.v = -60 * b2.mV
    poisson = b2.PoissonGroup(1, 250 * b2.Hz)
    single = b2.SpikeGeneratorGroup(1, [0], [0] * b2.ms)
    read, run = (b2.Synapses(source, cell, on_pre=action) for source in (poisson, single))
    read.connect(i=0, j=0)
    run.connect(i=0, j=0)
    lm.from_brian(b2.Network(cell, poisson, read))
    (spikes,) = arguments["external"]
    assert spikes.rate == pytest.approx(0.25)

    monitor = b2.StateMonitor(cell, "v", 0, when="end")
    b2.Network(cell, single, run, monitor).run(60 * b2.ms, namespace={})
    potentials = monitor.v[0] / b2.mV + 60
    potentials[0] /= 2  # the trapezoid rule, for a jump
    assert_same_response(monitor.t / b2.ms, potentials, spikes, 1 / 5)


def test_a_network_with_subgroups_weights_and_delays(b2, assert_same):
    more = "dge/dt = -ge / (2*ms) : volt\ndgi/dt = -gi / (5*ms) : 1\nscale : 1 (constant)"
    cells = group(b2, "+ (ge + gi * (-80*mV - v)) / (20*ms)", more, 30)
    cells.scale = 2
    first, second = cells[:20], cells[20:]
    excitation = b2.Synapses(first, cells, "w : volt", on_pre="ge += w * scale_post")
    excitation.connect("i == j % 20 or i == (j + 1) % 20", skip_if_invalid=True)
    excitation.w, excitation.delay = 1 * b2.mV, 1.52 * b2.ms
    inhibition = b2.Synapses(second, first, on_pre="gi += 0.1 / N_incoming", delay=b2.ms)
    inhibition.connect()
    drive = b2.PoissonInput(second, "ge", 100, 20 * b2.Hz, "0.25*mV * scale")
    monitor = b2.SpikeMonitor(cells)
    network = b2.Network(cells, excitation, inhibition, drive, monitor)
    ampa, gaba = lm.Synapse(2.0), lm.Synapse(5.0, -20.0)
    written = lm.Network(
        [[0.0025, 0.2]] * 2, 0.75, neuron=NEURON, in_degrees=[[0, 2], [10, 2]], sizes=[10, 20],
        delays=[[1.0, 1.5]] * 2, synapses=[gaba, ampa], external=lm.SpikeInput([2, 0], 0.05, ampa),
    )  # fmt: skip
    with pytest.warns(lm.ApproximationWarning, match="synapses on themselves"):
        assert_same(lm.from_brian(network, {"I": second, "E": first}), written)


def test_without_populations_the_groups_follow_their_names(b2, assert_same):
    later = group(b2, "+ mV * xi / sqrt(ms)", count=1, name="layer_10")
    earlier = group(b2, "+ mV * xi / sqrt(ms) + i * mV / (10*ms)", name="layer_2")
    synapses = b2.Synapses(earlier, later, on_pre="v -= 0.2*mV", delay=b2.ms)
    synapses.connect(i=1, j=0, n=2)
    weights = [[0, 0, 0], [0, 0, 0], [0, -0.4, 0]]
    written = lm.Network(
        weights, [0.75, 0.85, 0.75], 1.0, NEURON, delays=1.0, synapses=lm.Synapse()
    )
    assert_same(lm.from_brian(b2.Network(later, earlier, synapses)), written)


def test_noise_with_and_without_a_filter(b2):
    white = group(b2, "+ 0.6*mV * xi_1 / sqrt(ms) - 0.8*mV * xi_2 * ms**-0.5", count=1)
    assert rates(b2, white) == pytest.approx(lm.firing_rate(0.75, 1, NEURON))
    more = "dx/dt = (-4*mV - x) / (4*ms) + 5*mV * xi / sqrt(ms) : volt"
    filtered = lm.LIF(0.05, 10, 0, 2, tau_synapse=4.0, filtering="exact")
    expected = lm.firing_rate(0.55, 1, filtered)
    assert rates(b2, group(b2, "+ x / (20*ms)", more, 1)) == pytest.approx(expected, rel=1e-3)


def test_a_reset_that_adds_to_a_current_is_adaptation(b2, assert_same):
    more = "dw/dt = -w / (100*ms) : amp"
    cell = group(b2, "- w / (200*pF)", more, 1, reset="v = -60*mV; w += 10*pA")
    drive = b2.PoissonInput(cell, "v", 1000, 2 * b2.Hz, 0.1 * b2.mV)
    adaptation = lm.Adaptation(-5.0, lm.Synapse(100.0))
    spikes = lm.SpikeInput(2.0, 0.1)
    written = lm.Network([[0.0]], 0.75, neuron=NEURON, external=spikes, adaptation=adaptation)
    assert_same(lm.from_brian(b2.Network(cell, drive)), written)


def test_constants_are_found_as_run_finds_them(b2):
    extra = 0.25 * b2.mV / b2.ms  # noqa: F841, since Brian finds it here
    network = b2.Network(group(b2, "+ extra", count=1))
    own = b2.Network(group(b2, "+ extra", count=1, namespace={"extra": 0.5 * b2.mV / b2.ms}))
    given = {"extra": 0.75 * b2.mV / b2.ms}
    read = [lm.from_brian(network), lm.from_brian(own, namespace=given)]
    read.append(lm.from_brian(network, namespace=given))
    expected = lm.firing_rate([1.0, 1.25, 1.5], 0, NEURON)
    assert [net.solve().mean[0] for net in read] == pytest.approx(expected)
    with pytest.raises(ValueError, match="uses extra, which is not defined"):
        lm.from_brian(network, namespace={})


def test_linked_and_shared_variables(b2):
    store = b2.NeuronGroup(3, "level : volt/second\ndclock/dt = 1*volt/second**2 : volt/second")
    store.level = [0.0, 0.25, 0.5] * b2.mV / b2.ms
    cells = group(b2, "+ gain * drive", "drive : volt/second (linked)\ngain : 1 (shared)")
    cells.gain, cells.drive = 2, b2.linked_var(store, "level", index=np.array([1, 1]))
    expected = lm.firing_rate(1.25, 0, NEURON)
    assert rates(b2, store, cells, populations={"E": cells}) == pytest.approx(expected)
    other = group(b2, "+ drive", "drive : volt/second (linked)", 3)
    other.drive = b2.linked_var(store, "clock")
    with pytest.raises(ValueError, match=r"drive in .* keeps changing, by its equation"):
        rates(b2, store, other, populations={"E": other})


DECAY = "dx/dt = -x / (5*ms) : 1"


@pytest.mark.parametrize(
    ("extra", "more", "options", "cause"),
    [
        ("+ mV/ms * exp((v + 50*mV) / mV)", "", {}, "exp.* is an exponential spike onset"),
        ("- x * v / ms / (1 + exp(-v / (16*mV)))", DECAY, {}, "NMDA"),
        ("+ v**2 / (mV*ms)", "", {}, r"v\*\*2.* is not linear"),
        ("- x*mV/ms", "dx/dt = (v/mV - x) / ms : 1", {}, "adaptation below threshold"),
        ("+ v * xi / sqrt(ms)", "", {}, "noise that depends on the state"),
        ("- x * v / ms", "dx/dt = -x / ms + xi / sqrt(ms) : 1", {}, "noise xi .* is a conductance"),
        ("+ sin(t / ms) * mV/ms", "", {}, "keeps changing, by the passing of time"),
        ("+ x*mV/ms", "x = randn() : 1 (constant over dt)", {}, "constant over dt"),
        ("+ x*mV/ms", DECAY + " (unless refractory)", {}, "input x .* is held while refractory"),
        ("+ v / (20*ms)", "", {}, "has no leak"),
        ("+ mV / 10", "", {}, "units in .* do not fit"),
        ("+ x", "x = mV / 10 : volt/second", {}, "units in .* do not fit"),
        ("", "", {"threshold": "v > -50"}, "units in .* do not fit"),
        ("", "", {"reset": "v = -60"}, "units in .* do not fit"),
        ("+ x*mV/ms", DECAY, {"reset": "v = -60*mV; x += 1"}, "excites its own neuron"),
        ("+ mV / tau", "tau : second", {}, "is not finite"),
        ("+ i*mV/ms", "", {}, "too much for one row. Split"),
        ("", DECAY, {"threshold": "v > x * mV"}, "not one variable that rises"),
        ("", "", {"threshold": "v < -70*mV"}, "not one variable that rises"),
        ("", "", {"threshold": "rand() < v / volt"}, "draws random numbers"),
        ("", "", {"reset": "v -= 10*mV"}, "does not set v to a constant"),
        ("", "", {"reset": "v = -40*mV"}, "reset is not below"),
        ("- x*mV/ms", DECAY, {"reset": "v = -60*mV; x = 1"}, "sets x to 1"),
        (
            "- x*mV/ms",
            "x : 1",
            {"reset": "v = -60*mV; x += 1"},
            "x .* keeps changing, by the spike",
        ),
        ("", "", {"refractory": "v > -55*mV"}, "is refractory while"),
        ("", "", {"refractory": "rand() * ms"}, "draws random numbers"),
    ],
)
def test_groups_that_are_refused(b2, extra, more, options, cause):
    cells = group(b2, extra, more, **options)
    with pytest.raises(ValueError, match=cause):
        lm.from_brian(b2.Network(cells), {"E": cells})


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("w : 1", {"on_pre": "x += w", "on_post": "w += 0.1"}, "by on_post .* plastic"),
        ("w : 1", {"on_pre": "x += w; w *= 0.9"}, "by on_pre .* plastic"),
        ("dw/dt = -w / second : 1 (event-driven)", {"on_pre": "x += w"}, "plastic"),
        ("y_post = 1 : 1 (summed)", {}, "y in .* by the summed variable"),
        ("", {"on_pre": "y += 1"}, "y in .* keeps changing, by on_pre"),
        ("", {"on_pre": "v += 0.1"}, "units in .* do not fit"),
        ("", {"on_pre": "x = 1"}, "sets x to 1"),
        ("", {"on_pre": "v -= 0.1 * v"}, "sets v"),
        ("", {"on_pre": "x += v_pre / mV"}, "v_pre in .* keeps changing"),
        ("", {"on_pre": "x += int(rand() < 0.5)"}, "draws random numbers"),
        ("", {"on_pre": "x -= 1"}, "conductance x of .* negative"),
        ("", {"on_pre": "x_pre += 1"}, "x of .* is changed by on_pre"),
        ("", {"on_post": "v += mV"}, "v of .* is changed by on_post"),
    ],
)
def test_synapses_that_are_refused(b2, model, options, cause):
    cells = group(b2, "- x * v / ms + y * mV/ms", DECAY + "\ny : 1")
    synapses = b2.Synapses(cells, cells, model, **options)
    synapses.connect(i=0, j=1)
    with pytest.raises(ValueError, match=cause):
        lm.from_brian(b2.Network(cells, synapses), {"E": cells})


def test_all_causes_come_at_once(b2):
    free = b2.NeuronGroup(
        2, "dv/dt = -v / (9*ms) : 1", threshold="v > 1", reset="v = 0", refractory=b2.ms
    )
    cells = group(b2, "+ y * mV/ms", "y : 1", 4)
    cells[:1].run_regularly("y = rand()")
    course = b2.TimedArray([1, 2] * b2.Hz, dt=b2.ms)
    changing = b2.PoissonGroup(2, "course(t)")
    repeating = b2.SpikeGeneratorGroup(1, [0], [1] * b2.ms, period=5 * b2.ms)
    fast = b2.PoissonGroup(1, 20 * b2.kHz)
    objects = [free, cells, changing, repeating, fast, b2.NetworkOperation(lambda: None)]
    for source in (changing, repeating, fast, cells[2:]):
        objects.append(b2.Synapses(source, cells, on_pre="v += mV"))
        objects[-1].connect(i=0, j=0)
    populations = {"free": free, "E": cells[:2]}
    with pytest.raises(ValueError, match="cannot represent") as caught:
        lm.from_brian(b2.Network(objects), populations, namespace={"course": course})
    for cause in (
        "goes on integrating while refractory", "by run_regularly", "TimedArray",
        "repeats fixed spikes", "network_operation", "outside the given populations",
        "only once in a time step",
    ):  # fmt: skip
        assert cause in str(caught.value)


def test_what_ends_or_is_not_active_is_left_out(b2):
    cell, single = group(b2, count=1), b2.SpikeGeneratorGroup(1, [0], [1] * b2.ms)
    once, inactive = (b2.Synapses(x, cell, on_pre="v += mV") for x in (single, cell))
    once.connect()
    inactive.connect()
    drive = b2.PoissonInput(cell, "v", 10, 100 * b2.Hz, b2.mV)
    inactive.active = drive.active = cell.run_regularly("v = 0*mV").active = False
    with pytest.warns(lm.InputWarning, match="left out") as caught:
        read = rates(b2, cell, single, once, inactive, drive)
    assert len(caught) == 3
    assert read == pytest.approx(lm.firing_rate(0.75, 0, NEURON))
    cell.active = False
    with pytest.raises(ValueError, match="is not active"):
        rates(b2, cell)


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(("sources", "is_coarse"), [(1, True), (1000, False)])
def test_one_fast_source_is_too_regular_in_brian(b2, recwarn, sources, is_coarse):
    cells = group(b2, "+ (x - 15*mV) / (20*ms)", "dx/dt = -x / (2*ms) : volt", 200)
    drive = b2.PoissonInput(cells, "x", sources, 5 * b2.kHz / sources, 0.9 * b2.mV)
    lm.from_brian(b2.Network(cells, drive), {"E": cells})
    assert any("time step" in str(x.message) for x in recwarn) == is_coarse


def test_eulers_method_with_a_fast_synapse_is_noted(b2):
    cells = group(b2, "+ x / (20*ms)", "dx/dt = -x / (0.5*ms) : volt", method="euler")
    with pytest.warns(lm.ApproximationWarning, match="method is of first order"):
        rates(b2, cells)


def test_reading_changes_nothing(b2):
    def potentials(is_read):
        b2.seed(3)
        cells = group(b2, "+ mV * xi / sqrt(ms)", count=20, method="euler")
        synapses = b2.Synapses(cells, cells, on_pre="v -= 0.1*mV")
        synapses.connect("i != j", p=0.5)
        network = b2.Network(cells, synapses, b2.PoissonInput(cells, "v", 9, b2.kHz, 0.1 * b2.mV))
        if is_read:
            lm.from_brian(network, {"I": cells})
        network.run(5 * b2.ms, namespace={})
        return cells.v_[:].tolist()

    assert potentials(True) == potentials(False)


def test_bad_arguments(b2):
    cells, poisson = group(b2, count=10_001), b2.PoissonGroup(1, b2.Hz)
    network = b2.Network(cells, poisson)
    with pytest.raises(TypeError, match=r"Network\(collect\(\)\)"):
        lm.from_brian(cells)
    with pytest.raises(ValueError, match="up to 10,000 neurons"):
        lm.from_brian(network)
    with pytest.raises(TypeError, match="'P' must be a NeuronGroup"):
        lm.from_brian(network, {"P": poisson})
    with pytest.raises(ValueError, match="'E' is not in the network"):
        lm.from_brian(network, {"E": group(b2)})
    with pytest.raises(ValueError, match="in both the population 'E' and the population 'I'"):
        lm.from_brian(network, {"E": cells[:3], "I": cells[2:]})
