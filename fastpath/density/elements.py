"""One implicit step of the density, by Galerkin's method on a few elements of high degree.

On an element, with x from -1 to 1 and Legendre's P, the basis is 1, x and P_j - P_(j-2) (Shen
1994). All but the first two vanish at the ends, and every matrix has five diagonals. So a step
costs in proportion to the unknowns, and a degree changes by adding or dropping the last of them.
"""

import numpy as np

from lifmoments._support.types import Floats
from lifmoments.fastpath.density.records import (
    HIGHEST_DEGREE,
    LOWEST_DEGREE,
    MOST_ELEMENTS,
    Density,
    Factors,
    Neurons,
    Status,
    Work,
)
from lifmoments.fastpath.runtime.packs import (
    LANES,
    Pack,
    filled,
    inner,
    load,
    magnitude,
    store,
    total,
)

# A degree falls where the lower one would have had this many times less error than a step may have.
_SPARE = 30.0
# The density at the bottom, times the last half width, may be a step's error, and so many times the
# last coefficients, whose ripples reach there too.
_RIPPLES = 4.0
# No neuron gets so many stds below the mean of the free potential. What is there are ripples, which
# further elements would only magnify.
_OUT_OF_REACH = 14.0

_ROWS = np.arange(HIGHEST_DEGREE + 1.0)
# Row j of ∫ φ_j p is ABOVE (p_j - p_(j+2)) + BELOW (p_j - p_(j-2)); and likewise of ∫ φ_j' x p.
_MASS_ABOVE, _MASS_BELOW = 2 / (2 * _ROWS + 1), np.where(_ROWS > 1, 2 / (2 * _ROWS - 3), 0)
_LEAK_ABOVE = 2 * _ROWS / (2 * _ROWS + 1)
_LEAK_BELOW = np.where(_ROWS > 1, (2 - 2 * _ROWS) / (2 * _ROWS - 3), 0)
# How much a coefficient's error counts. A ripple moves little probability, and is soon gone.
ERROR_WEIGHTS = 1 / (1 + _ROWS)


@inner
def _condense(
    neurons: Neurons, work: Work, block: int, element: int, degree: int, gamma: float
) -> tuple[Pack, Pack, Pack, Pack, Pack]:
    """Eliminate from the highest degree down. It returns the two entries and the right side that
    row 1 has left, the mass of the known part, and the element's half width."""
    lane, known, factors = block * LANES, work.coefficients.known, work.factors
    leak, half = load(work.leak, (lane,)), load(neurons.half_width, (element, lane))
    centre, per_half = load(neurons.centre, (element, lane)), 1.0 / half
    drift = 2.0 * (load(work.inputs.mu, (lane,)) - leak * centre) * per_half
    diffusion = load(work.inputs.variance, (lane,)) * per_half * per_half
    # Of the two rows above: their factors, and the known part.
    free_1 = previous_1 = second_1 = known_1 = filled(0.0)
    free_2 = previous_2 = second_2 = known_2 = filled(0.0)
    diagonal = before = right = filled(0.0)
    for j in range(degree, 0, -1):
        above = gamma * _MASS_ABOVE[j] + leak * _LEAK_ABOVE[j]
        below = gamma * _MASS_BELOW[j] + leak * _LEAK_BELOW[j]
        own = load(known, (block, element, j, 0))
        lower = load(known, (block, element, max(j - 2, 0), 0))
        after = drift + above * previous_2
        right = _MASS_ABOVE[j] * (own - known_2) + _MASS_BELOW[j] * (own - lower)
        right = right + above * free_2 - after * free_1
        diagonal = above + below + diffusion * (2.0 * j - 1) + above * second_2 - after * previous_1
        before = 0.0 - drift - after * second_1
        free_2, previous_2, second_2, known_2 = free_1, previous_1, second_1, known_1
        if j > 1:
            inverse = 1.0 / diagonal
            free_1, previous_1, second_1 = (
                right * inverse,
                before * inverse,
                (0.0 - below) * inverse,
            )
            known_1 = own
            store(factors.free, (element, j, 0), free_1)
            store(factors.by_previous, (element, j, 0), previous_1)
            store(factors.by_second, (element, j, 0), second_1)
    mass = 2.0 * (load(known, (block, element, 0, 0)) - known_1)
    return before, diagonal, right, mass, half


