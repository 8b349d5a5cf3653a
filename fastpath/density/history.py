"""Look back from a step's end: rates behind their delays, and the spikes that return to the reset.

A time within the step itself takes the prediction, and reports its share in the step's unknown end.
"""

import math

from lifmoments.fastpath.density import lumps
from lifmoments.fastpath.density.records import (
    DIFFERENCES,
    FIRED,
    LUMPS,
    RATE,
    RETURNED,
    Connections,
    History,
    Lookups,
    Neurons,
    Shape,
    Work,
)
from lifmoments.fastpath.runtime.packs import inner

# Gauss's rule of three points, on a piece from 0 to 1.
_NODES = (0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5)
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
# In stds: the longest piece of a distribution. The rule then errs by 1e-9.
_PIECE = 0.25
# Lumps stand for a stretch of up to (_STRETCH / reach)² stds, which is shorter in a stricter run.
# Over one std, the polynomial through their nodes misses a normal density by 2e-5.
_STRETCH = 5.0
# A lognormal density changes over this share of the delay, even if its spread is larger.
_WIDEST = 0.5
# A step's polynomial is chosen for good once so many later steps have been taken.
_LATER = 2
# Overdue neurons return within a membrane time constant, but at most this share in one step.
_HASTE = 0.01


@inner
def _find(history: History, newest: int, end: float, delay: float, cursor: int) -> int:
    """The step in which end - delay lies; newest + 1 for the one that is being taken."""
    step = min(cursor, newest + 1)
    while step > 0 and end - history.times[step - 1] <= delay:
        step -= 1
    while step <= newest and end - history.times[step] > delay:
        step += 1
    return step


@inner
def _polynomial_for(history: History, step: int, newest: int, order: int) -> tuple[int, int]:
    """The step whose polynomial serves within this one, and its degree.

    That of a later step has nodes on both sides. A step's own would magnify ripples, and a
    network whose noise is mostly its own would pass them round for ever.
    """
    if step > newest:
        return newest, order
    chosen = step
    for later in range(step + 1, min(step + _LATER, newest) + 1 if step else 0):
        # Much closer nodes would magnify whatever made the steps so short.
        if 2 * history.gaps[later, 1] < history.gaps[step, 1]:
            break
        if history.orders[later] >= 2 * (later - step):
            chosen = later
    return chosen, history.orders[chosen]


@inner
def _clear(lookups: Lookups) -> None:
    for j in range(DIFFERENCES):
        lookups.weights[j] = 0.0


@inner
def _add_node(
    history: History, lookups: Lookups, step: int, order: int, offset: float, weight: float
) -> None:
    """Add Newton's basis, at this time from the step's end."""
    for j in range(order + 1):
        lookups.weights[j] += weight
        weight *= offset + history.gaps[step, j]


@inner
def _combined(
    history: History, lookups: Lookups, step: int, order: int, quantity: int, lane: int
) -> float:
    value = 0.0
    for j in range(order + 1):
        value += lookups.weights[j] * history.differences[step, quantity, j, lane]
    return value


@inner
def _add_signals(
    links: Connections, history: History, lookups: Lookups, kind: int, step: int, order: int
) -> None:
    for signal in range(links.first_signal[kind], links.first_signal[kind + 1]):
        lookups.signals[signal] += _combined(
            history, lookups, step, order, RATE, links.source[signal]
        )


@inner
def _delay_at(links: Connections, kind: int, stds: float) -> float:
    if links.shape == Shape.LOGNORMAL:
        return float(links.delay[kind] * math.exp(stds * links.spread[kind]))
    if links.shape == Shape.UNIFORM:
        stds = math.copysign(math.sqrt(3), stds)
    return float(max(links.delay[kind] + stds * links.spread[kind], 0.0))


@inner
def _density_at(links: Connections, kind: int, delay: float) -> float:
    """The density of a distribution of delays within its range, but for a constant factor."""
    centre, spread = links.delay[kind], links.spread[kind]
    if links.shape == Shape.LOGNORMAL:
        return math.exp(-0.5 * (math.log(delay / centre) / spread) ** 2) / delay
    if links.shape == Shape.UNIFORM:
        return 1.0
    return math.exp(-0.5 * ((delay - centre) / spread) ** 2)


@inner
def _scale_at(links: Connections, kind: int, delay: float) -> float:
    """The time over which that density changes."""
    if links.shape == Shape.LOGNORMAL:
        return float(min(links.spread[kind], _WIDEST) * delay)
    return math.inf if links.shape == Shape.UNIFORM else float(links.spread[kind])


@inner
def _lump_steps(history: History, work: Work, newest: int) -> None:
    """Lump the steps whose polynomials will not change any more."""
    lookups, spikes = work.lookups, work.lumps.spikes
    while len(spikes) and work.lumps.last[0] < newest - _LATER:
        work.lumps.last[0] += 1
        step = work.lumps.last[0]
        known, degree = _polynomial_for(history, step, newest, 0)
        length, place = history.times[step] - history.times[step - 1], lumps.place_of(step, 1)
        for k in range(LUMPS):
            offset = history.times[step - 1] - history.times[known] + lumps.NODES[k] * length
            _clear(lookups)
            _add_node(history, lookups, known, degree, offset, lumps.WEIGHTS[k] * length)
            for lane in range(spikes.shape[2]):
                spikes[place, k, lane] = _combined(history, lookups, known, degree, RATE, lane)
        lumps.join_stretches(history, work.lumps, step)


