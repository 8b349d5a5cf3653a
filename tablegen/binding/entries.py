"""The public ways to the theorem's results. Each yields what it gave, and what it should have."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import lifmoments as lm
from lifmoments._support.types import Floats
from lifmoments.fastpath.results import DAWSON
from lifmoments.fastpath.table import Table
from lifmoments.tablegen.binding.points import Points
from lifmoments.tablegen.export.kernels import as_text
from lifmoments.tablegen.sampling.regimes import with_shift

# More points than one call of a kernel takes, with a rest that fills no vector.
_LARGE = (1 << 19) + 4099


class Expected(NamedTuple):
    """Inputs, and the results of the proven graph at them."""

    table: Table
    x: Floats
    integrals: dict[str, Floats]
    points: Points
    moments: Floats  # by output (mean, std, chi), neuron and input


class Unavailable(Exception):
    """This way cannot be taken here; the message says why."""


Pairs: TypeAlias = Iterator[tuple[ArrayLike, ArrayLike]]


def _values(
    want: Expected, mu: ArrayLike, sigma: ArrayLike, neuron: lm.LIF, moments: Floats
) -> Pairs:
    yield lm.activation(mu, sigma, neuron, table=want.table), moments
    yield lm.firing_rate(mu, sigma, neuron, table=want.table), moments[0]
    yield lm.jacobian(mu, sigma, neuron, table=want.table)[: len(moments)], moments


def single_neurons(want: Expected) -> Pairs:
    mu, sigma, parameters = want.points
    for k, neuron in enumerate(with_shift(*row) for row in parameters.T.tolist()):
        yield from _values(want, mu[k], sigma[k], neuron, want.moments[:, k])


def scalars(want: Expected) -> Pairs:
    mu, sigma, parameters = want.points
    for k, neuron in enumerate(with_shift(*row) for row in parameters.T.tolist()):
        j = k % mu.shape[1]
        yield from _values(want, float(mu[k, j]), float(sigma[k, j]), neuron, want.moments[:, k, j])
    for name, function in zip(DAWSON, (lm.g, lm.G, lm.h, lm.H), strict=True):
        yield [function(x, table=want.table) for x in want.x.tolist()], want.integrals[name]


def populations(want: Expected) -> Pairs:
    mu, sigma, *parameters = want.points.columns
    yield from _values(want, mu, sigma, with_shift(*parameters), want.moments.reshape(3, -1))


def broadcast_arrays(want: Expected) -> Pairs:
    mu, sigma, parameters = want.points
    yield from _values(want, mu, sigma, with_shift(*parameters[..., None]), want.moments)
    yield from _values(want, mu.T, sigma.T, with_shift(*parameters), want.moments.swapaxes(1, 2))


def large_arrays(want: Expected) -> Pairs:
    """Contiguous and strided, on one thread and on two, into outputs that start as NaN."""
    columns, moments = want.points.columns, want.moments.reshape(3, -1)
    every = np.arange(_LARGE) % columns.shape[1]
    # With the first neuron's points in runs, a vector takes one route; with `every`, many.
    first = np.sort(every % want.points.mu.shape[1])
    alone, together = with_shift(*want.points.parameters[:, 0]), with_shift(*columns[2:, every])
    for chosen, neuron, workers, stride in (
        (every, together, 2, 1),
        (first, alone, 1, 1),
        (first, alone, 1, 2),
    ):
        mu, sigma = columns[:2, chosen]
        out = np.full((3, stride * _LARGE), np.nan)[:, ::stride]
        lm.activation(mu, sigma, neuron, table=want.table, out=tuple(out), workers=workers)
        yield out, moments[:, chosen]
    yield from _values(want, mu, sigma, alone, moments[:, first])
    for name, function in zip(DAWSON, (lm.g, lm.G, lm.h, lm.H), strict=True):
        yield function(want.x[every], table=want.table), want.integrals[name][every]


def propagate(want: Expected) -> Pairs:
    """Its mean, wherever sigma survives being squared."""
    mu, sigma, parameters = want.points
    exact = np.sqrt(sigma**2) == sigma
    cov = np.where(exact, sigma**2, 0)[..., None] * np.eye(mu.shape[1])
    mean, _ = lm.propagate(mu, cov, with_shift(*parameters[..., None]), table=want.table)
    yield mean[exact], want.moments[0, exact]


def numba_functions(want: Expected) -> Pairs:
    if want.table.content_hash != lm.load_table().content_hash:
        raise Unavailable("they take only the default table")
    from lifmoments import numba as scalar

    rows, moments = want.points.columns.T.tolist(), want.moments.reshape(3, -1).T
    yield [scalar.activation(*row) for row in rows], moments
    yield [scalar.firing_rate(*row) for row in rows], moments[:, 0]
    yield [scalar.jacobian(*row)[:3] for row in rows], moments
    for name, function in zip(DAWSON, (scalar.g, scalar.G, scalar.h, scalar.H), strict=True):
        yield [function(x) for x in want.x.tolist()], want.integrals[name]


_C_LOOPS = """
void moments(int count, const double *x, double *out) {
    for (; count--; x += 7, out += 7) {
        lm_neuron neuron = {x[2], x[3], x[4], x[5], x[6]};
        double all[9];
        lm_activation(x[0], x[1], &neuron, out);
        lm_jacobian(x[0], x[1], &neuron, all);
        out[3] = all[0], out[4] = all[1], out[5] = all[2];
        out[6] = lm_firing_rate(x[0], x[1], &neuron);
    }
}
void integrals(int count, const double *x, double *out) {
    for (; count--; x++, out += 4)
        out[0] = lm_g(*x), out[1] = lm_G(*x), out[2] = lm_h(*x), out[3] = lm_H(*x);
}
"""


@lru_cache(maxsize=1)
def _c_library(compiler: str, header: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, library = Path(folder, "loops.c"), Path(folder, "loops.so")
        source.write_text(header + _C_LOOPS, encoding="ascii")
        command = [compiler, "-shared", "-fPIC", str(source), "-o", str(library), "-lm"]
        try:
            subprocess.run(command, check=True, capture_output=True)
            return ctypes.CDLL(str(library))
        except (OSError, subprocess.CalledProcessError):
            raise Unavailable("cc could not build or load a shared library") from None


def c_header(want: Expected) -> Pairs:
    if not (compiler := shutil.which("cc")):
        raise Unavailable("there is no C compiler named cc")
    library, columns = _c_library(compiler, as_text(want.table)), want.points.columns
    rows, out = np.zeros((2, columns.shape[1], 7))  # tau_synapse is 0 if there is none
    rows[:, : len(columns)] = columns.T
    library.moments(len(rows), rows.ctypes, out.ctypes)
    mean, std, chi = want.moments.reshape(3, -1)
    yield out.T, [mean, std, chi, mean, std, chi, mean]
    integrals = np.empty((len(want.x), len(DAWSON)))
    library.integrals(len(want.x), want.x.ctypes, integrals.ctypes)
    yield integrals.T, [want.integrals[name] for name in DAWSON]


ENTRIES: dict[str, Callable[[Expected], Pairs]] = {
    "single neurons": single_neurons,
    "scalars": scalars,
    "populations": populations,
    "broadcast arrays": broadcast_arrays,
    "large arrays": large_arrays,
    "propagate": propagate,
    "Numba functions": numba_functions,
    "C header": c_header,
}
