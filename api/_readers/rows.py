"""Average the neurons of each row, and judge whether they are alike enough for that."""

from dataclasses import dataclass

import numpy as np

from lifmoments._readers.record import Reading, Receptor
from lifmoments._readers.remarks import Remarks
from lifmoments._support.types import Floats, Integers
from lifmoments._support.warnings import ApproximationWarning

# A spread is small up to these standard deviations. That of a potential is a share of `Rows.span`,
# and that of any other parameter a share of its mean. Averaging is right to first order, so its
# error goes with the square of these numbers.
SMALL_POTENTIAL, _SMALL_SHARE = 0.15, 0.1
# A smaller spread than this is rounding.
NO_SPREAD = 1e-9
# A conductance that a spike opens for less than this share of the membrane time constant has closed
# long before the next spike. Its average over time, which `Adaptation` uses, would be wrong.
_BRIEF = 1 / 3

ADVICE_TO_SPLIT = "Split it into populations of like neurons, or give no populations"


@dataclass(frozen=True)
class Rows:
    """The mean neuron of each row. Potentials count from its rest."""

    leak: Floats
    rest: Floats
    threshold: Floats
    reset: Floats
    refractory: Floats
    current: Floats
    offsets: Floats  # for each neuron: the current that stands for its difference from the mean

    @property
    def span(self) -> Floats:
        """The distance up to the threshold, from the lower of rest and reset."""
        return np.asarray(np.abs(np.maximum(self.threshold, self.threshold - self.reset)))


class SpreadJudge:
    """Notes each small spread of a parameter within a population, and refuses each large one."""

    def __init__(self, reading: Reading, rows: Rows, remarks: Remarks) -> None:
        self._reading, self._span, self._remarks = reading, rows.span, remarks

    def potential(
        self, what: str, values: Floats, neurons: Integers | slice, fate: str = "averaged"
    ) -> None:
        stds = self._reading.row_stds(values, neurons)
        self._judge(what, stds, self._span, SMALL_POTENTIAL, fate)

    def factor(self, what: str, values: Floats, neurons: Integers | slice) -> None:
        means = np.abs(self._reading.row_means(values, neurons))
        self._judge(what, self._reading.row_stds(values, neurons), means, _SMALL_SHARE, "averaged")

    def receptor(self, receptor: Receptor) -> None:
        name, neurons = receptor.name, receptor.neurons
        self.factor(f"the effect of one spike through {name}", receptor.charge, neurons)
        self.factor(f"the time constant of {name}", receptor.decay, neurons)
        self.factor(f"the rise time of {name}", receptor.rise, neurons)
        if receptor.reversal is not None:
            self.potential(f"the reversal potential of {name}", receptor.reversal, neurons)

    def _judge(self, what: str, stds: Floats, scale: Floats, limit: float, fate: str) -> None:
        for row in np.flatnonzero(stds > NO_SPREAD * scale):
            subject = f"{what} varies within {self._reading.describe(row)}"
            if stds[row] > limit * scale[row]:
                self._remarks.refuse(f"{subject}, too much for one row. {ADVICE_TO_SPLIT}")
            else:
                self._remarks.note(ApproximationWarning, f"{subject}, and is {fate}")


def average_neurons(reading: Reading, remarks: Remarks) -> Rows:
    neurons, everyone = reading.neurons, slice(None)
    leak, rest, threshold, reset, refractory, current = (
        reading.row_means(values, everyone)
        for values in (
            neurons.leak, neurons.rest, neurons.threshold, neurons.reset, neurons.refractory,
            neurons.current,
        )
    )  # fmt: skip
    # Without spikes, a neuron's potential tends to this height above its own threshold.
    height = neurons.rest + neurons.current / neurons.leak - neurons.threshold
    deviations = height - reading.row_means(height, everyone)[reading.row_of]
    offsets = leak[reading.row_of] * deviations
    rows = Rows(leak, rest, threshold - rest, reset - rest, refractory, current, offsets)

    if np.any(neurons.reset >= neurons.threshold):
        remarks.refuse("a neuron's reset is not below its threshold. Lower the reset")
    judge = SpreadJudge(reading, rows, remarks)
    folded = "the threshold, the resting potential or the constant current"
    judge.potential(folded, height, everyone, "folded into mu_ext_std")
    distance = neurons.threshold - neurons.reset
    judge.potential("the distance from reset to threshold", distance, everyone)
    judge.factor("the membrane time constant", 1 / neurons.leak, everyone)
    judge.factor("the refractory period", neurons.refractory, everyone)
    return rows


def fold_brief_adaptations(reading: Reading, remarks: Remarks) -> None:
    """Turn each brief conductance after a spike into a longer refractory period and a new reset.

    Let W be the part of its weight that is left when the refractory period ends. It pulls the
    potential to the reversal potential by the share 1 - exp(-W). Of the input at the time t it lets
    exp(-W exp(-t / tau)) pass, which loses as much as a dead time of tau Ein(W).
    """
    from scipy.special import exp1

    neurons, lasting = reading.neurons, []
    for adaptation in reading.adaptations:
        own, tau, reversal = adaptation.neurons, adaptation.decay, adaptation.reversal
        if reversal is None or adaptation.rise.any() or np.any(tau * neurons.leak[own] > _BRIEF):
            lasting.append(adaptation)
            continue
        # The floor keeps the logarithm finite for a neuron that lacks this conductance.
        left = np.maximum(adaptation.charge * np.exp(-neurons.refractory[own] / tau), 1e-300)
        neurons.refractory[own] += tau * np.maximum(exp1(left) + np.log(left) + np.euler_gamma, 0)
        neurons.reset[own] += (neurons.reset[own] - reversal) * np.expm1(-left)
        remarks.note(
            ApproximationWarning,
            f"{adaptation.name} is a brief conductance after each spike. It is taken as a longer "
            "refractory period, and a reset that is nearer to its reversal potential",
        )
    reading.adaptations = lasting