@inner
def _add_stretches(
    links: Connections,
    history: History,
    work: Work,
    kind: int,
    step: int,
    end: float,
    longest: float,
    widest: float,
) -> tuple[int, float]:
    """Integrate back from the end of this step, for as long as lumps can stand for the steps.

    A stretch may be `widest` stds long. Returns the step that is next, and the delays' weight.
    """
    times, signals, mass = history.times, work.lookups.signals, 0.0
    while 0 < step <= work.lumps.last[0]:
        width = widest * _scale_at(links, kind, end - times[step])
        earliest, steps = max(times[step] - width, end - longest), step & -step
        while steps and times[step - steps] < earliest:
            steps //= 2
        if not steps:
            break
        start, place = times[step - steps], lumps.place_of(step, steps)
        length = times[step] - start
        for k in range(LUMPS):
            density = _density_at(links, kind, (end - start) - lumps.NODES[k] * length)
            mass += density * lumps.WEIGHTS[k] * length
            for signal in range(links.first_signal[kind], links.first_signal[kind + 1]):
                signals[signal] += density * work.lumps.spikes[place, k, links.source[signal]]
        step -= steps
    return step, mass


@inner
def _add_pieces(
    links: Connections,
    history: History,
    lookups: Lookups,
    kind: int,
    step: int,
    order: int,
    since: float,
    delays: tuple[float, float],
) -> float:
    """Integrate over these delays, within one step that ended `since` ago. Returns their weight."""
    (start, stop), mass = delays, 0.0
    while start < stop:
        length = min(_PIECE * _scale_at(links, kind, start), stop - start)
        for k in range(len(_NODES)):
            delay = start + _NODES[k] * length
            weight = _WEIGHTS[k] * length * _density_at(links, kind, delay)
            _add_node(history, lookups, step, order, since - delay, weight)
            mass += weight
        start = stop if length == stop - start else start + length
    return mass


@inner
def _delayed(
    links: Connections,
    history: History,
    work: Work,
    newest: int,
    order: int,
    end: float,
    reach: float,
    kind: int,
) -> None:
    """The signals of one kind. A distribution is integrated over the history's own steps or
    their lumps, so that it does not matter how sharply the rates have changed."""
    lookups, signals = work.lookups, range(links.first_signal[kind], links.first_signal[kind + 1])
    start, longest = _delay_at(links, kind, -reach), _delay_at(links, kind, reach)
    step = lookups.kind_cursors[kind] = _find(
        history, newest, end, start, lookups.kind_cursors[kind]
    )
    mass = share = 0.0
    for signal in signals:
        lookups.signals[signal] = 0.0
    while True:
        known, degree = _polynomial_for(history, step, newest, order)
        stop = min(end - history.times[step - 1], longest) if step > 0 else longest
        since = end - history.times[known]
        _clear(lookups)
        if links.spread[kind] > 0:
            mass += _add_pieces(links, history, lookups, kind, known, degree, since, (start, stop))
        else:
            _add_node(history, lookups, known, degree, since - start, 1.0)
            mass = 1.0
        _add_signals(links, history, lookups, kind, known, degree)
        if step > newest:
            share = lookups.weights[order] / work.step.values[order]
        if stop >= longest:
            break
        widest = (_STRETCH / reach) ** 2
        step, lumped = _add_stretches(links, history, work, kind, step - 1, end, longest, widest)
        start, mass = end - history.times[step], mass + lumped
    lookups.signal_shares[kind] = share / mass
    for signal in signals:
        lookups.signals[signal] /= mass


@inner
def look_back(
    neurons: Neurons,
    links: Connections,
    history: History,
    work: Work,
    newest: int,
    order: int,
    end: float,
    reach: float,
    gamma: float,
) -> bool:
    """Add the recurrent part to `work.explicit`, and set its source. Returns whether any of that
    depends on the rates at the step's end."""
    lookups, explicit, is_implicit = work.lookups, work.explicit, False
    _lump_steps(history, work, newest)
    for kind in range(len(links.delay)):
        _delayed(links, history, work, newest, order, end, reach, kind)
        is_implicit |= lookups.signal_shares[kind] != 0
    for k in range(len(links.target)):
        explicit.mu[links.target[k]] += links.weight[k] * lookups.signals[links.signal[k]]
        explicit.variance[links.target[k]] += links.square[k] * lookups.signals[links.signal[k]]
    for lane in range(neurons.size):
        wait, share = neurons.t_refractory[lane], 0.0
        step = lookups.lane_cursors[lane] = _find(
            history, newest, end, wait, lookups.lane_cursors[lane]
        )
        known, degree = _polynomial_for(history, step, newest, order)
        _clear(lookups)
        _add_node(history, lookups, known, degree, end - history.times[known] - wait, 1.0)
        if step > newest:
            share, is_implicit = lookups.weights[order] / work.step.values[order], True
        source = _combined(history, lookups, known, degree, RATE, lane)
        # The steps' errors would add up to neurons that never return. So those are sent back too.
        overdue = (
            _combined(history, lookups, known, degree, FIRED, lane) - work.predicted[RETURNED, lane]
        )
        haste = min(neurons.leak[lane], _HASTE * gamma)
        explicit.source[lane], lookups.return_shares[lane] = source + haste * overdue, share
    return is_implicit
