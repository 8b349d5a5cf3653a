"""The activation against spiking neurons simulated by NEST (extra `validate`)."""

from lifmoments.validation._findings import StepBias, Verdict
from lifmoments.validation._report import Report, validate

__all__ = ["Report", "StepBias", "Verdict", "validate"]
