"""The coefficients of the frequency response, which are the same for every table."""

import json
from functools import cache
from importlib import resources
from typing import Any


@cache
def series() -> dict[str, Any]:
    """What `tablegen.fitting.response_series` wrote; `reference.wkb` defines the series."""
    file = resources.files("lifmoments.data").joinpath("response-series.json")
    content: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
    return content
