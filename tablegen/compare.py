"""What changes from one table to another."""

from __future__ import annotations

from typing import Any

import numpy as np

from lifmoments.fastpath.reader import TableLike, load_table
from lifmoments.fastpath.table import TableError
from lifmoments.tablegen.sampling import borders, survey, ulps
from lifmoments.tablegen.sampling.subjects import TableSubject
from lifmoments.tablegen.sampling.tally import Tally, number

_SAMPLES = 200_000


def diff(old: TableLike, new: TableLike) -> dict[str, Any]:
    """The settings that differ, and the largest sampled change of each output in ULPs.

    The points are a stratified sample of all regimes, and both tables' borders.
    """
    tables = load_table(old), load_table(new)
    if any(table.scheme == "synaptic" for table in tables):
        raise TableError("synaptic tables have no ULPs to compare; certify each instead")
    before, after = ({"name": t.name, "version": t.version, **t.specification} for t in tables)
    settings = {
        key: [before.get(key), after.get(key)]
        for key in before | after
        if before.get(key) != after.get(key)
    }
    first, second = map(TableSubject, tables)
    batches = [points for _, points in survey.stratified(first, _SAMPLES, seed=0)]
    for table in tables:
        batches += [borders.dawson_points(table), borders.moment_points(table)]
    tally = Tally()
    for points in batches:
        values, changes = dict(first(points)), {}
        for name, got in second(points):
            change = ulps.distance(name, got, points, values)
            changes[name] = np.where(np.isnan(got) & np.isnan(values[name]), 0.0, change)
        tally.add("all", points, changes)
    return {
        "content_hashes": [table.content_hash for table in tables],
        "same_content": tables[0].content_hash == tables[1].content_hash,
        "settings": settings,
        "points": tally.points,
        "outputs": {
            name: {"max_ulp": number(found.largest), "at": found.at() if found.largest else None}
            for (_, name), found in tally.errors.items()
        },
    }