@inner
def _substitute(
    factors: Factors, solved: Floats, block: int, element: int, degree: int, top: Pack
) -> Pack:
    """From the value at the element's top, all its coefficients. Returns that at its bottom."""
    bottom = load(factors.free, (element, 0, 0)) - load(factors.by_previous, (element, 0, 0)) * top
    second, previous = 0.5 * (top + bottom), 0.5 * (top - bottom)
    store(solved, (block, element, 0, 0), second)
    store(solved, (block, element, 1, 0), previous)
    for j in range(2, degree + 1):
        own = (
            load(factors.free, (element, j, 0)) - load(factors.by_second, (element, j, 0)) * second
        )
        second, previous = previous, own - load(factors.by_previous, (element, j, 0)) * previous
        store(solved, (block, element, j, 0), previous)
    return bottom


@inner
def solve(neurons: Neurons, density: Density, work: Work, gamma: float) -> None:
    """gamma p + dJ/dV = known, for the flux J that `work.inputs` cause.

    Going up from the bottom, where J = 0, the flux at each border is slope * p + offset. At
    threshold p = 0, which leaves the offset. That is the rate, and balances the mass exactly.
    """
    factors = work.factors
    for block in range(len(density.elements)):
        slope = offset = filled(0.0)
        for element in range(density.elements[block] - 1, -1, -1):
            if element == neurons.layers:
                offset += load(work.inputs.source, (block * LANES,))
            degree = density.degrees[block, element]
            odd_0, odd_1, odd_right, mass, half = _condense(
                neurons, work, block, element, degree, gamma
            )
            even_0 = 2.0 * gamma * (1.0 + load(factors.by_second, (element, 2, 0)))
            even_1 = 2.0 * gamma * load(factors.by_previous, (element, 2, 0))
            even_right = mass + 2.0 * gamma * load(factors.free, (element, 2, 0))
            # The two rows are J(bottom) - J(top) and -J(bottom) - J(top), over the half width.
            low_0, low_1, quarter = even_0 - odd_0, even_1 - odd_1, 0.25 * half
            high_0, high_1 = even_0 + odd_0, even_1 + odd_1
            inverse = 1.0 / (quarter * (low_0 - low_1) - slope)
            free = (offset + 0.5 * half * (even_right - odd_right)) * inverse
            by_top = quarter * (low_0 + low_1) * inverse
            store(factors.free, (element, 0, 0), free)
            store(factors.by_previous, (element, 0, 0), by_top)
            by_bottom = quarter * (high_1 - high_0)
            slope = 0.0 - quarter * (high_0 + high_1) - by_bottom * by_top
            offset = 0.5 * half * (even_right + odd_right) + by_bottom * free
        store(work.flux, (block * LANES,), offset)
        top, solved = filled(0.0), work.coefficients.solved
        for element in range(density.elements[block]):
            top = _substitute(factors, solved, block, element, density.degrees[block, element], top)


@inner
def _tail(solved: Floats, block: int, element: int, degree: int, scale: Pack) -> float:
    last = magnitude(load(solved, (block, element, degree, 0)))
    last += magnitude(load(solved, (block, element, degree - 1, 0)))
    return float(total(last * scale) / degree)


@inner
def _flux_of_tail(
    neurons: Neurons, work: Work, block: int, element: int, degree: int, gamma: float
) -> float:
    """What flows in and out of the last coefficients near threshold is about the rate's error. It
    is large where the input changes so fast that only a thin layer follows."""
    flux, lane, coefficients = filled(0.0), block * LANES, work.coefficients
    for j in (degree - 1, degree):
        place = block, element, j, 0
        flux += magnitude(
            gamma * load(coefficients.solved, place) - load(coefficients.known, place)
        )
    return float(
        total(flux * load(neurons.half_width, (element, lane)) * load(work.urgency, (lane,)))
    )


