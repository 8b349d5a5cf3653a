"""The coefficients of the frequency response's kernel, which data/response-series.json holds.

`python -m lifmoments.tablegen.fitting.response_series` prints that file.
"""

import json

from mpmath import mp

from lifmoments.reference import wkb
from lifmoments.reference.precision import working_bits
from lifmoments.tablegen.fitting import targets

# Where |x² + 2s| is at least REACH, the first term left out is below 1e-17.
TERMS, REACH = 13, 100.0


def as_json() -> str:
    series = {
        name: [list(map(float, row)) for row in rows] for name, rows in wkb.derive(TERMS).items()
    }
    with working_bits(targets.WORKING_BITS):
        content = {"reach": REACH, "half_pi": targets.split(mp.pi / 2), **series}
    return json.dumps(content, indent=1)


if __name__ == "__main__":
    print(as_json())
