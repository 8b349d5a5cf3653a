"""The coefficients of the frequency response, which are the same for every table."""

import json
from functools import cache
from importlib import resources
from typing import Any

# The kernels hold its numbers as constants, so their cache follows the file of this name.
DATA_FILE = resources.files("lifmoments.data").joinpath("response-series.json")


@cache
def series() -> dict[str, Any]:
    """What `tablegen.fitting.response_series` wrote; `reference.wkb` defines the series."""
    content: dict[str, Any] = json.loads(DATA_FILE.read_text(encoding="utf-8"))
    return content
