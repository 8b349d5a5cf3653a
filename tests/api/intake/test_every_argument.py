"""Each kind of slip, through every numerical argument of every public function.

`CASES` says for itself what each argument means, and takes nothing from the declarations in the
source. A public function, or an argument, that is missing from it fails the first test.
"""

import contextlib
import dataclasses
import functools
import importlib
import inspect
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lifmoments as lm

pd, xr, pint = map(pytest.importorskip, ("pandas", "xarray", "pint"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# The powers of voltage and of time.
NUMBER, VOLTAGE, TIME, RATE = (0, 0), (1, 0), (0, 1), (0, -1)
CURRENT, NOISE, VARIANCE = (1, -1), (1, -0.5), (2, -1)
LABELS = ["a", "b"]
OWN = lm.LIF()  # the default's numbers, but given by the user, and so in unknown units
LABELLED = lm.LIF(v_reset=pd.Series([0.0, 0.0], LABELS))


class Number(NamedTuple):
    value: object
    dimension: tuple
    has_rows: bool = True  # whether its axes of length 2 pair with those of the others
    takes_nan: bool = False  # and then gives NaN, or else refuses it


class Case(NamedTuple):
    call: Callable  # of the neuron, and of the numbers by keyword
    numbers: dict
    converts: bool = True  # quantities, if no neuron is given
    checks_stated_units: bool = True  # if no neuron is given
    has_neurons_labels: bool = True
    takes_recordings: bool = False  # whose times are converted for any neuron


def elements(value, dimension):
    return Number(value, dimension, takes_nan=True)


MU, SIGMA = elements([1.0, 1.5], CURRENT), elements([1.0, 2.0], NOISE)
COV = elements([[1.0, 0.5], [0.5, 4.0]], VARIANCE)
INPUT = {"mu": MU, "sigma": SIGMA}
PARAMETERS = {
    "leak": Number([0.05, 0.06], RATE),
    "v_threshold": Number([20.0, 19.0], VOLTAGE),
    "v_reset": Number([5.0, 10.0], VOLTAGE),
    "t_refractory": Number([2.0, 3.0], TIME),
    "tau_synapse": Number([0.5, 0.4], TIME),
}
NETWORK = {
    "weights": Number([[0.1, -0.2], [0.2, -0.3]], VOLTAGE),
    "mu_ext": Number([1.0, 1.2], CURRENT),
    "cov_ext": Number([2.0, 3.0], VARIANCE),
}
DEGREES = {"in_degrees": Number([[10.0, 20.0], [30.0, 40.0]], NUMBER)}
POPULATIONS = NETWORK | DEGREES | {
    "sizes": Number([400.0, 100.0], NUMBER),
    "delays": Number([[1.0, 2.0], [1.5, 1.0]], TIME),
    "delay_std": Number([[0.1, 0.2], [0.2, 0.1]], TIME),
}  # fmt: skip
SPREADS = {
    "in_degree_std": Number([[1.0, 2.0], [3.0, 2.0]], NUMBER),
    "weight_std": Number([[0.01, 0.02], [0.03, 0.02]], VOLTAGE),
    "mu_ext_std": Number([0.02, 0.03], CURRENT),
}
INITIAL = {"initial": Number([0.01, 0.02], RATE)}
READOUT = {"readout": Number([1.0, -2.0], NUMBER)}
OMEGA = {"omega": Number([0.1, 0.2, 0.3], RATE, has_rows=False)}
TIMES = {"t": Number([0.0, 1.0, 3.0], TIME, has_rows=False)}


def values_of(numbers):
    return {name: np.array(number.value) for name, number in numbers.items()}


def network(neuron, **changes):
    return lm.Network(neuron=neuron, **values_of(POPULATIONS) | changes)


def with_neuron(function):
    return lambda neuron, **numbers: function(neuron=neuron, **numbers)


def of_network(method):
    return lambda neuron, **numbers: getattr(network(neuron), method)(**numbers)


def of_point(method):
    return lambda neuron, **numbers: getattr(network(neuron).solve(), method)(**numbers)


def without_neuron(function, numbers, **options):
    """Labels are checked between the arguments, and units are those of a neuron yet unknown."""
    return Case(
        lambda neuron, **given: function(**given),
        numbers,
        converts=False,
        has_neurons_labels=False,
        **options,
    )


def branch(neuron, start, stop, initial):
    return lm.follow_branch(
        lambda x: network(neuron, mu_ext=x), start, stop, initial=initial, max_points=100
    ).mean[-1]


def stationary(neuron, initial, **numbers):
    return lm.stationary_state(neuron=neuron, initial=(initial, 0), **numbers)


def spectrum_of_network(neuron, **numbers):
    return lm.Network(neuron=neuron, **numbers).solve().spectrum(0.3)


INTERVALS = 5 + np.random.default_rng(0).wald(50, 300, size=400)


@functools.cache
def fit(is_default):
    return lm.fit_intervals(INTERVALS, None if is_default else OWN)


@functools.cache
def function_table():
    with ThreadPoolExecutor(1) as executor:
        options = {"rtol": 1e-6, "vectorized": True, "executor": executor}
        return lm.tablegen.tabulate(lambda x, y: x + y, [(1, 4), (1, 4)], **options)


def integral(name):
    function = getattr(lm, name)
    return Case(lambda neuron, x: function(x), {"x": Number([0.5, 1.0], NUMBER, False, True)})


ELEMENTWISE = ("activation", "firing_rate", "log_firing_rate", "spike_statistics")
CASES = {
    **{name: Case(with_neuron(getattr(lm, name)), INPUT) for name in (*ELEMENTWISE, "jacobian")},
    **{name: integral(name) for name in "gGhH"},
    "frequency_response": Case(
        with_neuron(lm.frequency_response), INPUT | {"omega": elements([0.1, 0.2], RATE)}
    ),
    **{
        name: Case(with_neuron(getattr(lm, name)), INPUT | {time: elements([30.0, 40.0], TIME)})
        for name, time in (
            ("interval_density", "t"),
            ("log_interval_density", "t"),
            ("fano_factor", "window"),
        )
    },
    "input_for": Case(
        with_neuron(lm.input_for),
        {"rate": elements([0.02, 0.03], RATE), "cv": elements([0.5, 0.6], NUMBER)},
    ),
    "output_correlation": Case(
        with_neuron(lm.output_correlation), INPUT | {"rho": elements([[1, 0.5], [0.5, 1]], NUMBER)}
    ),
    "propagate": Case(with_neuron(lm.propagate), {"mu": MU, "cov": COV}),
    "rate_in_time": Case(
        with_neuron(lm.rate_in_time),
        {
            "mu": Number([[1.0, 1.1, 1.2], [1.5, 1.4, 1.3]], CURRENT),
            "sigma": Number([[1.0, 1.0, 1.1], [2.0, 2.0, 2.0]], NOISE),
            **TIMES,
        },
    ),
    "fit_intervals": Case(
        with_neuron(lm.fit_intervals),
        {
            "intervals": Number(INTERVALS, TIME, False),
            "window": Number(INTERVALS.sum() + 40, TIME, False),
        },
        takes_recordings=True,
    ),
    "IntervalFit.covers": Case(
        lambda neuron, **numbers: 1.0 * fit(neuron is None).covers(**numbers),
        {"mu": Number([1.0, 1.5], CURRENT), "sigma": Number([0.9, 0.9], NOISE)},
        has_neurons_labels=False,
    ),
    "activation_from_spikes": Case(
        lambda neuron, mu_ext: lm.activation_from_spikes(lm.SpikeInput(8, 0.1), neuron, mu_ext),
        {"mu_ext": Number([0.3, 0.5], CURRENT)},
    ),
    "membrane_to_current": without_neuron(
        lambda **numbers: lm.firing_rate(*lm.membrane_to_current(**numbers)),
        {
            "mu": elements([20.0, 30.0], VOLTAGE),
            "sigma": elements([4.0, 5.0], VOLTAGE),
            "tau_m": Number([20.0, 10.0], TIME),
        },
        checks_stated_units=False,
    ),
    "LIF": without_neuron(lm.LIF, PARAMETERS, checks_stated_units=False),
    "LIF.from_membrane": without_neuron(
        lm.LIF.from_membrane,
        {name: PARAMETERS[name] for name in list(PARAMETERS)[1:]}
        | {"tau_m": Number([20.0, 10.0], TIME), "v_rest": Number([1.0, 2.0], VOLTAGE)},
        checks_stated_units=False,
    ),
    "Synapse": without_neuron(
        lm.Synapse,
        {
            "tau": Number([2.0, 3.0], TIME),
            "reversal": Number([70.0, 60.0], VOLTAGE),
            "rise": Number([0.5, 1.0], TIME),
        },
    ),
    "Adaptation": without_neuron(
        lambda weight: lm.Adaptation(weight, lm.Synapse(pd.Series([50.0, 90.0], LABELS))),
        {"weight": Number([-5.0, -9.0], VOLTAGE)},
    ),
    "SpikeInput": without_neuron(
        lm.SpikeInput, {"rate": Number([2.0, 3.0], RATE), "weight": Number([0.1, 0.2], VOLTAGE)}
    ),
    **{
        f"FunctionTable.{method}": without_neuron(
            lambda x, y, method=method: getattr(function_table(), method)(x, y),
            {"x": elements([1.0, 1.5], VOLTAGE), "y": elements([2.0, 3.0], TIME)},
            checks_stated_units=False,
        )
        for method in ("__call__", "gradient")
    },
    "stationary_state": Case(stationary, NETWORK | INITIAL),
    "Network": Case(spectrum_of_network, POPULATIONS | SPREADS),
    "Network.replace": Case(
        lambda neuron, **changes: network(neuron).replace(**changes).solve().mean, POPULATIONS
    ),
    "Network.mu_ext_for": Case(of_network("mu_ext_for"), {"rates": Number([0.01, 0.02], RATE)}),
    "WorkingPoint.rate_quantiles": Case(
        lambda neuron, q: network(neuron, mu_ext_std=0.1).solve().rate_quantiles(q),
        {"q": Number([0.1, 0.5, 0.7], NUMBER, has_rows=False)},
    ),
    "Network.solve": Case(of_network("solve"), INITIAL),
    "Network.external_input": Case(
        of_network("external_input"),
        {"mu": Number([1.0, 1.5], CURRENT), "sigma": Number([1.0, 2.0], NOISE)},
    ),
    "Network.evolve": Case(
        of_network("evolve"),
        {
            **TIMES,
            "mu_ext": Number([[1.0, 1.2], [1.1, 1.2], [1.2, 1.0]], CURRENT),
            "cov_ext": Number([[2.0, 3.0], [2.0, 3.0], [2.5, 3.0]], VARIANCE),
            "potentials": Number([5.0, 10.0, 15.0], VOLTAGE, has_rows=False),
            **INITIAL,
        },
    ),
    "WorkingPoint.covariance": Case(of_point("covariance"), READOUT),
    "WorkingPoint.spectrum": Case(of_point("spectrum"), OMEGA | READOUT),
    "WorkingPoint.response": Case(of_point("response"), OMEGA | READOUT),
    "WorkingPoint.cross_covariance": Case(
        of_point("cross_covariance"),
        {
            "lag": Number([0.0, 2.0, 5.0], TIME, has_rows=False),
            "resolution": Number(3.0, TIME, has_rows=False),
            **READOUT,
        },
    ),
    # Only make_network knows the unit of start and stop: `test_the_ends_of_a_branch` has those.
    "follow_branch": Case(lambda neuron, initial: branch(neuron, 1.0, 1.01, initial), INITIAL),
}


def in_framework(library, name):
    def call(neuron, **numbers):
        return getattr(pytest.importorskip(f"lifmoments.{library}"), name)(neuron=neuron, **numbers)

    return call


for library in ("torch", "jax"):
    CASES |= {f"{library}.{x}": Case(in_framework(library, x), INPUT) for x in ELEMENTWISE}
    CASES[f"{library}.network_rates"] = Case(
        in_framework(library, "network_rates"), NETWORK | DEGREES | INITIAL
    )
CASES["jax.propagate"] = Case(in_framework("jax", "propagate"), {"mu": MU, "cov": COV})

# Arguments that are no quantities, and so can have none of these slips.
NOT_NUMBERS = {
    "self", "neuron", "table", "out", "workers", "dtype", "filtering", "tol", "max_iterations",
    "correlations", "delay_distribution", "synapses", "external", "synapse", "inputs", "rows",
    "diagonal", "count", "make_network", "max_points", "level", "adaptation",
    "network", "populations", "namespace",
}  # fmt: skip
# Those whose slips have tests of their own, and where.
ELSEWHERE = {
    ("Network.evolve", "external_rates"): "test_every_input.py, as a run with synapses is slow",
    ("follow_branch", "start"): "test_the_ends_of_a_branch",
    ("follow_branch", "stop"): "test_the_ends_of_a_branch",
    ("torch.propagate", "mu"): "it takes only tensors, which have no units, labels or masks",
    ("torch.propagate", "cov"): "it takes only tensors, which have no units, labels or masks",
    ("Modes.none", "size"): "a count",
}
# Users get these from the library, and do not construct them.
RESULTS = (lm.Branch, lm.Course, lm.IntervalFit, lm.Table, lm.WorkingPoint, tuple, Exception)


def public_functions():
    """Each function, constructor and method by its name in `CASES`."""
    for name in lm.__all__:
        value = getattr(lm, name)
        if not (inspect.isclass(value) and issubclass(value, RESULTS)):
            yield name, value
        for method in vars(value) if inspect.isclass(value) else ():
            is_public = method == "__call__" or not method.startswith("_")
            member = getattr(value, method) if is_public else None
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield f"{name}.{method}", member
    for library in ("torch", "jax"):
        module = pytest.importorskip(f"lifmoments.{library}")
        functions = (name for name in module.__all__ if inspect.isfunction(getattr(module, name)))
        yield from ((f"{library}.{name}", getattr(module, name)) for name in functions)


def arguments_of(name, function):
    """A table's inputs are those of its function. An adapter's keywords are tested apart."""
    if name.startswith("FunctionTable."):
        return function_table().specification["input_names"]
    if name == "Network.replace":  # It takes the constructor's, by keyword.
        return POPULATIONS.keys()
    return inspect.signature(function).parameters.keys() - {"parameters"}


def test_the_table_has_every_argument_of_every_function():
    declared = {(name, argument) for name, case in CASES.items() for argument in case.numbers}
    public = {
        (name, argument)
        for name, function in public_functions()
        for argument in arguments_of(name, function)
        if argument not in NOT_NUMBERS
    }
    assert public == declared | ELSEWHERE.keys()


def flat(result):
    """All numbers of a result."""
    if dataclasses.is_dataclass(result):
        result = [x for name, x in vars(result).items() if not name.startswith("_")]
    if isinstance(result, list | tuple):
        return np.concatenate([flat(part) for part in result])
    is_number = np.asarray(result).dtype.kind in "fci"
    return np.ravel(np.asarray(result)) if is_number else np.empty(0)


def called(name, neuron=None, **changes):
    case = CASES[name]
    return case.call(neuron, **values_of(case.numbers) | changes)


def each_argument(condition=lambda case, number: True):
    pairs = [
        (name, argument)
        for name, case in CASES.items()
        for argument, number in case.numbers.items()
        if condition(case, number)
    ]
    return pytest.mark.parametrize(("name", "argument"), pairs)


def quantity(library, value, dimension):
    """Numbers in mV and ms as a quantity in volts and seconds, and its bare numbers."""
    voltage, time = dimension
    numbers = np.array(value) * 1e-3**voltage * 1e-3**time
    if library == "brian2":
        brian2 = importlib.import_module("brian2")
        return numbers * brian2.volt**voltage * brian2.second**time, numbers
    unit = f"V**({voltage}) * s**({time})"
    if library == "quantities":
        return importlib.import_module("quantities").Quantity(numbers, unit), numbers
    in_pint = pint.Quantity(numbers, unit)
    return (xr.DataArray(in_pint) if library == "pint in xarray" else in_pint), numbers


LIBRARIES = ["pint", "pint in xarray", "quantities", "brian2"]


@pytest.mark.parametrize("library", LIBRARIES)
@each_argument(lambda case, number: case.converts and number.dimension != NUMBER)
def test_a_quantity_is_converted_for_the_default_neuron(name, argument, library):
    pytest.importorskip(library.split()[0])
    number = CASES[name].numbers[argument]
    given, _ = quantity(library, number.value, number.dimension)
    in_hertz = pytest.warns(lm.UnitWarning, match="which counts as radians")
    with in_hertz if argument == "omega" else contextlib.nullcontext():
        result = called(name, **{argument: given})
    assert_allclose(flat(result), flat(called(name)), 1e-5, 1e-12)


@pytest.mark.parametrize("library", LIBRARIES)
@each_argument(lambda case, number: number.dimension != NUMBER and not case.takes_recordings)
def test_a_unit_is_dropped_with_a_warning_for_any_other_neuron(name, argument, library):
    pytest.importorskip(library.split()[0])
    number = CASES[name].numbers[argument]
    voltage, time = number.dimension
    given, _ = quantity(
        library, np.array(number.value) * 1e3**voltage * 1e3**time, number.dimension
    )
    with pytest.warns(lm.UnitWarning, match=f"{argument}.* has a unit, which is dropped"):
        result = called(name, OWN, **{argument: given})
    assert_allclose(flat(result), flat(called(name, OWN)), 1e-5, 1e-12)


@each_argument()
def test_a_quantity_of_another_dimension_is_named(name, argument):
    given = pint.Quantity(np.array(CASES[name].numbers[argument].value), "ampere")
    expected = pytest.warns(lm.UnitWarning, match=f"{argument}.* has a unit, which is dropped")
    if CASES[name].takes_recordings:
        expected = pytest.raises(ValueError, match=f"{argument} must be times")
    with expected:
        called(name, **{argument: given})


@each_argument(lambda case, number: case.checks_stated_units)
def test_a_stated_unit_that_is_not_ours_warns(name, argument):
    given = xr.DataArray(CASES[name].numbers[argument].value, attrs={"units": "V/s"})
    with pytest.warns(lm.UnitWarning, match=f"{argument}.* says that its unit is 'V/s'"):
        called(name, **{argument: given})


def labelled(number, order):
    """The value in pandas, with the labels in this order along each axis of length 2."""
    value = np.array(number.value)
    axes = [order if length == 2 else None for length in value.shape]
    return pd.Series(value, *axes) if value.ndim == 1 else pd.DataFrame(value, *axes)


@each_argument(lambda case, number: number.has_rows)
def test_labels_in_another_order_are_refused(name, argument):
    numbers = CASES[name].numbers
    given = {key: labelled(x, LABELS) for key, x in numbers.items() if x.has_rows}
    assert_allclose(flat(called(name, LABELLED, **given)), flat(called(name, OWN)), 1e-5, 1e-12)
    # Where there is a neuron, its labels alone must show the slip.
    others = {} if CASES[name].has_neurons_labels else given
    with pytest.raises(ValueError, match="same index labels in another order"):
        called(name, LABELLED, **others | {argument: labelled(numbers[argument], LABELS[::-1])})


@each_argument()
def test_a_masked_value_is_not_used(name, argument):
    value = np.ma.array(CASES[name].numbers[argument].value, mask=False, ndmin=1)
    value.mask.flat[0] = True
    try:
        result = called(name, **{argument: value})
    except ValueError as error:
        result = str(error)
        assert "has masked values" in result
    else:
        parts = result if isinstance(result, tuple) else [result]
        assert all(part.mask[0] for part in parts)


@each_argument()
def test_nan_is_refused_or_passed_on(name, argument):
    number = CASES[name].numbers[argument]
    value = np.array(number.value)
    value.flat[min(1, value.size - 1)] = np.nan
    if number.takes_nan:
        assert np.isnan(flat(called(name, **{argument: value}))).any()
    else:
        with pytest.raises(ValueError, match=f"{argument}.* must be finite"):
            called(name, **{argument: value})


@each_argument(lambda case, number: number.has_rows)
def test_another_number_of_rows_is_refused(name, argument):
    value = np.array(CASES[name].numbers[argument].value)
    longer = np.pad(value, [(0, 3 * (length == 2)) for length in value.shape], mode="edge")
    # PyTorch's own error for shapes that do not broadcast is a RuntimeError.
    with pytest.raises((ValueError, RuntimeError), match=r"shape|broadcast|size of tensor"):
        called(name, LABELLED, **{argument: longer})


@pytest.mark.parametrize("dtype", [complex, str])
@each_argument()
def test_what_is_no_real_number_is_refused(name, argument, dtype):
    value = np.array(CASES[name].numbers[argument].value).astype(dtype)
    with pytest.raises(TypeError, match="must be real numbers"):
        called(name, **{argument: value})


@pytest.mark.parametrize("argument", ["start", "stop"])
def test_the_ends_of_a_branch(argument):
    ends = {"start": 1.0, "stop": 1.01}
    expected = branch(None, initial=0, **ends)
    with pytest.warns(lm.UnitWarning, match=f"{argument} has a unit, which is dropped"):
        result = branch(None, initial=0, **ends | {argument: pint.Quantity(ends[argument], "V/s")})
    assert_allclose(result, expected)
    for value, message in ((np.nan, "finite"), ([1, 2], "one number"), (np.ma.masked, "masked")):
        with pytest.raises(ValueError, match=f"{argument} .*{message}"):
            branch(None, initial=0, **ends | {argument: value})


@pytest.mark.parametrize("library", ["torch", "jax"])
@pytest.mark.parametrize("parameter", PARAMETERS)
def test_a_parameter_by_keyword_goes_through_the_intake(library, parameter):
    number, name = PARAMETERS[parameter], f"{library}.firing_rate"
    expected = called(name, **{parameter: np.array(number.value)})
    with pytest.warns(lm.UnitWarning, match=f"{parameter} has a unit, which is dropped"):
        assert_allclose(called(name, **{parameter: pint.Quantity(number.value, "s")}), expected)
    with pytest.raises(ValueError, match="same index labels in another order"):
        called(name, mu=labelled(MU, LABELS), **{parameter: labelled(number, LABELS[::-1])})
