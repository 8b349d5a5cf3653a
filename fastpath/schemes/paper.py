"""Evaluate a table of the paper's own scheme, in plain NumPy and with the paper's formulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from lifmoments._support.types import Floats
from lifmoments.fastpath.results import DAWSON, OUTPUTS
from lifmoments.fastpath.schemes.layout import SERIES, SHIFT_FACTOR

PIECES, DEGREES, TERMS = range(1, 1001), range(31), range(1, 31)
FITS = ("g", "G", "h", "H", "H_positive")
# The fits reach to |x| = extent, the paper's c; outputs are 0 for b > cutoff, the paper's C.
SETTINGS = ("extent", "cutoff")


def shapes(pieces: int, degree: int, terms: int) -> dict[str, tuple[int, ...]]:
    return {
        **{f"fits/{name}": (pieces, degree + 1) for name in FITS},
        **{f"series/{name}": (terms,) for name in DAWSON},
        **{f"settings/{name}": (1,) for name in SETTINGS},
    }


def settings(specification: Mapping[str, Any]) -> dict[str, Floats]:
    return {f"settings/{name}": np.array([specification.get(name)]) for name in SETTINGS}


def _fit(arrays: Mapping[str, Floats], name: str, position: Floats) -> Floats:
    """A fit on equal subintervals of [0, 1]."""
    rows = arrays[f"fits/{name}"]
    scaled = np.clip(np.nan_to_num(position), 0, 1) * len(rows)
    piece = np.minimum(scaled.astype(int), len(rows) - 1)
    return np.asarray(chebyshev.chebval(2 * (scaled - piece) - 1, rows[piece].T, tensor=False))


def _dawson(arrays: Mapping[str, Floats], x: Floats) -> dict[str, Floats]:
    from scipy.special import erfc, erfi

    extent, size = arrays["settings/extent"], np.abs(x)
    left = {}  # at -|x|
    for name in DAWSON:
        series = polynomial.polyval(size**-2, arrays[f"series/{name}"])
        series = series * (-size) ** -SERIES[name].first
        if name == "G":
            series -= np.euler_gamma / 4 + (np.log(2) + np.log(size)) / 2
        position = 1 - size / extent if name == "G" else 4 / (4 + size)
        left[name] = np.where(size <= extent, _fit(arrays, name, position), series)
    growth = np.sqrt(np.pi) * np.exp(x * x)
    G = np.pi / 2 * erfi(x) + left["G"]
    right = {
        "g": growth - left["g"],
        "G": G,
        "h": growth * (np.log(2) / 2 + G + left["G"]) - left["h"],
        "H": np.where(
            x <= extent,
            _fit(arrays, "H_positive", x / extent) * np.exp(2 * x * x),
            np.pi**2 / 32 * (erfi(x) - 1) * erfc(-x) ** 2 * erfi(x),
        ),
    }
    return {name: np.where(x > 0, right[name], left[name]) for name in DAWSON}


def _moments(arrays: Mapping[str, Floats], inputs: Sequence[Floats]) -> dict[str, Floats]:
    mu, sigma, L, v_threshold, v_reset, t_refractory, *filtered = np.broadcast_arrays(*inputs)
    if filtered:
        return _filtered(arrays, inputs)
    p, q, s = mu - v_threshold * L, mu - v_reset * L, np.sqrt(L) * sigma
    b, a = -p / s, -q / s
    upper, lower = _dawson(arrays, b), _dawson(arrays, a)

    def delta(name: str, power: int = 0) -> Floats:
        return np.asarray(b**power * upper[name] - a**power * lower[name])

    quiet, dg, dH = sigma == 0, delta("g"), delta("H")
    passage_mean = np.where(quiet, np.log(q / p), 2 * delta("G")) / L
    passage_var = np.where(quiet, 0, 8 * dH / L**2)
    m = 1 / (t_refractory + passage_mean)
    fano = m**2 * passage_var
    std = np.sqrt(m * fano)
    spread = np.where(quiet, np.sqrt(m**3 * (p**-2 - q**-2) / (2 * L)), std / sigma)
    gain = m**2 / L * np.where(quiet, 1 / p - 1 / q, 2 * dg / s)
    chi = gain / spread
    v = 2 * m * delta("g", 1) / L
    h0, h1 = delta("h") / (2 * dH), delta("h", 1) / (2 * dH)
    chi_slope = np.where(quiet, -1 / (p + q), (h0 - 2 * delta("g", 1) / dg) / s)
    noisy = {
        "dmean_dsigma": m * v / sigma,
        "dstd_dmu": std * (1.5 * gain / m - h0 / s),
        "dchi_dsigma": chi * (v / 2 - (2 * delta("g", 2) + b - a) / dg + h1) / sigma,
    }
    out = {name: np.where(quiet, 0, value) for name, value in noisy.items()} | {
        "mean": m, "std": std, "chi": chi, "fano": fano, "cv": np.sqrt(fano), "log_mean": np.log(m),
        "passage_mean": passage_mean, "passage_var": passage_var, "variance": m * fano,
        "gain": gain, "dmean_dmu": gain, "dchi_dmu": chi * (gain / (2 * m) + chi_slope),
        "dstd_dsigma": spread * np.where(quiet, 1, 1.5 * v - h1),
    }  # fmt: skip
    # These are NaN where the paper has no formula without noise.
    out["dvariance_dmu"] = 2 * std * out["dstd_dmu"]
    out["dvariance_dvar"] = spread * out["dstd_dsigma"]
    out["dmean_dvar"] = out["dmean_dsigma"] / (2 * sigma)
    out["dgain_dmu"] = (out["dchi_dmu"] * std + chi * out["dstd_dmu"]) / sigma
    by_sigma = out["dchi_dsigma"] * std + chi * out["dstd_dsigma"] - gain
    out["dgain_dvar"] = by_sigma / (2 * sigma**2)
    silent = np.where(quiet, p <= 0, b > arrays["settings/cutoff"])
    rest = {"fano": 1, "cv": 1, "passage_mean": np.inf, "passage_var": np.inf, "log_mean": -np.inf}
    return {name: np.where(silent, rest.get(name, 0), value) for name, value in out.items()}


def _filtered(arrays: Mapping[str, Floats], inputs: Sequence[Floats]) -> dict[str, Floats]:
    """The shift of both bounds is a lower mu."""
    mu, sigma, L, *others, tau_synapse = inputs
    slope = SHIFT_FACTOR[0] * np.sqrt(tau_synapse) * L
    out = _moments(arrays, [mu - slope * sigma, sigma, L, *others])
    for name in ("mean", "std", "chi"):
        out[f"d{name}_dsigma"] -= slope * out[f"d{name}_dmu"]
    for name in ("mean", "variance", "gain"):
        out[f"d{name}_dvar"] -= np.where(slope > 0, slope * out[f"d{name}_dmu"] / (2 * sigma), 0)
    return out


def evaluate(
    function: str, arrays: Mapping[str, Floats], inputs: Sequence[Floats], outputs: Sequence[Floats]
) -> None:
    with np.errstate(all="ignore"):
        values = _dawson(arrays, *inputs) if function in DAWSON else _moments(arrays, inputs)
    for name, output in zip(OUTPUTS[function], outputs, strict=True):
        if name not in values:
            raise ValueError(f"a table of the paper's scheme does not give {name}")
        output[:] = values[name]
