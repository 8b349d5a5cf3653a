"""What an experiment concludes: verdicts on claims, and the bias from its time step."""

from dataclasses import dataclass, field
from typing import Literal

from lifmoments.validation._statistics import Estimate

# A verdict needs the measurement to be this many standard errors from the limit.
_MARGIN = 2.0


@dataclass(frozen=True)
class Verdict:
    """One of the paper's claims, and the measurement that decides it.

    Attributes
    ----------
    claim
        What the paper says.
    measure
        What was measured to test it.
    value, error
        The measurement and its standard error.
    needs, limit
        The claim holds if the value is "below" or "above" the limit.
    outcome
        "reproduced" or "not reproduced"; "inconclusive" within two standard errors of the limit.

    Examples
    --------
    >>> Verdict("The rates agree.", "Relative error", 0.02, 0.001, "below", 0.05).outcome
    'reproduced'
    """

    claim: str
    measure: str
    value: float
    error: float
    needs: Literal["below", "above"]
    limit: float
    outcome: str = field(init=False)

    def __post_init__(self) -> None:
        lead = self.limit - self.value if self.needs == "below" else self.value - self.limit
        outcome = "reproduced" if lead > 0 else "not reproduced"
        decided = abs(lead) > _MARGIN * self.error
        object.__setattr__(self, "outcome", outcome if decided else "inconclusive")


def judge(
    claim: str, measure: str, estimate: Estimate, needs: Literal["below", "above"], limit: float
) -> Verdict:
    """The verdict that a scalar `estimate` gives."""
    return Verdict(claim, measure, float(estimate.value), float(estimate.error), needs, limit)


@dataclass(frozen=True)
class StepBias:
    """How much a result changes when the simulation is repeated with another time step.

    If the other step is four times as long, and the bias grows at least as the square root of
    the step, the bias is no larger than this change.

    Attributes
    ----------
    quantity
        What changes.
    step, other_step
        The step of the reported results, and that of the repeat (ms).
    change, error
        The change and its standard error.
    point_error
        For comparison, the median standard error of one reported point.
    """

    quantity: str
    step: float
    other_step: float
    change: float
    error: float
    point_error: float
