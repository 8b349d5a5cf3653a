"""The sequences of operations that the proof knows as a whole, written apart from the kernels.

A kernel that departs from one by a single operation no longer matches it, and is then charged the
rounding of each of its steps. docs/theorem.md gives the source or the proof of each lemma.
"""

from typing import NamedTuple

from lifmoments.fastpath.arithmetic.lanes import Vec, fma, select
from lifmoments.tablegen.tracing.graph import Node, match, of, variable

_a, _b = variable("a"), variable("b")
_i, _j = variable("i", "int"), variable("j", "int")
_ROUNDER = 1.5 * 2.0**52
# From this exponent on, a result whose mantissa is within 2^±LARGEST_MANTISSA is 0 or infinite.
SATURATED, LARGEST_MANTISSA = 1400, 300


class Lemma(NamedTuple):
    """A pattern of operations, and the parts of it that the lemma speaks of."""

    pattern: Vec
    parts: tuple[Vec, ...]

    def parts_in(self, x: Node) -> list[Node] | None:
        """What those parts are in x, if x is the pattern."""
        pattern = of(self.pattern)
        found = match(pattern, x) if pattern.operation == x.operation else None
        return [found[of(part)] for part in self.parts] if found else None


def _power_of_two(exponent: Vec) -> Vec:
    return ((exponent + 1023) << 52).from_bits()


def _larger(x: Vec, y: Vec | int) -> Vec:
    return select(x > y, x, y)


def _smaller(x: Vec, y: Vec | int) -> Vec:
    return select(x < y, x, y)


_sum, _product = _a + _b, _a * _b
_share = _sum - _a
_exponent = (abs(_a).bits() >> 52) - 1023
_rounder = _a.constant(_ROUNDER).bits()
_clamped = _smaller(_larger(_i, -SATURATED), SATURATED)

# Each of these is minus the rounding error of its first part.
TWO_PRODUCT = Lemma(fma(_a, _b, -_product), (_product, _a, _b))
TWO_SUM = Lemma((_a - (_sum - _share)) + (_b - _share), (_sum,))
FAST_TWO_SUM = Lemma(_b - _share, (_sum, _a, _b))
# Bit operations.
POWER_OF_TWO = Lemma(_power_of_two(_i), (_i,))
EXPONENT = Lemma(_exponent, (_a,))
MANTISSA = Lemma((_a.bits() - (_exponent << 52)).from_bits(), (_a, _exponent))
NEAREST = Lemma((_a + _ROUNDER) - _ROUNDER, (_a,))
NEAREST_AS_INTEGER = Lemma((_a + _ROUNDER).bits() - _rounder, (_a,))
AS_FLOAT = Lemma((_i + _rounder).from_bits() - _ROUNDER, (_i,))
LARGER = Lemma(_larger(_i, _j), (_i, _j))
SMALLER = Lemma(_smaller(_i, _j), (_i, _j))
PARITY = Lemma(_i & 1, (_i,))
HALF = Lemma(_i >> 1, (_i,))
# A result may be multiplied by 2^i in two steps, after its last rounding.
SCALED_RESULT = Lemma(
    _a * _power_of_two(_clamped >> 1) * _power_of_two(_clamped - (_clamped >> 1)), (_a, _i)
)
