"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_target(target: str | os.PathLike[str], overwrite: bool = True) -> Path:
    """The real path of a file to write; raises if it is plain already that writing would fail."""
    final = Path(os.path.realpath(target))
    if final.exists() and not final.is_file():
        raise OSError(f"cannot write {target}: it exists and is not a regular file")
    if final.exists() and not overwrite:
        raise FileExistsError(f"{target} exists; to replace it, use --force (overwrite=True)")
    if not final.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {final.parent} does not exist")
    if not os.access(final.parent, os.W_OK):
        raise PermissionError(f"cannot write {target}: the folder {final.parent} is read-only")
    return final


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, with the suffix of `target`, that replaces `target` on success.

    After an error or an interruption, `target` is as it was and the temporary file is gone.
    """
    final = check_target(target)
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