@inner
def _lower(degree: int) -> int:
    return max(degree - max(2, degree // 8), LOWEST_DEGREE)


@inner
def _add_element(density: Density, block: int) -> None:
    """It starts from the value at the old bottom, with a shape that has no mass and ends at 0."""
    new = density.elements[block]
    density.elements[block] += 1
    for k in range(density.differences.shape[3]):
        even = load(density.differences, (block, new - 1, 0, k, 0))
        odd = load(density.differences, (block, new - 1, 1, k, 0))
        for j in range(3):
            store(density.differences, (block, new, j, k, 0), 0.5 * (even - odd))


@inner
def _can_reach_bottom(neurons: Neurons, work: Work, block: int, element: int) -> bool:
    for lane in range(block * LANES, (block + 1) * LANES):
        leak, bottom = (
            work.leak[lane],
            neurons.centre[element, lane] - neurons.half_width[element, lane],
        )
        std = (work.inputs.variance[lane] / (2 * leak)) ** 0.5
        if bottom > work.inputs.mu[lane] / leak - _OUT_OF_REACH * std:
            return True
    return False


@inner
def refine(
    neurons: Neurons, density: Density, work: Work, gamma: float, strictness: Floats
) -> Status:
    """Raise the degrees whose last coefficients are large, and add an element where the density
    reaches the bottom."""
    status, solved = Status.DONE, work.coefficients.solved
    _, room_for_elements, room_for_degrees, _ = solved.shape
    for block in range(len(density.elements)):
        lane, count = block * LANES, density.elements[block]
        weight = strict = load(strictness, (lane,))
        degree = LOWEST_DEGREE
        for element in range(count):
            weight = strict * load(neurons.half_width, (element, lane))
            degree = density.degrees[block, element]
            spare = _tail(solved, block, element, _lower(degree), weight)
            density.tails[block, element] = max(density.tails[block, element], spare)
            tail = _tail(solved, block, element, degree, weight)
            if element < neurons.layers:
                of_rate = _flux_of_tail(neurons, work, block, element, degree, gamma)
                density.tails[block, element] = max(density.tails[block, element], of_rate)
                tail += of_rate
            if not tail <= 1:
                if degree == HIGHEST_DEGREE:
                    return Status.TOO_SHARP
                higher = min(degree + max(2, degree // 4), HIGHEST_DEGREE)
                if higher >= room_for_degrees:
                    return Status.NEEDS_ROOM
                density.degrees[block, element], status = higher, Status.REFINED
        bottom = load(solved, (block, count - 1, 0, 0)) - load(solved, (block, count - 1, 1, 0))
        ripple = degree * _tail(solved, block, count - 1, degree, weight)
        is_touching = total(magnitude(bottom) * weight) > 1 + _RIPPLES * ripple
        if (
            status == Status.DONE
            and is_touching
            and _can_reach_bottom(neurons, work, block, count - 1)
        ):
            if count == room_for_elements:
                return Status.TOO_SHARP if count == MOST_ELEMENTS else Status.NEEDS_ROOM
            _add_element(density, block)
            status = Status.REFINED
    return status


@inner
def coarsen(density: Density) -> None:
    """Lower the degrees that have long had enough to spare. What they drop has no mass."""
    for block in range(len(density.elements)):
        for element in range(density.elements[block]):
            degree = density.degrees[block, element]
            if density.tails[block, element] * _SPARE < 1:
                density.degrees[block, element] = _lower(degree)
                for j in range(_lower(degree) + 1, degree + 1):
                    for k in range(density.differences.shape[3]):
                        store(density.differences, (block, element, j, k, 0), 0.0)
            density.tails[block, element] = 0


@inner
def value_at(neurons: Neurons, density: Density, lane: int, potential: float) -> float:
    block, within = divmod(lane, LANES)
    for element in range(density.elements[block]):
        x = (potential - neurons.centre[element, lane]) / neurons.half_width[element, lane]
        if x >= -1:
            if element == 0 and x >= 1:
                return 0.0
            second, previous = 1.0, x
            value = density.differences[block, element, 0, 0, within]
            value += density.differences[block, element, 1, 0, within] * x
            for j in range(2, density.degrees[block, element] + 1):
                legendre = ((2 * j - 1) * x * previous - (j - 1) * second) / j
                value += density.differences[block, element, j, 0, within] * (legendre - second)
                second, previous = previous, legendre
            return float(max(value, 0.0))
    return 0.0
