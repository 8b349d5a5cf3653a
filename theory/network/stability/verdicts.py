"""Judge whether a state is stable, and say so where it is not, or where that is not known."""

from functools import cached_property

import numpy as np

from lifmoments._support.memory import check_memory
from lifmoments._support.progress import progress
from lifmoments._support.warnings import (
    AccuracyWarning,
    InputWarning,
    InstabilityWarning,
    UndecidedWarning,
    warn,
)
from lifmoments._theory.network.inputs.loop import Gains
from lifmoments._theory.network.linear.irregularity import has_separate_peaks
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.stability import nyquist
from lifmoments._theory.network.stability.characteristic import Characteristic
from lifmoments._theory.network.stability.counting import Counter
from lifmoments._theory.network.stability.leading_mode import Leading, leading_mode
from lifmoments._theory.network.stability.nyquist import Verdict
from lifmoments._theory.network.stability.patterns import Patterns, least_stable
from lifmoments._theory.numerics.krylov import outer_eigenvalues
from lifmoments.fastpath.neuron import warn_of_fast_input

# Modes are counted at once up to the first number of rows, up to the second if the outer
# eigenvalues do not decide, and up to the third if a user asks for them.
COUNTED_FIRST, COUNTED_IF_UNDECIDED, LARGEST = 64, 300, 1000
# With exact filtering, each distinct neuron and input takes a solver of about 4 MB.
MOST_EXACT = 300
# Differences between a population's neurons are tested at 0 and at these frequencies, in units of
# the leak.
_FREQUENCIES = 2.0 ** np.arange(-2, 7, 0.25)


