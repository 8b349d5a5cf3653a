"""The paper's own scheme, which is there to be certified and compared."""

from collections.abc import Mapping
from typing import Any

from lifmoments.fastpath.schemes import paper as evaluator
from lifmoments.fastpath.table import dataset_shapes
from lifmoments.tablegen.execution import Runner
from lifmoments.tablegen.fitting import paper, targets
from lifmoments.tablegen.schemes import activation
from lifmoments.tablegen.schemes.record import Fitted, Scheme
from lifmoments.tablegen.schemes.settings import check_range
from lifmoments.tablegen.tracing.sources import module_digest

_DEFAULTS = {"degree": 8, "pieces": 16, "terms": 7, "extent": 6.0, "cutoff": 10.0}
_LARGEST_X = 18.0  # exp(2x²) overflows above x = 18.8.


def _check_settings(given: Mapping[str, Any]) -> None:
    dataset_shapes({**_DEFAULTS, **given})
    for name in ("extent", "cutoff"):
        check_range(given, name, 1.0, _LARGEST_X)


def _build(settings: dict[str, Any], runner: Runner) -> Fitted:
    return Fitted(settings, paper.build_arrays(settings, runner), targets.WORKING_BITS)


SCHEME = Scheme(
    defaults=_DEFAULTS,
    check_settings=_check_settings,
    build=_build,
    grader=activation.GRADER,
    compare=activation.compare,
    kernels_digest=lambda table: module_digest(evaluator),
)
