"""Judge whether a state is stable, and say so where it is not, or where that is not known."""

from functools import cached_property

import numpy as np

from lifmoments._support.memory import check_memory
from lifmoments._support.progress import progress
from lifmoments._support.warnings import InputWarning, InstabilityWarning, UndecidedWarning, warn
from lifmoments._theory.network.linear.linearisation import Linearisation
from lifmoments._theory.network.stability import leading_mode as _modes
from lifmoments._theory.network.stability import nyquist as _nyquist
from lifmoments._theory.network.stability.characteristic import Characteristic
from lifmoments._theory.network.stability.counting import Counter
from lifmoments._theory.network.stability.nyquist import Verdict
from lifmoments._theory.network.stability.patterns import Modes, least_stable
from lifmoments._theory.numerics.krylov import outer_eigenvalues
from lifmoments._theory.numerics.matrices import entries, with_entries
from lifmoments.fastpath.neuron import is_exact, warn_of_fast_input

# Rows up to which modes are counted: at once; if the outer eigenvalues do not decide; on request.
COUNTED_FIRST, COUNTED_IN_DOUBT, LARGEST = 64, 300, 1000
# With exact filtering, each distinct neuron and input takes a solver of about 4 MB.
MOST_EXACT = 300
# In units of the leak: where, besides 0, differences between a population's neurons are sought.
_FREQUENCIES = 2.0 ** np.arange(-2, 7, 0.25)


class Stability:
    """What has been found out about one state. Each part is computed once."""

    def __init__(self, loop: Linearisation) -> None:
        self._loop = loop

    @property
    def _is_clockwork(self) -> bool:
        return bool(np.any((self._loop.sigma == 0) & (self._loop.mean > 0)))

    @cached_property
    def _has_responders(self) -> bool:
        """A neuron without noise has infinite responses at each multiple of its rate."""
        if self._is_clockwork:
            return False
        if not is_exact(self._loop.neuron):
            return True
        return len(np.unique(self._loop.traits, axis=0)) <= MOST_EXACT

    @cached_property
    def counter(self) -> Counter | None:
        """None if no loop closes."""
        with progress("Counting modes", "matrices") as report:
            characteristic = Characteristic(self._loop, report)
            if not characteristic.size:
                return None
            counter = Counter(characteristic)
            _ = counter.unstable
        return counter

    def _counted(self) -> Verdict:
        if self.counter is None:
            return Verdict.STABLE
        if self.counter.unstable.modes > 0:
            return Verdict.UNSTABLE
        return Verdict.STABLE if self.counter.unstable.complete else Verdict.UNDECIDED

    @cached_property
    def verdict(self) -> Verdict:
        size = self._loop.size
        if not self._has_responders:
            at_rest = _nyquist.at_rest(self._loop)
            return Verdict.UNDECIDED if at_rest is None else at_rest
        if size <= COUNTED_FIRST:
            return self._counted()
        with progress("Checking stability", "frequencies") as report:
            screened = _nyquist.screen(self._loop, report)
        is_in_doubt = screened in (Verdict.UNDECIDED, Verdict.PROBABLY_UNSTABLE)
        return self._counted() if is_in_doubt and size <= COUNTED_IN_DOUBT else screened

    @cached_property
    def _radius_of_differences(self) -> float:
        """Differences between a population's neurons grow if this passes 1 (Ostojic 2014).

        It is the root of the largest eigenvalue of K |by_mean J + by_variance J²|².
        """
        loop, equations = self._loop, self._loop.network.equations
        weights = entries(equations.weights)
        per_degree = np.divide(
            equations.jumps(), weights, out=np.zeros_like(weights), where=weights != 0
        )
        at_rest = loop.at_rest()
        responses = [(0j, at_rest.by_mean, at_rest.by_variance)]
        if self._has_responders:
            found = loop.responders.at(points := 1j * np.min(loop.leak) * _FREQUENCIES)
            by_variance = loop.without_infinities(found.by_variance)
            responses += zip(points, found.by_mean, by_variance, strict=True)
        largest = 0.0
        for z, by_mean, by_variance in responses:
            power = np.abs(loop.without_delays(z, by_mean, by_variance)) ** 2 * per_degree
            matrix = with_entries(equations.weights, np.nan_to_num(power))
            largest = max(largest, outer_eigenvalues(matrix).radius)
        return float(np.sqrt(largest))

    def _warn_of_differences(self) -> None:
        if self._loop.network.populations and self._radius_of_differences > 1:
            warn(
                InstabilityWarning,
                "within the populations, the single neurons are unstable: differences between them "
                f"come back with a gain of {self._radius_of_differences:.3g}. The populations' "
                "modes "
                "do not show that, and their rates and fluctuations can be far off",
            )

    def warn(self) -> None:
        """Before a result that holds only at a stable state."""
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
        """`counter`, for a user who asks for modes."""
        if self._loop.size > LARGEST:
            raise ValueError(
                f"modes are found for up to {LARGEST} rows, and this network has "
                f"{self._loop.size}. "
                "Describe it by populations, with in_degrees; covariance() checks any size"
            )
        if self._is_clockwork:
            raise ValueError("a neuron fires without any noise, and so never forgets its phase")
        if not self._has_responders:
            raise ValueError(
                f'with filtering="exact", modes are found for up to {MOST_EXACT} different neurons '
                "and inputs. Describe the network by populations, with in_degrees"
            )
        self._warn_of_differences()
        return self.counter

    @cached_property
    def _leading(self) -> _modes.Leading:
        assert self.counter
        with progress("Locating the leading mode", "matrices") as report:
            self.counter.characteristic.report = report
            return _modes.leading_mode(self.counter)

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
        neuron = self._loop.neuron
        warn_of_fast_input(neuron, mode.imag)
        lowest = counter.characteristic.lowest_growth
        is_cut_short = is_exact(neuron) or lowest > counter.characteristic.neurons.lowest_growth
        if mode.real == -np.inf and is_cut_short:
            warn(
                UndecidedWarning,
                "the state is stable, but its leading mode is not known: it decays faster than "
                f"{-lowest:.3g}, which is as far as exact filtering and lognormal delays reach",
            )
        self._warn_without_delays(mode)
        return mode

    def _warn_without_delays(self, leading: complex) -> None:
        if leading.real < 0 and not self._loop.network.has_delays:
            warn(
                InputWarning,
                "this state is stable without delays, and the network was given none. They decide "
                "whether most networks oscillate: give delays, or delays=0 if that is meant",
            )

    def modes(self, wanted: int) -> Modes:
        if (counter := self.required_counter()) is None:
            return Modes.none(self._loop.size)
        size = self._loop.size
        check_memory(f"{wanted} modes of {size} rows", 4.0 * wanted * size**2, "ask for fewer")
        leading = self._leading
        with progress("Locating modes", "matrices") as report:
            counter.characteristic.report = report
            found = least_stable(self._loop, counter, leading.mode, wanted)
        count = len(found.modes.growth)
        if not (leading.confirmed and found.confirmed):
            warn(
                UndecidedWarning,
                f"the count could not confirm these {count} modes, and some may be missing",
            )
        elif count < wanted:
            warn(
                UndecidedWarning,
                f"only {count} modes decay more slowly than {-found.lowest:.3g}, which is as far "
                "as they are sought",
            )
        warn_of_fast_input(self._loop.neuron, found.modes.growth.imag[:, None])
        self._warn_without_delays(leading.mode)
        return found.modes
