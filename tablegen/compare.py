"""What changes from one table to another."""

from __future__ import annotations

from typing import Any

from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.table import TableError
from lifmoments.tablegen.schemes import SCHEMES


def diff(old: TableLike, new: TableLike) -> dict[str, Any]:
    """The hashes, the bytes, the settings that differ, and each output's largest sampled change.

    A change is given in ULPs and as a relative one. The points are a stratified sample of all
    regimes, and both tables' borders. Two tables of functions are compared where both hold.
    """
    tables = load_table(old), load_table(new)
    compare, compare_new = (SCHEMES[table.scheme].compare for table in tables)
    if compare is None or compare is not compare_new:
        raise TableError(
            f"a {tables[0].scheme} table and a {tables[1].scheme} table have no ULPs to compare; "
            "certify each instead"
        )
    before, after = ({"name": t.name, "version": t.version, **t.specification} for t in tables)
    settings = {
        key: [before.get(key), after.get(key)]
        for key in before | after
        if before.get(key) != after.get(key)
    }
    return {
        "content_hashes": [table.content_hash for table in tables],
        "same_content": tables[0].content_hash == tables[1].content_hash,
        "result_hashes": [table.result_hash for table in tables],
        "same_results": tables[0].result_hash == tables[1].result_hash,
        "bytes": [table.nbytes for table in tables],
        "settings": settings,
        **compare(*tables),
    }
