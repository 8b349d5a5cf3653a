"""Link the source folders together as .links/lifmoments, for editors and type checkers.

They cannot follow setuptools' package-dir, which maps those folders to one import name.
"""

import os
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = settings["tool"]["setuptools"]["package-dir"]
    targets = {path.name: path for path in (ROOT / folders.pop("lifmoments")).iterdir()}
    targets.pop("__pycache__", None)
    targets |= {name.partition(".")[2]: ROOT / folder for name, folder in folders.items()}
    package = ROOT / ".links" / "lifmoments"
    wanted = {name: Path(os.path.relpath(target, package)) for name, target in targets.items()}
    package.mkdir(parents=True, exist_ok=True)
    # Links that are right stay, as a type checker may be reading through them.
    for path in package.iterdir():
        if path.is_symlink() and path.readlink() != wanted.get(path.name):
            path.unlink()
    try:
        for name, target in targets.items():
            if not (package / name).is_symlink():
                (package / name).symlink_to(wanted[name], target.is_dir())
    except OSError as error:
        print(f"Editors will not find the source. On Windows, turn on Developer Mode. ({error})")


if __name__ == "__main__":
    main()
