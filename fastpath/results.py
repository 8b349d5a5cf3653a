"""The named tuples that the public functions return."""

from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")


class Activation(NamedTuple, Generic[T]):
    """Firing rate (1/ms), firing variability (1/√ms) and correlation gain."""

    mean: T
    std: T
    chi: T


class SpikeStatistics(NamedTuple, Generic[T]):
    """Fano factor, coefficient of variation, and the passage time's moments (ms and ms²)."""

    fano: T
    cv: T
    passage_mean: T
    passage_var: T


class Jacobian(NamedTuple, Generic[T]):
    """The activation and its six partial derivatives."""

    mean: T
    std: T
    chi: T
    dmean_dmu: T
    dmean_dsigma: T
    dstd_dmu: T
    dstd_dsigma: T
    dchi_dmu: T
    dchi_dsigma: T


class Moments(NamedTuple, Generic[T]):
    """Firing rates (1/ms) and the covariance of spike counts per unit time (1/ms)."""

    mean: T
    cov: T


class FrequencyResponse(NamedTuple, Generic[T]):
    """The rate's complex responses to the input's mean and variance, and the power spectrum."""

    by_mean: T
    by_variance: T
    spectrum: T


# What the frequency domain needs of an input: the rate, b, b - a, 1 / (sqrt(L) sigma),
# and the true sigma over the one that those three are for.
SCALES = ("mean", "upper", "width", "per_scale", "noise_share")
# The one kernel of `formulas.passage`; the others are those of `formulas.spectral`.
PASSAGE = "log_transform"
# `passage` is the transform of the passage time's density, `survival` that of P(interval > t).
SPECTRAL = {
    "frequency_response": (
        "by_mean_re", "by_mean_im", "by_variance_re", "by_variance_im", "spectrum", "condition",
    ),
    "interval_transform": ("passage_re", "passage_im", "survival_re", "survival_im"),
    PASSAGE: ("exponent_re", "exponent_im", "change_re", "change_im"),
}  # fmt: skip

# The outputs of each function that has a kernel.
DAWSON = ("g", "G", "h", "H")
OUTPUTS: dict[str, tuple[str, ...]] = {
    **{name: (name,) for name in DAWSON},
    **SPECTRAL,
    "scales": SCALES,
    "firing_rate": ("mean",),
    "log_firing_rate": ("log_mean",),
    "activation": Activation._fields,
    "spike_statistics": SpikeStatistics._fields,
    "jacobian": Jacobian._fields,
    "firing_rate_jacobian": ("mean", "dmean_dmu", "dmean_dsigma"),
    "log_firing_rate_jacobian": ("log_mean", "dlog_mean_dmu", "dlog_mean_dsigma"),
    "spike_statistics_jacobian": (
        *SpikeStatistics._fields,
        *(f"d{y}_d{x}" for y in SpikeStatistics._fields for x in ("mu", "sigma")),
    ),
    # Behind `input_for`.
    "passage_jacobian": (
        "passage_mean", "cv", "dpassage_mean_dmu", "dpassage_mean_dsigma", "dcv_dmu", "dcv_dsigma",
    ),
    # Behind `propagate`: variance = std², gain = dmean_dmu, and dvar is by the input's variance.
    "propagation": ("mean", "variance", "gain"),
    "propagation_jacobian": (
        "mean", "variance", "gain",
        "dmean_dvar", "dvariance_dmu", "dvariance_dvar", "dgain_dmu", "dgain_dvar",
    ),
}  # fmt: skip

# For each function with derivatives: the kernel that gives those after its values.
WITH_DERIVATIVES = {
    "activation": "jacobian",
    "firing_rate": "firing_rate_jacobian",
    "log_firing_rate": "log_firing_rate_jacobian",
    "spike_statistics": "spike_statistics_jacobian",
    "propagation": "propagation_jacobian",
}


def derivative_name(output: str, by: str) -> str:
    return f"d{output}_d{by}"
