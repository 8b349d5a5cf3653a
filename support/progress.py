"""Show that a long call is at work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# In seconds. A call that ends sooner prints nothing.
PATIENCE = 3.0


@contextmanager
def progress(title: str, unit: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """Yields a function to report work to. It shows in a terminal or a notebook, and not in a
    log."""
    from tqdm import tqdm

    hidden = False if "ipykernel" in sys.modules else None  # None asks whether it is a terminal
    with tqdm(
        desc=title, unit=f" {unit}", total=total, delay=PATIENCE, leave=False, disable=hidden
    ) as bar:
        yield bar.update
