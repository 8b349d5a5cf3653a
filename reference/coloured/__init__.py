"""The neuron behind a synapse of any speed, by an integral equation for its speed at threshold.

It computes in float64, since mpmath would take hours for a point, and states its own error. Time
counts in membrane time constants. docs/coloured.md derives the equation.

May import: nothing.
"""

from lifmoments.reference.coloured.neurons import Statistics, statistics

__all__ = ["Statistics", "statistics"]
