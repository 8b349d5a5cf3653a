"""Grade the derivatives of a synaptic table: against the reference's, and against its own values.

Each derivative is taken as that of the output's logarithm, times the scale of its input.
"""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.dispatch.arrays import evaluate
from lifmoments.fastpath.filtered.activation import BY_TIMES, output_names
from lifmoments.fastpath.neuron import LIF
from lifmoments.fastpath.results import WITH_DERIVATIVES, derivative_name
from lifmoments.fastpath.table import Table
from lifmoments.reference.coloured import neurons, slopes

OUTPUTS = (*neurons.LOGGED, "gain")
NAMES = tuple(derivative_name(y, x) for x in slopes.INPUTS for y in OUTPUTS)
# A derivative may be off by this share of itself, or by that share of its output over its input's
# scale, whichever is more.
RELATIVE, ABSOLUTE = 1e-2, 2e-5
# A derivative decides nothing if the reference's own error may exceed this share of `allowed`.
_TRUSTED = 0.3
# Of the difference of the table's values, in units of the input's scale.
_STEP = 1e-5
# In the units above, that difference and the table's derivative may be this far apart.
CONSISTENCY_LIMIT = 1e-6


def allowed(exact: Floats) -> Floats:
    return np.asarray(np.maximum(RELATIVE * np.abs(exact), ABSOLUTE))


def reference_slopes(rows: Floats) -> Floats:
    """By row of inputs and by `NAMES`. A derivative on which the reference is unsure is NaN."""
    results = []
    for row in rows.tolist():
        values, errors = slopes.slopes(neurons.scaled(*row), lambda x: _TRUSTED * allowed(x))
        values = np.where(errors < _TRUSTED * allowed(values), values, np.nan)
        by_name = dict(zip(neurons.LOGGED, values.T, strict=True))
        gain = by_name["chi"] + by_name["std"] - np.equal(slopes.INPUTS, "sigma")
        results.append(np.column_stack([values, gain]).ravel())
    return np.array(results)


def _scales(rows: Floats) -> dict[str, Floats]:
    """The scale of each of `slopes.INPUTS`, in the neuron's own units."""
    scaled = np.array([slopes.input_scales(neurons.scaled(*row)) for row in rows.tolist()])
    sigma, leak = rows[:, 1], rows[:, 2]
    units = (sigma * np.sqrt(leak), sigma, 1 / leak, 1 / leak)
    return {x: own * unit for x, own, unit in zip(slopes.INPUTS, scaled.T, units, strict=True)}


def computed(table: Table, rows: Floats, kernel: str) -> dict[str, Floats]:
    """A kernel's outputs by name, for rows of mu, sigma and the neuron's parameters."""
    mu, sigma, leak, threshold, reset, refractory, tau = rows.T
    neuron = LIF(leak, threshold, reset, refractory, tau, "exact")
    results = evaluate(kernel, (mu, sigma), neuron, table)
    return dict(zip(output_names(kernel), results, strict=True))


def table_slopes(table: Table, rows: Floats) -> Floats:
    """By row of inputs and by `NAMES`."""
    results: dict[str, Floats] = {}
    for function in ("propagation", "activation", "spike_statistics"):
        for kernel in (WITH_DERIVATIVES[function], function + BY_TIMES):
            results |= computed(table, rows, kernel)
    results["dgain_dsigma"] = 2 * rows[:, 1] * results["dgain_dvar"]
    for y in OUTPUTS:
        by_log_tau = results[derivative_name(y, "log_tau")]
        results[derivative_name(y, "tau_synapse")] = by_log_tau / rows[:, -1]
    scales = _scales(rows)
    with np.errstate(all="ignore"):
        return np.column_stack(
            [
                results[derivative_name(y, x)] / results[y] * scales[x]
                for x in scales
                for y in OUTPUTS
            ]
        )


def inconsistency(table: Table, rows: Floats) -> Floats:
    """For each row, how far the Jacobian is from the slopes of the computed activation."""
    jacobian, scales, worst = computed(table, rows, "jacobian"), _scales(rows), np.zeros(len(rows))
    for column, x in enumerate(("mu", "sigma")):
        ahead, behind = rows.copy(), rows.copy()
        ahead[:, column] += _STEP * scales[x]
        behind[:, column] -= _STEP * scales[x]
        per_step = scales[x] / (ahead[:, column] - behind[:, column])
        above, below = (computed(table, moved, "activation") for moved in (ahead, behind))
        for y in above:
            difference = np.log(above[y] / below[y]) * per_step
            slope = jacobian[derivative_name(y, x)] / jacobian[y] * scales[x]
            worst = np.maximum(worst, np.abs(difference - slope) / np.maximum(1, np.abs(slope)))
    return worst