class Stability:
    """What has been found out about one state. Each part is computed once."""

    def __init__(self, state: Linearisation) -> None:
        self._state = state

    @property
    def _fires_without_noise(self) -> bool:
        return bool(np.any((self._state.sigma == 0) & (self._state.mean > 0)))

    @cached_property
    def _has_complex_responses(self) -> bool:
        """Tell whether the responses can be computed at complex z.

        A neuron without noise has infinite responses at each multiple of its rate, and exact
        filtering may need too many solvers.
        """
        return not self._fires_without_noise and self._state.responses.solver_count <= MOST_EXACT

    @cached_property
    def counter(self) -> Counter | None:
        """This is the counter of the state's modes, or None if no loop closes."""
        with progress("Counting modes", "matrices") as report:
            characteristic = Characteristic(self._state, report)
            if not characteristic.size:
                return None
            counter = Counter(characteristic)
            _ = counter.unstable  # This does the count while its progress is shown.
        return counter

    def _counted(self) -> Verdict:
        if self.counter is None:
            return Verdict.STABLE
        if self.counter.unstable.modes > 0:
            return Verdict.UNSTABLE
        return Verdict.STABLE if self.counter.unstable.complete else Verdict.UNDECIDED

    @cached_property
    def verdict(self) -> Verdict:
        size = self._state.size
        if not self._has_complex_responses:
            at_rest = nyquist.at_rest(self._state)
            return Verdict.UNDECIDED if at_rest is None else at_rest
        if size <= COUNTED_FIRST:
            return self._counted()
        with progress("Checking stability", "frequencies") as report:
            screened = nyquist.screen(self._state, report)
        is_undecided = screened in (Verdict.UNDECIDED, Verdict.PROBABLY_UNSTABLE)
        return self._counted() if is_undecided and size <= COUNTED_IF_UNDECIDED else screened

    @cached_property
    def _radius_of_differences(self) -> float:
        """Differences between a population's neurons grow if this passes 1 (Ostojic 2014).

        It is the root of the largest eigenvalue of K |by_mean J + by_variance J²|².
        """
        state = self._state
        samples = [(0j, state.gains(state.responses.at_rest()))]
        if self._has_complex_responses:
            points = 1j * np.min(state.leak) * _FREQUENCIES
            by_mean, by_variance = state.gains(state.responses.at(points))
            samples += [(z, Gains(by_mean[k], by_variance[k])) for k, z in enumerate(points)]
        powers = (state.loop.power_per_synapse(z, gains) for z, gains in samples)
        return float(np.sqrt(max(outer_eigenvalues(power).radius for power in powers)))

    def _warn_of_differences(self) -> None:
        if has_separate_peaks(self._state):
            warn(
                AccuracyWarning,
                "the neurons fire so regularly that the few nodes of their spread do not smooth "
                "out their resonances. Peaks and modes near the multiples of the rates are too "
                "sharp",
            )
        if self._state.network.model.has_populations and self._radius_of_differences > 1:
            warn(
                InstabilityWarning,
                "within the populations, the single neurons are unstable: differences between them "
                "come back with a gain above 1. The populations' modes do not show that, and their "
                "rates and fluctuations can be far off",
            )

    def warn(self) -> None:
        """Warn unless the state is known to be stable, before a result that needs it to be."""
        consequence = "linear response means nothing there"
        if self.verdict is Verdict.UNSTABLE:
            warn(
                InstabilityWarning, f"this state is unstable, and {consequence}; see leading_mode()"
            )
        elif self.verdict is Verdict.PROBABLY_UNSTABLE:
            message = (
                f"a loop's gain passes 1, so this state is probably unstable, and {consequence}"
            )
            warn(InstabilityWarning, message)
        elif self.verdict is Verdict.UNDECIDED:
            warn(
                UndecidedWarning,
                f"could not decide whether this state is stable; if not, {consequence}",
            )
        self._warn_of_differences()

    def required_counter(self) -> Counter | None:
        """Return `counter` for a user who asks for modes, or raise if they cannot be found."""
        if self._state.size > LARGEST:
            raise ValueError(
                f"modes are found for up to {LARGEST} rows, and this network has "
                f"{self._state.network.describe_size()}; covariance() checks any size"
            )
        if self._fires_without_noise:
            raise ValueError("a neuron fires without any noise, and so never forgets its phase")
        if not self._has_complex_responses:
            raise ValueError(
                f'with filtering="exact", modes are found for up to {MOST_EXACT} different neurons '
                f"and inputs, and this network has {self._state.network.describe_size()}"
            )
        self._warn_of_differences()
        return self.counter

    @cached_property
    def _leading(self) -> Leading:
        assert self.counter
        with progress("Locating the leading mode", "matrices") as report:
            self.counter.characteristic.report = report
            return leading_mode(self.counter)

    def leading_mode(self) -> complex:
        if (counter := self.required_counter()) is None:
            return complex(-np.inf)
        mode, confirmed = self._leading
        if not confirmed:
            warn(
                UndecidedWarning,
                "a less stable mode could not be ruled out: the count went up to "
                f"omega={counter.top:.3g}, and could not resolve the loop there or beyond",
            )
        neuron = self._state.neuron
        warn_of_fast_input(neuron, mode.imag)
        lowest = counter.characteristic.lowest_growth
        neurons = counter.characteristic.neurons
        is_cut_short = neurons.has_short_reach or lowest > neurons.lowest_growth
        if mode.real == -np.inf and is_cut_short:
            warn(
                UndecidedWarning,
                "the state is stable, but its leading mode is not known: it decays faster than "
                f"{-lowest:.3g}, which is as far as exact filtering and lognormal delays reach",
            )
        self._warn_without_delays(mode)
        return mode

    def _warn_without_delays(self, leading: complex) -> None:
        if leading.real < 0 and not self._state.network.model.has_delays:
            warn(
                InputWarning,
                "this state is stable without delays, and the network was given none. They decide "
                "whether most networks oscillate: give delays, or delays=0 if that is meant",
            )

    def modes(self, wanted: int) -> Patterns:
        if (counter := self.required_counter()) is None:
            return Patterns.none(self._state.network.model.size)
        size = self._state.size
        check_memory(f"{wanted} modes of {size} rows", 4.0 * wanted * size**2, "ask for fewer")
        leading = self._leading
        with progress("Locating modes", "matrices") as report:
            counter.characteristic.report = report
            result = least_stable(self._state, counter, leading.mode, wanted)
        count = len(result.modes.growth)
        if not (leading.confirmed and result.confirmed):
            warn(
                UndecidedWarning,
                f"the count could not confirm these {count} modes, and some may be missing",
            )
        elif count < wanted:
            warn(
                UndecidedWarning,
                f"only {count} modes decay more slowly than {-result.lowest:.3g}, which is as far "
                "as they are sought",
            )
        warn_of_fast_input(self._state.neuron, result.modes.growth.imag[:, None])
        self._warn_without_delays(leading.mode)
        return result.modes.of_populations(self._state.network.nodes)
