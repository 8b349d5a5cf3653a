"""The last rounding of a result, and its error in ULPs."""

import numpy as np

from lifmoments.fastpath.arithmetic.lanes import Vec
from lifmoments.tablegen.rounding import lemmas
from lifmoments.tablegen.rounding.algebra import Exact, PerBox, above
from lifmoments.tablegen.rounding.analysis import Analysis, Power
from lifmoments.tablegen.rounding.forms import Form
from lifmoments.tablegen.tracing.graph import Node, of
from lifmoments.tablegen.tracing.machine import Unproven

# A number within 2^±_NORMAL is a normal float, with room for its errors.
_NORMAL = 1000


def before_rounding(analysis: Analysis, result: Node) -> tuple[Form, list[Node]]:
    """What the last sum of a result rounds; and the exponent that scales it, if there is one."""
    last, *exponent = lemmas.SCALED_RESULT.parts_in(result) or [result]
    if last.operation == "+":
        return analysis.sum(last.operands), exponent
    if last.operation == "fma":
        first, second, term = map(analysis, last.operands)
        return first * second + term, exponent
    raise Unproven("a result is not rounded as its lemma says")


def unrounded(analysis: Analysis, result: Vec) -> tuple[Exact, PerBox]:
    """The exact value behind a result, and the relative error before the last rounding."""
    total, exponent = before_rounding(analysis, analysis.chosen(of(result)))
    least, most = total.logs()
    analysis.require(most < 1023, "nothing overflows")
    if not exponent:
        return total.exact, total.relative_error
    # Only the second step of scaling may round, and cutting off the exponent must change nothing.
    power = analysis.plain(*exponent)
    low, high = Power(power).ends
    uncut = (np.maximum(-low, high) <= lemmas.SATURATED) & (least > -_NORMAL)
    first_is_exact = (least + low / 2 > -_NORMAL) & (most + high / 2 < _NORMAL)
    moderate = np.maximum(-least, most) <= lemmas.LARGEST_MANTISSA
    analysis.require((uncut & first_is_exact) | moderate, "a result is scaled exactly")
    return total.exact * power, total.relative_error


def in_ulps(value: Exact, error: PerBox) -> PerBox:
    """The bound on a result whose relative error before rounding is `error`.

    An ULP is more than 2^-53 of a number. The last rounding adds half of one; or a whole one, if
    the error can carry it well past a power of two. A subnormal is rounded twice.
    """
    before = above(error * (1 + 2.0**-30)) * 2.0**53  # as a share of the computed value too
    normal = before + np.where(before < 1, 0.5, 1.0)
    return above(np.maximum(normal, np.where(value.range.least < -1021, 0.75 + before / 2, 0.0)))
