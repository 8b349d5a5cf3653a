"""The activation against spiking neurons simulated by NEST (extra `validate`).

It calls the public functions, as a user does.

May import: api, fastpath, _support.
"""

from lifmoments.validation._findings import StepBias, Verdict
from lifmoments.validation._report import Report, validate

__all__ = ["Report", "StepBias", "Verdict", "validate"]
