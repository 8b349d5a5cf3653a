"""Show that a long call is at work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# In seconds. A call that ends sooner prints nothing.
PATIENCE = 3.0


def patient_bar(title: str, unit: str, total: int | None = None) -> Any:
    """A bar of tqdm's that shows in a terminal or a notebook, and not in a log."""
    from tqdm import tqdm

    hidden = False if "ipykernel" in sys.modules else None  # None asks whether it is a terminal
    return tqdm(
        desc=title, unit=f" {unit}", total=total, delay=PATIENCE, leave=False, disable=hidden
    )


@contextmanager
def progress(title: str, unit: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """Yields a function to report work to, which a `patient_bar` shows."""
    with patient_bar(title, unit, total) as bar:
        yield bar.update
