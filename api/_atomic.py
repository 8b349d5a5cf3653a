"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, with the suffix of `target`, that replaces `target` on success.

    After an error or an interruption, `target` is as it was and the temporary file is gone.
    """
    final = Path(os.path.realpath(target))
    if final.exists() and not final.is_file():
        raise OSError(f"cannot write {target}: it exists and is not a regular file")
    if not final.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {final.parent} does not exist")
    partial = final.with_name(f".{final.stem}.{secrets.token_hex(4)}.partial{final.suffix}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        if final.exists():
            shutil.copymode(final, partial)
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)
