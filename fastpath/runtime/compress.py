"""Move the entries of a queue that a mask selects, without a branch.

Only AVX-512 has an instruction for that. So a table gives the order of eight entries for each mask,
and LLVM makes one permutation of it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from lifmoments.fastpath.runtime.intrinsics import Variant, literal_intrinsic
from lifmoments.fastpath.runtime.llvm import INT

_ENTRY, _BYTE = ir.IntType(32), ir.IntType(8)
# Eight entries fill a register of AVX2, and their table takes 2 KiB.
_AT_ONCE = 8


def _order(builder: Any, mask: Any, width: int) -> Any:
    """A vector of the lanes whose bits are set, and then of the others."""
    orders = (sorted(range(width), key=lambda k: not bits >> k & 1) for bits in range(1 << width))
    content = cgutils.make_bytearray(bytes(lane for order in orders for lane in order))
    table = cgutils.global_constant(builder, builder.module.get_unique_name("orders"), content)
    row = builder.gep(table, [INT(0), builder.mul(mask, INT(width))])
    lanes = builder.load(builder.bitcast(row, ir.VectorType(_BYTE, width).as_pointer()), align=1)
    return builder.zext(lanes, ir.VectorType(_ENTRY, width))


@literal_intrinsic
def compress(typing_context: Any, key: Any, queues: Any, first: Any, mask: Any, end: Any) -> Any:
    """Of the `lanes` entries from `first` on, copy those in `mask` to `end`, and count them.

    Up to `lanes` entries from `end` on are overwritten. They may overlap those that are read, if
    `end` is not beyond `first`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = Variant.parse(key.literal_value).lanes
        _, entries, source, bits, target = arguments
        width, count = min(lanes, _AT_ONCE), INT(0)
        vector = ir.VectorType(_ENTRY, width)

        def at(start: Any, offset: Any) -> Any:
            address = builder.gep(entries, [builder.add(start, offset)])
            return builder.bitcast(address, vector.as_pointer())

        for done in map(INT, range(0, lanes, width)):
            selected = builder.and_(builder.lshr(bits, done), INT((1 << width) - 1))
            given, order = builder.load(at(source, done), align=4), _order(builder, selected, width)
            moved = vector(ir.Undefined)
            for lane in map(_ENTRY, range(width)):
                entry = builder.extract_element(given, builder.extract_element(order, lane))
                moved = builder.insert_element(moved, entry, lane)
            builder.store(moved, at(target, count), align=4)
            count = builder.add(count, builder.ctpop(selected))
        return count

    return types.int64(key, queues, types.int64, types.int64, types.int64), emit
