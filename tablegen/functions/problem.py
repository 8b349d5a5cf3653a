"""What all the tasks of one build share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.tablegen.criteria import Tolerance
from lifmoments.tablegen.functions.target import Target

# A narrower piece would not hold distinct nodes.
_FEWEST_FLOATS = 256
# Near 0, floats are dense enough for a thousand halvings. A build gives up after 128.
_LEAST_SHARE = 2.0**-128
_LEAST_WIDTH = 1e-290
# A place is named to this many digits of the domain's width.
_SHOWN_DIGITS = 10


@dataclass(frozen=True)
class Problem:
    target: Target
    domain: Floats
    tolerance: Tolerance
    # Whether pieces are also halved so that the table can be exported in float.
    is_for_float: bool = False

    def describe(self) -> dict[str, Any]:
        """All that decides a task's result. A resumed build knows its tasks by this."""
        tolerance = self.tolerance.rtol, self.tolerance.atol
        settings = {"domain": self.domain.tolist(), "is_for_float": self.is_for_float}
        return {**self.target.describe(), **settings, "tolerance": tolerance}

    def least_widths(self, point: Floats) -> Floats:
        """By axis, the width below which a box around this point is not halved."""
        of_domain = np.maximum(_LEAST_SHARE * np.ptp(self.domain, axis=1), _LEAST_WIDTH)
        return np.asarray(np.maximum(_FEWEST_FLOATS * np.spacing(np.abs(point)), of_domain))

    def place(self, point: Floats) -> str:
        """Names a point that a search has found, without the digits that mean nothing."""
        is_zero = np.abs(point) < 10.0**-_SHOWN_DIGITS * np.ptp(self.domain, axis=1)
        has_zero = (self.domain[:, 0] <= 0) & (self.domain[:, 1] >= 0)
        shown = np.where(is_zero & has_zero, 0.0, point)
        return self.target.place([float(f"{x:.{_SHOWN_DIGITS}g}") for x in shown])
